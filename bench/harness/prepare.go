package harness

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime"
)

// Suite describes a set of tables.
type Suite struct {
	Name  string
	Scale float64
	// Keys has the columns of each table's primary key, with commas between them.
	Keys map[string]string
	// Ordered says that each query orders its rows fully, so that KiVi's must come as DuckDB's do.
	Ordered bool `json:",omitempty"`
}

// Source makes a suite's tables and queries.
type Source struct {
	Suite
	// Tables has the statements that make the tables in DuckDB.
	Tables  string
	Queries func(context.Context, *sql.DB) ([]string, error)
}

// dataset is a suite at one scale, with the answers to its queries.
type dataset struct {
	Suite   Suite
	Queries []query
}

type query struct {
	Text string
	Want expected
}

func missing(path string) bool {
	_, err := os.Stat(path)
	return errors.Is(err, fs.ErrNotExist)
}

// prepare makes what the directory lacks, and reports whether it lacked anything.
func prepare(ctx context.Context, o Options, source Source) (data dataset, fresh bool, err error) {
	if fresh = missing(o.duckPath()); fresh {
		err = makeTables(ctx, o, source)
	}
	if err == nil && missing(o.answersPath()) {
		fresh, err = true, makeAnswers(ctx, o, source)
	}
	if err != nil {
		return data, false, err
	}
	text, err := os.ReadFile(o.answersPath())
	if err == nil {
		err = json.Unmarshal(text, &data)
	}
	switch {
	case err != nil:
		return data, false, err
	case o.Scale != 0 && o.Scale != data.Suite.Scale:
		return data, false, fmt.Errorf("%s has the scale %v", o.Dir, data.Suite.Scale)
	case missing(o.kiviPath()) && !o.answersOnly:
		return data, true, load(ctx, o, data.Suite)
	}
	return data, fresh, nil
}

// makeTables makes DuckDB's file, which gets its name only when it is whole.
func makeTables(ctx context.Context, o Options, source Source) (err error) {
	if !missing(o.answersPath()) || !missing(o.kiviPath()) {
		return fmt.Errorf("%s has answers or a store, but not the tables that they came from", o.Dir)
	}
	if err := os.MkdirAll(o.Dir, 0o750); err != nil {
		return err
	}
	work := o
	if work.Dir, err = os.MkdirTemp(o.Dir, "making-"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(work.Dir)) }()
	duck, err := work.openDuck("read_write", runtime.GOMAXPROCS(0))
	if err != nil {
		return err
	}
	_, err = duck.ExecContext(ctx, source.Tables+"; CHECKPOINT")
	if err := errors.Join(err, duck.Close()); err != nil {
		return err
	}
	return os.Rename(work.duckPath(), o.duckPath())
}

// openReference opens DuckDB for answers. One thread adds floats in the same order each time.
func (o Options) openReference() (*sql.DB, error) { return o.openDuck("read_only", 1) }

func makeAnswers(ctx context.Context, o Options, source Source) (err error) {
	duck, err := o.openReference()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, duck.Close()) }()
	texts, err := source.Queries(ctx, duck)
	if err != nil {
		return err
	}
	data := dataset{Suite: source.Suite}
	for i, text := range texts {
		answer, err := askSQL(ctx, duck, text)
		if err != nil {
			return fmt.Errorf("query %d in DuckDB: %w\n%s", i+1, err, text)
		}
		data.Queries = append(data.Queries, query{text, exactly(answer)})
	}
	return data.save(o)
}

func (d dataset) save(o Options) error {
	text, err := json.Marshal(d)
	if err == nil {
		err = os.WriteFile(o.answersPath()+".new", text, 0o600)
	}
	if err != nil {
		return err
	}
	return os.Rename(o.answersPath()+".new", o.answersPath())
}
