package main

import (
	"cmp"
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/tools/importer"
)

// dataset is a suite at one scale, with the answers to its queries.
type dataset struct {
	Suite   suite
	Queries []query
}

type query struct {
	Text string
	Want expected
}

func (o options) duckPath() string { return filepath.Join(o.dir, "data.duckdb") }

func (o options) kiviPath() string {
	if o.noKeys {
		return filepath.Join(o.dir, "kivi-no-keys")
	}
	return filepath.Join(o.dir, "kivi")
}

func openDuck(o options, mode string, threads int) (*sql.DB, error) {
	return sql.Open("duckdb", fmt.Sprintf("%s?access_mode=%s&threads=%d&autoinstall_known_extensions=false", o.duckPath(), mode, threads))
}

// prepare makes what the directory lacks, and reports whether it lacked anything.
func prepare(ctx context.Context, o options) (data dataset, fresh bool, err error) {
	path := filepath.Join(o.dir, "answers.json")
	text, err := os.ReadFile(path)
	if fresh = errors.Is(err, fs.ErrNotExist); fresh {
		if text, err = generate(ctx, o); err == nil {
			err = os.WriteFile(path, text, 0o600)
		}
	}
	if err == nil {
		err = json.Unmarshal(text, &data)
	}
	if err != nil {
		return data, false, err
	}
	if o.scale != 0 && o.scale != data.Suite.Scale {
		return data, false, fmt.Errorf("%s has the scale %v", o.dir, data.Suite.Scale)
	}
	if _, err = os.Stat(o.kiviPath()); errors.Is(err, fs.ErrNotExist) {
		return data, true, load(ctx, o, data.Suite)
	}
	return data, fresh, err
}

// generate makes DuckDB's file, and returns the dataset as JSON.
func generate(ctx context.Context, o options) (_ []byte, err error) {
	if err := errors.Join(os.MkdirAll(o.dir, 0o750), os.RemoveAll(o.duckPath())); err != nil {
		return nil, err
	}
	// One thread adds floats in the same order each time.
	duck, err := openDuck(o, "read_write", 1)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, duck.Close()) }()
	data := dataset{Suite: o.suite}
	data.Suite.Scale = cmp.Or(o.scale, o.suite.Scale)
	if _, err := duck.ExecContext(ctx, fmt.Sprintf("CALL %s(sf = %v); CHECKPOINT", o.suite.Generator, data.Suite.Scale)); err != nil {
		return nil, err
	}
	texts, err := askDuck(ctx, duck, "SELECT query FROM tpc"+o.suite.Name+"_queries() ORDER BY query_nr")
	if err != nil {
		return nil, err
	}
	for i, row := range texts {
		q := query{Text: row[0].Text}
		if q.Want, err = expect(ctx, duck, q.Text); err != nil {
			return nil, fmt.Errorf("query %d in DuckDB: %w", i+1, err)
		}
		data.Queries = append(data.Queries, q)
	}
	return json.Marshal(data)
}

// load copies the tables from DuckDB to a new store, which gets its name only when it is whole.
func load(ctx context.Context, o options, s suite) (err error) {
	duck, err := openDuck(o, "read_only", runtime.GOMAXPROCS(0))
	if err != nil {
		return err
	}
	work, err := os.MkdirTemp(o.dir, "loading-")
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
		if !o.noKeys {
			schema.Key, source = strings.Split(key, ","), source+" ORDER BY "+key
		}
		if schema.Columns, err = columnsOf(ctx, duck, table); err == nil {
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

var columnTypes = map[string]kivi.Type{"INTEGER": kivi.Int64, "BIGINT": kivi.Int64, "VARCHAR": kivi.String, "DATE": kivi.Date}

func columnsOf(ctx context.Context, duck *sql.DB, table string) (columns []kivi.Column, _ error) {
	described, err := askDuck(ctx, duck, "DESCRIBE "+table)
	for _, row := range described {
		c := kivi.Column{Name: row[0].Text, Type: columnTypes[row[1].Text], NotNull: row[2].Text == "NO"}
		if _, err := fmt.Sscanf(row[1].Text, "DECIMAL(%d,%d)", new(int), &c.Scale); err == nil {
			c.Type = kivi.Decimal
		}
		columns = append(columns, c)
	}
	return columns, err
}
