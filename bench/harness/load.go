package harness

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/tools/importer"
)

// load copies the tables from DuckDB to a new store, which gets its name only when it is whole.
func load(ctx context.Context, o Options, s Suite) (err error) {
	duck, err := o.openDuck("read_only", runtime.GOMAXPROCS(0))
	if err != nil {
		return err
	}
	work, err := os.MkdirTemp(o.Dir, "loading-")
	defer func() { err = errors.Join(err, duck.Close(), os.RemoveAll(work)) }()
	if err != nil {
		return err
	}
	store, parquet := filepath.Join(work, "kivi"), filepath.Join(work, "table.parquet")
	db, err := engine.Open(store, engine.Options{})
	if err != nil {
		return err
	}
	for table, key := range s.Keys {
		schema, source := kivi.Schema{Name: table}, "FROM "+table
		if schema.Columns, err = columnsOf(ctx, duck, table); err == nil && !o.noKeys {
			schema.Key = strings.Split(key, ",")
			source, err = inKeyOrder(ctx, duck, table, key)
		}
		if err == nil {
			_, err = duck.ExecContext(ctx, fmt.Sprintf("COPY (%s) TO '%s'", source, strings.ReplaceAll(parquet, "'", "''")))
		}
		if err == nil {
			err = db.CreateTable(ctx, schema)
		}
		if err == nil {
			_, err = importer.File(ctx, db, parquet, importer.Options{Table: table, Append: true})
		}
		if err != nil {
			return errors.Join(fmt.Errorf("table %s: %w", table, err), db.Close())
		}
	}
	if err := errors.Join(db.Compact(ctx), db.Close()); err != nil {
		return err
	}
	return os.Rename(store, o.kiviPath())
}

// inKeyOrder returns a query for a table's rows, which sorts them only if they are not in order yet.
func inKeyOrder(ctx context.Context, duck *sql.DB, table, key string) (string, error) {
	descents, err := askSQL(ctx, duck, fmt.Sprintf("SELECT 1 FROM %s QUALIFY lag((%s)) OVER () > (%[2]s) LIMIT 1", table, key))
	if len(descents) > 0 {
		return "FROM " + table + " ORDER BY " + key, err
	}
	return "FROM " + table, err
}

var columnTypes = map[string]kivi.Type{
	"TINYINT": kivi.Int64, "SMALLINT": kivi.Int64, "INTEGER": kivi.Int64, "BIGINT": kivi.Int64, "BOOLEAN": kivi.Bool,
	"DOUBLE": kivi.Float64, "VARCHAR": kivi.String, "DATE": kivi.Date, "TIMESTAMP": kivi.Timestamp,
}

func columnsOf(ctx context.Context, duck *sql.DB, table string) (columns []kivi.Column, _ error) {
	described, err := askSQL(ctx, duck, "DESCRIBE "+table)
	for _, row := range described {
		c := kivi.Column{Name: row[0].Text, Type: columnTypes[row[1].Text], NotNull: row[2].Text == "NO"}
		if _, err := fmt.Sscanf(row[1].Text, "DECIMAL(%d,%d)", new(int), &c.Scale); err == nil {
			c.Type = kivi.Decimal
		}
		columns = append(columns, c)
	}
	return columns, err
}
