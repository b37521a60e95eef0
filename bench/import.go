package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/tools/importer"
	"github.com/kivi-engine/kivi/internal/tools/workload/readonly"
)

const flightRows = 3_000_000

// madeFlights stands in for the public file. It has the same columns, and takes a number of rows.
const madeFlights = `SELECT TIMESTAMP '2001-01-01' + to_minutes(i // 11) AS date,
	(hash(i) %% 200)::BIGINT - 30 AS delay, (hash(i, 1) %% 2500)::BIGINT AS distance,
	'A' || hash(i, 2) %% 99 AS origin, 'B' || hash(i, 3) %% 99 AS destination FROM range(%d) r(i)`

// flightsQuery gives a number that depends on every column, and on which values share a row.
const flightsQuery = `SELECT count(*), sum(CASE WHEN origin < destination THEN delay * day(date) ELSE distance END) FROM flights`

func benchImport(s *workspace) error {
	return errors.Join(compareFormat(s.ctx, s, "Parquet"), compareFormat(s.ctx, s, "CSV"))
}

// compareFormat times each engine from no database to a closed one, with the table on disk.
func compareFormat(ctx context.Context, s *workspace, format string) error {
	file, title, err := s.flights(ctx, format)
	if err != nil {
		return err
	}
	var want, got [2]int64
	err = withDuckDB("", func(db *sql.DB) error {
		return db.QueryRowContext(ctx, "WITH flights AS (FROM "+literal(file)+") "+flightsQuery).Scan(&want[0], &want[1])
	})
	checkAndRemove := func(path string, err error) error {
		if err == nil && got != want {
			err = fmt.Errorf("the count and the sum are %v, and should be %v", got, want)
		}
		got = [2]int64{}
		return errors.Join(err, os.RemoveAll(path))
	}
	store, duck := s.path("kivi"), s.path("duckdb")
	subject := side{name: "KiVi", measure: timed(func() error {
		return withKiVi(store, func(db *kivi.DB) error {
			_, err := importer.File(ctx, db, file, importer.Options{Table: "flights"})
			return err
		})
	}), reset: func() error {
		return checkAndRemove(store, withKiVi(store, func(db *kivi.DB) error { return readonly.QueryRow(ctx, db, flightsQuery, &got[0], &got[1]) }))
	}}
	peer := side{name: "DuckDB", measure: timed(func() error {
		return withDuckDB(duck, func(db *sql.DB) error {
			_, err := db.ExecContext(ctx, "CREATE TABLE flights AS FROM "+literal(file))
			return err
		})
	}), reset: func() error {
		return checkAndRemove(duck, withDuckDB(duck, func(db *sql.DB) error { return db.QueryRowContext(ctx, flightsQuery).Scan(&got[0], &got[1]) }))
	}}
	if err != nil {
		return err
	}
	return s.compare(comparison{fmt.Sprintf("Import of %s %s, as %s", count(int(want[0])), title, format), milliseconds}, subject, peer)
}

// flights returns a file of the public flights if KIVI_DATA is set and the scale is whole, or else of made ones.
func (s *workspace) flights(ctx context.Context, format string) (file, title string, _ error) {
	rows, title := fmt.Sprintf(madeFlights, s.rows(flightRows)), "generated flights"
	if data := os.Getenv("KIVI_DATA"); data != "" && s.scale == 1 {
		file = filepath.Join(data, "flights-3m.parquet")
		if rows, title = "FROM "+literal(file), "flights of 2001"; format == "Parquet" {
			return file, title, nil
		}
	}
	file = s.path("flights." + strings.ToLower(format))
	return file, title, withDuckDB("", func(db *sql.DB) error {
		_, err := db.ExecContext(ctx, "COPY ("+rows+") TO "+literal(file))
		return err
	})
}

func literal(text string) string { return "'" + strings.ReplaceAll(text, "'", "''") + "'" }

func withKiVi(dir string, use func(*kivi.DB) error) error {
	db, err := engine.Open(dir, engine.Options{MemoryBytes: memoryBytes})
	if err != nil {
		return err
	}
	return errors.Join(use(db), db.Close())
}

func withDuckDB(path string, use func(*sql.DB) error) error {
	db, err := openDuckDB(path)
	if err != nil {
		return err
	}
	return errors.Join(use(db), db.Close())
}
