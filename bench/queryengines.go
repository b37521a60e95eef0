package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math"
	"runtime"
	"slices"
	"strconv"

	"github.com/kivi-engine/kivi"
)

// queryEngines is the same table in KiVi and in DuckDB.
type queryEngines struct {
	kivi *kivi.DB
	duck *sql.DB
}

// openDuckDB opens a file, or with no path a database in memory.
func openDuckDB(path string) (*sql.DB, error) {
	return sql.Open("duckdb", fmt.Sprintf("%s?threads=%d&memory_limit=%dMiB&autoinstall_known_extensions=false", path, runtime.GOMAXPROCS(0), memoryBytes>>20))
}

// duckDB opens the workspace's DuckDB file, and runs a statement on it.
func (s *workspace) duckDB(statement string) (*sql.DB, error) {
	db, err := openDuckDB(s.path("duckdb"))
	if err != nil {
		return nil, err
	}
	s.open = append(s.open, db)
	_, err = db.ExecContext(s.ctx, statement)
	return db, err
}

// compareQuery times a query in both engines, from its text to its last row.
func (s *workspace) compareQuery(g comparison, r queryEngines, query string, want answer) error {
	return s.compare(g, s.asking("KiVi", r.askKiVi, query, want), s.asking("DuckDB", r.askDuckDB, query, want))
}

// asking is a side that times a query, and then checks its answer.
func (s *workspace) asking(name string, ask func(context.Context, string) (answer, error), query string, want answer) side {
	var got answer
	return side{name: name, reset: func() error { return got.check(want) }, measure: timed(func() (err error) {
		got, err = ask(s.ctx, query)
		return err
	})}
}

func (r queryEngines) askKiVi(ctx context.Context, query string) (got answer, err error) {
	err = r.kivi.View(ctx, func(tx *kivi.Txn) error {
		rows, err := tx.Query(query)
		if err != nil {
			return err
		}
		for err == nil && rows.Next() {
			err = got.scan(len(rows.Columns()), rows.Row().Scan)
		}
		return errors.Join(err, rows.Err())
	})
	return got, err
}

func (r queryEngines) askDuckDB(ctx context.Context, query string) (answer, error) {
	return askSQL(ctx, r.duck, query)
}

func askSQL(ctx context.Context, db *sql.DB, query string) (got answer, _ error) {
	rows, err := db.QueryContext(ctx, query)
	if err != nil {
		return nil, err
	}
	columns, err := rows.Columns()
	for err == nil && rows.Next() {
		err = got.scan(len(columns), rows.Scan)
	}
	return got, errors.Join(err, rows.Err(), rows.Close())
}

// answer is the rows of a result.
type answer [][]any

func (a *answer) scan(columns int, scan func(...any) error) error {
	row, dest := make([]any, columns), make([]any, columns)
	for i := range row {
		dest[i] = &row[i]
	}
	*a = append(*a, row)
	err := scan(dest...)
	for i, x := range row {
		// MySQL's driver gives text and decimals as bytes.
		if text, ok := x.([]byte); ok {
			row[i] = string(text)
		}
	}
	return err
}

func (a answer) check(want answer) error {
	if !slices.EqualFunc(a, want, func(a, b []any) bool { return slices.EqualFunc(a, b, sameValue) }) {
		return fmt.Errorf("the answer is %v, and should be %v", a, want)
	}
	return nil
}

// sameValue compares values as text, but lets a float differ by what the order of a sum can change.
func sameValue(got, want any) bool {
	if x, isFloat := got.(float64); isFloat {
		y, err := strconv.ParseFloat(fmt.Sprint(want), 64)
		return err == nil && math.Abs(x-y) <= 1e-10*math.Abs(y)
	}
	// In MySQL, the mean of integers is a decimal of four places.
	if mean, err := strconv.ParseFloat(fmt.Sprint(want), 64); err == nil && got == strconv.FormatFloat(mean, 'f', 4, 64) {
		return true
	}
	return fmt.Sprint(got) == fmt.Sprint(want)
}
