package main

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"math"
	"runtime"
	"time"

	"github.com/duckdb/duckdb-go/v2"

	"github.com/kivi-engine/kivi"
)

// sumQuery has the shape of TPC-H's query 6. The days are in no order, so statistics skip nothing.
const sumQuery = `SELECT sum(price * discount) FROM lineitem
	WHERE day >= '1994-01-01' AND day < '1995-01-01' AND discount BETWEEN 0.05 AND 0.07 AND quantity < 24`

var lineitemSchema = kivi.Schema{Name: "lineitem", Key: []string{"id"}, Columns: []kivi.Column{
	{Name: "id", Type: kivi.Int64}, {Name: "part", Type: kivi.Int64}, {Name: "day", Type: kivi.Date}, {Name: "quantity", Type: kivi.Int64},
	{Name: "price", Type: kivi.Float64}, {Name: "discount", Type: kivi.Float64}, {Name: "tax", Type: kivi.Float64},
	{Name: "flag", Type: kivi.String}, {Name: "status", Type: kivi.String},
}}

// lineitemDDL has no key, which would only cost DuckDB an index that the query does not use.
const lineitemDDL = `CREATE TABLE lineitem (id BIGINT, part BIGINT, day DATE, quantity BIGINT,
	price DOUBLE, discount DOUBLE, tax DOUBLE, flag VARCHAR, status VARCHAR)`

type lineitem struct {
	id, part, quantity   int64
	day                  time.Time
	price, discount, tax float64
	flag, status         string
}

func lineitemAt(i int) lineitem {
	field := uint64(i) << 4
	below := func(n uint64) int64 {
		field++
		return int64(scatter(field) % n)
	}
	return lineitem{
		id: int64(i), part: 1 + below(200_000), quantity: 1 + below(50), day: time.Date(1992, 1, 2+int(below(2526)), 0, 0, 0, 0, time.UTC),
		price: float64(90_000+below(10_400_000)) / 100, discount: float64(below(11)) / 100, tax: float64(below(9)) / 100,
		flag: []string{"A", "N", "R"}[below(3)], status: []string{"F", "O"}[below(2)],
	}
}

func (l lineitem) values() []any {
	return []any{l.id, l.part, l.day, l.quantity, l.price, l.discount, l.tax, l.flag, l.status}
}

func benchSum(s *site) error {
	ctx := s.ctx
	rows, want := s.rows(6_000_000), 0.0
	for i := range rows {
		if l := lineitemAt(i); l.day.Year() == 1994 && l.discount >= 0.05 && l.discount <= 0.07 && l.quantity < 24 {
			want += l.price * l.discount
		}
	}
	checked := func(name string, sum func(*float64) error) side {
		return side{name: name, measure: timed(func() error {
			var got float64
			if err := sum(&got); err != nil || math.Abs(got-want) <= want*1e-9 {
				return err
			}
			return fmt.Errorf("the sum is %v, and should be %v", got, want)
		})}
	}
	db, err := s.kivi(ctx, lineitemSchema, rows, func(i int) []any { return lineitemAt(i).values() })
	if err != nil {
		return err
	}
	duck, err := s.duckDB(ctx, rows)
	if err != nil {
		return err
	}
	return s.hold(goal{"Filtered sum", milliseconds, 3, 10},
		checked("KiVi", func(sum *float64) error { return queryRow(ctx, db, sumQuery, sum) }),
		checked("DuckDB", func(sum *float64) error { return duck.QueryRowContext(ctx, sumQuery).Scan(sum) }))
}

func queryRow(ctx context.Context, db *kivi.DB, query string, dest ...any) error {
	return db.View(ctx, func(tx *kivi.Txn) error {
		rows, err := tx.Query(query)
		if err != nil {
			return err
		}
		if !rows.Next() {
			return errors.Join(rows.Err(), errors.New("the query gave no row"))
		}
		return rows.Row().Scan(dest...)
	})
}

// duckDB loads lineitem into a file, and checkpoints it.
func (s *site) duckDB(ctx context.Context, rows int) (*sql.Conn, error) {
	db, err := sql.Open("duckdb", fmt.Sprintf("%s?threads=%d&memory_limit=%dMiB", s.path("duckdb"), runtime.GOMAXPROCS(0), memoryBytes>>20))
	if err != nil {
		return nil, err
	}
	s.open = append(s.open, db)
	conn, err := db.Conn(ctx)
	if err != nil {
		return nil, err
	}
	s.open = append(s.open, conn)
	if _, err := conn.ExecContext(ctx, lineitemDDL); err != nil {
		return nil, err
	}
	err = conn.Raw(func(raw any) error {
		appender, err := duckdb.NewAppenderFromConn(raw.(driver.Conn), "", "lineitem")
		if err != nil {
			return err
		}
		row := make([]driver.Value, len(lineitemSchema.Columns))
		for i := 0; i < rows && err == nil; i++ {
			for c, v := range lineitemAt(i).values() {
				row[c] = v
			}
			err = appender.AppendRow(row...)
		}
		return errors.Join(err, appender.Close())
	})
	if err == nil {
		_, err = conn.ExecContext(ctx, "CHECKPOINT")
	}
	return conn, err
}
