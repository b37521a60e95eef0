//go:build linux

package main

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
)

func uuid(i int) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, uint64(scatter(i))<<1), uint64(scatter(-i)))
}

func uuidTable(rows int) table {
	return table{
		name: "documents", columns: "(id BLOB PRIMARY KEY, owner INTEGER NOT NULL, title TEXT NOT NULL)" + clustered,
		rows: rows, row: func(i int) []any { return []any{uuid(i), i % 1000, fmt.Sprint("Document ", i)} },
	}
}

// devices is the number of devices that take turns in readingsTable.
const devices = 100

func device(i int) string { return fmt.Sprint("device-", i%devices) }

func readingsTable(rows int) table {
	return table{
		name: "readings", columns: "(device TEXT, taken INTEGER, reading INTEGER NOT NULL, PRIMARY KEY (device, taken))" + clustered,
		rows: rows, row: func(i int) []any { return []any{device(i), i / devices, scatter(i) % 1000} },
	}
}

// widePairs is the number of integers in a wide row besides its key, and also of strings.
const widePairs = 30

var wideRow = statement{"SELECT * FROM wide WHERE id = ?", "i" + strings.Repeat("is", widePairs)}

func wideTable(rows int) table {
	var columns strings.Builder
	for c := range widePairs {
		fmt.Fprintf(&columns, ", n%d INTEGER, s%[1]d TEXT", c)
	}
	return table{name: "wide", columns: "(id INTEGER PRIMARY KEY" + columns.String() + ")", rows: rows, row: func(i int) []any {
		row := []any{i}
		for c := range widePairs {
			row = append(row, scatter(i+c)%100_000, fmt.Sprint("value ", scatter(i-c)%100_000))
		}
		return row
	}}
}

// otherShapes shows whether the speed of the small queries holds for other keys, rows and statements.
func otherShapes(t *trial) error {
	rows := t.scaled(100_000)
	users, wide := usersTable(rows), wideTable(max(rows/10, 1))
	p, err := t.openPair(users, uuidTable(rows), readingsTable(rows), wide)
	if err != nil {
		return err
	}
	one := func(i int) int { return scatter(i) % rows }
	reading := func(i int) []any { return []any{device(one(i)), one(i) / devices} }
	team := func(i int) []any { return []any{one(i) / teamSize} }
	wideID := func(i int) []any { return []any{one(i) % wide.rows} }
	c := t.newComparison("Statement")
	for _, q := range []query{
		{"One row by a UUID", statement{"SELECT * FROM documents WHERE id = ?", "sis"}, func(i int) []any { return []any{uuid(one(i))} }},
		{"One row by a string and an integer", statement{"SELECT * FROM readings WHERE device = ? AND taken = ?", "sii"}, reading},
		{"10 rows of a compound key", statement{"SELECT * FROM readings WHERE device = ? AND taken <= ? ORDER BY taken DESC LIMIT 10", "sii"}, reading},
		{"One row of 61 columns", wideRow, wideID},
		{"2 of those columns", statement{"SELECT n7, s21 FROM wide WHERE id = ?", "is"}, wideID},
		{"20 rows in the order of an index", statement{"SELECT * FROM users WHERE team = ? ORDER BY score", "issiii"}, team},
		{"The best of a team that pass a filter", statement{"SELECT * FROM users WHERE team = ? AND name LIKE '%1%' ORDER BY score DESC LIMIT 3", "issiii"}, team},
		{"`count` and `sum` of 20 rows", statement{"SELECT count(*), sum(score) FROM users WHERE team = ?", "ii"}, team},
	} {
		if err := c.addQuery(p, q); err != nil {
			return err
		}
	}
	fresh := max(rows/10, 1)
	if err := errors.Join(users.fill(p.sqlite, rows, rows+fresh), users.fill(p.kivi, rows, rows+fresh)); err != nil {
		return err
	}
	q := userQueries(rows)[1]
	q.name, q.args = "One row by a unique index, just written", func(i int) []any { return []any{email(rows + one(i)%fresh)} }
	if err := c.addQuery(p, q); err != nil {
		return err
	}
	return c.addWrites(p, users)
}

// addWrites inserts, updates and deletes users in transactions of 500 statements, which keeps the sync out of the figures.
func (c *comparison) addWrites(p pair, users table) error {
	operations := c.scaled(2000)
	for _, q := range []query{
		{"`INSERT` with three indexes", users.insert(), users.row},
		{"`UPDATE` by key", statement{text: "UPDATE users SET score = score + ? WHERE id = ?"}, func(i int) []any { return []any{1 + i%5, i} }},
		{"`DELETE` by key", statement{text: "DELETE FROM users WHERE id = ?"}, func(i int) []any { return []any{i} }},
	} {
		// The driver shares KiVi's store, so it has rows of its own.
		on := func(s session, first int) side {
			args := listed((1+c.rounds)*operations, func(i int) []any { return q.args(first + i) })
			return func(from, to int) (answers digest, _ error) {
				err := inBatches(s, 500, from, to, func(i int) error { return s.run(q.statement, &answers, args(i)...) })
				return answers, err
			}
		}
		first := 2 * users.rows
		if err := c.add(q.name, operations, on(p.kivi, first), on(p.sqlite, first), on(p.driver, first+(1+c.rounds)*operations)); err != nil {
			return err
		}
	}
	return nil
}
