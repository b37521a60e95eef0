package main

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"math/big"

	"github.com/duckdb/duckdb-go/v2"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// duck is a DuckDB in memory, which lasts as long as its process.
type duck struct{ conn *sql.Conn }

func openDuck(ctx context.Context) (*duck, error) {
	db, err := sql.Open("duckdb", "?threads=1&autoinstall_known_extensions=false&autoload_known_extensions=false")
	if err != nil {
		return nil, err
	}
	d := new(duck)
	if d.conn, err = db.Conn(ctx); err == nil {
		_, err = d.conn.ExecContext(ctx, "SET enable_optimizer = false; SET TimeZone = 'UTC'")
	}
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return d, nil
}

func (d *duck) append(table string, rows []row) error {
	return d.conn.Raw(func(raw any) error {
		appender, err := duckdb.NewAppenderFromConn(raw.(driver.Conn), "", table)
		if err != nil {
			return err
		}
		for i := 0; i < len(rows) && err == nil; i++ {
			cells := make([]driver.Value, len(rows[i]))
			for c, v := range rows[i] {
				if cells[c] = v.Go(); v.Kind == value.Decimal {
					cells[c] = duckdb.Decimal{Width: value.DecimalDigits, Scale: v.Scale, Value: big.NewInt(v.Int)}
				}
			}
			err = appender.AppendRow(cells...)
		}
		return errors.Join(err, appender.Close())
	})
}

func (d *duck) ask(ctx context.Context, query string, parameters []value.Value) (a answer) {
	args := make([]any, len(parameters))
	for i, v := range parameters {
		if args[i] = v.Go(); v.Kind == value.Timestamp {
			// Left alone, the driver would give it the type that its place suggests.
			args[i] = duckdb.Typed(args[i], duckdb.TYPE_TIMESTAMP)
		}
	}
	rows, err := d.conn.QueryContext(ctx, query, args...)
	if err != nil {
		return answer{err: err}
	}
	types, err := rows.ColumnTypes()
	for _, t := range types {
		a.columns = append(a.columns, columnOf(t))
	}
	pointers := make([]any, len(types))
	for err == nil && rows.Next() {
		cells := make([]any, len(types))
		for i := range cells {
			pointers[i] = &cells[i]
		}
		err = rows.Scan(pointers...)
		for i, cell := range cells {
			cells[i] = cellOf(cell)
		}
		a.rows = append(a.rows, cells)
	}
	a.err = errors.Join(err, rows.Err(), rows.Close())
	return a
}

var duckTypes = map[string]kivi.Type{
	"BOOLEAN": kivi.Bool, "INTEGER": kivi.Int64, "BIGINT": kivi.Int64, "HUGEINT": kivi.Int64, "DOUBLE": kivi.Float64,
	"VARCHAR": kivi.String, "BLOB": kivi.Bytes, "DATE": kivi.Date, "TIMESTAMP": kivi.Timestamp,
}

func columnOf(t *sql.ColumnType) kivi.Column {
	c, width := kivi.Column{Name: t.Name(), Type: duckTypes[t.DatabaseTypeName()]}, 0
	if _, err := fmt.Sscanf(t.DatabaseTypeName(), "DECIMAL(%d,%d)", &width, &c.Scale); err == nil {
		c.Type = kivi.Decimal
	}
	return c
}

func cellOf(cell any) any {
	switch cell := cell.(type) {
	case int32:
		return int64(cell)
	case *big.Int:
		if cell.IsInt64() {
			return cell.Int64()
		}
		return cell
	case duckdb.Decimal:
		unit := new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(cell.Scale)), nil)
		return new(big.Rat).SetFrac(cell.Value, unit).FloatString(int(cell.Scale))
	default:
		return cell
	}
}
