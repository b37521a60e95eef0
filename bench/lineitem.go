package main

import (
	"database/sql/driver"
	"errors"
	"time"

	"github.com/duckdb/duckdb-go/v2"

	"github.com/kivi-engine/kivi"
)

const (
	lineitemRows = 6_000_000
	parts        = 200_000
)

var flags, statuses = [...]string{"A", "N", "R"}, [...]string{"F", "O"}

var lineitemSchema = kivi.Schema{Name: "lineitem", Key: []string{"id"}, Columns: []kivi.Column{
	{Name: "id", Type: kivi.Int64}, {Name: "part", Type: kivi.Int64}, {Name: "day", Type: kivi.Date}, {Name: "quantity", Type: kivi.Int64},
	{Name: "price", Type: kivi.Float64}, {Name: "discount", Type: kivi.Float64}, {Name: "tax", Type: kivi.Float64},
	{Name: "flag", Type: kivi.String}, {Name: "status", Type: kivi.String},
}}

// lineitemDDL has no key, which would only cost DuckDB an index that the queries do not use.
const lineitemDDL = `CREATE TABLE lineitem (id BIGINT, part BIGINT, day DATE, quantity BIGINT,
	price DOUBLE, discount DOUBLE, tax DOUBLE, flag VARCHAR, status VARCHAR)`

type lineitem struct {
	id, part, quantity   int64
	day                  time.Time
	price, discount, tax float64
	flag, status         string
}

// lineitemAt gives values in no order, so statistics skip nothing.
func lineitemAt(i int) lineitem {
	field := uint64(i) << 4
	below := func(n uint64) int64 {
		field++
		return int64(scatter(field) % n)
	}
	return lineitem{
		id: int64(i), part: 1 + below(parts), quantity: 1 + below(50), day: time.Date(1992, 1, 2+int(below(2526)), 0, 0, 0, 0, time.UTC),
		price: float64(90_000+below(10_400_000)) / 100, discount: float64(below(11)) / 100, tax: float64(below(9)) / 100,
		flag: flags[below(3)], status: statuses[below(2)],
	}
}

func (l lineitem) values() []any {
	return []any{l.id, l.part, l.day, l.quantity, l.price, l.discount, l.tax, l.flag, l.status}
}

// lineitems loads the same rows into both engines, and leaves them compact.
func (s *workspace) lineitems(rows int) (r queryEngines, err error) {
	if r.kivi, err = s.kivi(s.ctx, lineitemSchema, rows, func(i int) []any { return lineitemAt(i).values() }); err != nil {
		return r, err
	}
	if r.duck, err = s.duckDB(lineitemDDL); err != nil {
		return r, err
	}
	conn, err := r.duck.Conn(s.ctx)
	if err != nil {
		return r, err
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
		_, err = conn.ExecContext(s.ctx, "CHECKPOINT")
	}
	return r, errors.Join(err, conn.Close())
}
