package harness

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math"
	"math/big"
	"strconv"

	"github.com/duckdb/duckdb-go/v2"

	"github.com/kivi-engine/kivi"
)

// cell is a value in a form that both engines share. A decimal has all the digits of its scale.
type cell struct {
	Text  string `json:",omitempty"`
	Null  bool   `json:",omitempty"`
	Float bool   `json:",omitempty"`
}

type row []cell

func cellOf(x any) cell {
	switch x := x.(type) {
	case nil:
		return cell{Null: true}
	case string:
		return cell{Text: x}
	case []byte:
		return cell{Text: string(x)}
	case float64, float32:
		return cell{Text: fmt.Sprint(x), Float: true}
	case duckdb.Decimal:
		unit := new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(x.Scale)), nil)
		return cell{Text: new(big.Rat).SetFrac(x.Value, unit).FloatString(int(x.Scale))}
	default:
		return cell{Text: fmt.Sprint(x)}
	}
}

func (c cell) String() string {
	switch {
	case c.Null:
		return "NULL"
	case c.Float:
		return c.Text + "::DOUBLE"
	default:
		return strconv.Quote(c.Text)
	}
}

// matches lets two floats differ by what the order of a sum can change.
func (c cell) matches(other cell) bool {
	if c == other || !c.Float || !other.Float {
		return c == other
	}
	x, errX := strconv.ParseFloat(c.Text, 64)
	y, errY := strconv.ParseFloat(other.Text, 64)
	return errX == nil && errY == nil && math.Abs(x-y) <= 1e-10*min(math.Abs(x), math.Abs(y))
}

func askSQL(ctx context.Context, duck *sql.DB, text string) (answer []row, _ error) {
	rows, err := duck.QueryContext(ctx, text)
	if err != nil {
		return nil, err
	}
	columns, err := rows.Columns()
	values, pointers := make([]any, len(columns)), make([]any, len(columns))
	for i := range values {
		pointers[i] = &values[i]
	}
	for err == nil && rows.Next() {
		err = rows.Scan(pointers...)
		answer = append(answer, rowOf(len(values), func(i int) any { return values[i] }))
	}
	return answer, errors.Join(err, rows.Err(), rows.Close())
}

// Column returns the first column of DuckDB's answer to a query, as text.
func Column(ctx context.Context, duck *sql.DB, text string) (values []string, _ error) {
	answer, err := askSQL(ctx, duck, text)
	for _, r := range answer {
		values = append(values, r[0].Text)
	}
	return values, err
}

func askKiVi(ctx context.Context, db *kivi.DB, text string) (answer []row, err error) {
	err = db.View(ctx, func(tx *kivi.Txn) error {
		rows, err := tx.Query(text)
		if err != nil {
			return err
		}
		for width := len(rows.Columns()); rows.Next(); {
			answer = append(answer, rowOf(width, rows.Row().Value))
		}
		return rows.Err()
	})
	return answer, err
}

func rowOf(width int, value func(int) any) row {
	r := make(row, width)
	for i := range r {
		r[i] = cellOf(value(i))
	}
	return r
}
