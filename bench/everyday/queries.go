//go:build linux

package main

import (
	"fmt"
	"math"
)

// query is a statement with the arguments of each of its runs.
type query struct {
	name string
	statement
	args func(i int) []any
}

func (q query) on(s session) side {
	return each(func(i int, answers *digest) error { return s.run(q.statement, answers, q.args(i)...) })
}

func email(user int) string { return fmt.Sprintf("%012x@example.com", scatter(user)>>15) }

// teamSize is the number of users in a team. They are spread over the whole table.
const teamSize = 20

// usersTable has no two users of a team with the same score, so that each query has one right answer.
func usersTable(rows int) table {
	teams := max(rows/teamSize, 1)
	return table{
		name:    "users",
		columns: "(id INTEGER PRIMARY KEY, email TEXT NOT NULL, name TEXT NOT NULL, team INTEGER NOT NULL, score INTEGER NOT NULL, joined INTEGER NOT NULL)",
		indexes: []string{"UNIQUE email", "team, score", "joined"},
		rows:    rows,
		row: func(i int) []any {
			return []any{i, email(i), fmt.Sprint("User number ", i), i % teams, scatter(i)%10_000*100 + i/teams%100, 1_700_000_000 + scatter(-i)%100_000_000}
		},
	}
}

func jobsTable(name string, rows int) table {
	return table{
		name: name, columns: "(id INTEGER PRIMARY KEY, state TEXT NOT NULL, payload TEXT NOT NULL)", indexes: []string{"state, id"},
		rows: rows, row: func(i int) []any { return []any{i, "pending", fmt.Sprint("Send the invoice ", i)} },
	}
}

func oldestJob(table string) query {
	text := "SELECT * FROM " + table + " WHERE state = ? ORDER BY id LIMIT 1"
	return query{"The oldest pending job, after a quarter were deleted", statement{text, "iss"}, func(int) []any { return []any{"pending"} }}
}

// deleteJobs deletes the oldest jobs one by one, in small commits.
func deleteJobs(s session, table string, count int) error {
	remove := statement{text: "DELETE FROM " + table + " WHERE id = ?"}
	return inBatches(s, 100, 0, count, func(i int) error { return s.run(remove, new(digest), i) })
}

// listed computes the arguments ahead, where that would take a part of a query's time.
func listed(count int, args func(i int) []any) func(int) []any {
	all := make([][]any, count)
	for i := range all {
		all[i] = args(i)
	}
	return func(i int) []any { return all[i%count] }
}

func userQueries(rows int) []query {
	const user = "issiii"
	id := func(i int) []any { return []any{scatter(i) % rows} }
	address := func(i int) []any { return []any{email(scatter(i) % rows)} }
	team := func(i int) []any { return []any{scatter(i) % max(rows/teamSize, 1)} }
	return []query{
		{"One row by key", statement{"SELECT * FROM users WHERE id = ?", user}, id},
		{"One row by a unique index", statement{"SELECT * FROM users WHERE email = ?", user}, address},
		{"20 rows by an index", statement{"SELECT * FROM users WHERE team = ?", user}, team},
		{"The best 3 of a team", statement{"SELECT * FROM users WHERE team = ? ORDER BY score DESC LIMIT 3", user}, team},
		{"`max` of an indexed column", statement{"SELECT max(joined) FROM users", "i"}, func(int) []any { return nil }},
		{"A page of 20 rows by an index", statement{"SELECT * FROM users WHERE email > ? ORDER BY email LIMIT 20", user}, address},
	}
}

func smallQueries(t *trial) error {
	rows := t.scaled(400_000)
	p, err := t.openPair(usersTable(rows), jobsTable("jobs", rows))
	if err != nil {
		return err
	}
	c := t.newComparison("Query")
	for _, q := range userQueries(rows) {
		if err := c.addQuery(p, q); err != nil {
			return err
		}
	}
	for _, s := range []session{p.sqlite, p.kivi} {
		if err := deleteJobs(s, "jobs", rows/4); err != nil {
			return err
		}
	}
	if err := c.addQuery(p, oldestJob("jobs")); err != nil {
		return err
	}
	c.addMean()
	return nil
}

// comparison is a table of SQLite's times beside KiVi's.
type comparison struct {
	*trial
	// own and standard are the products of the ratios so far.
	own, standard float64
	rows          int
}

func (t *trial) newComparison(subject string) *comparison {
	t.heading(subject, "SQLite", "KiVi", "Ratio", "KiVi through `database/sql`", "Ratio")
	return &comparison{trial: t, own: 1, standard: 1}
}

func (c *comparison) addQuery(p pair, q query) error {
	operations := c.scaled(5000)
	q.args = listed((1+c.rounds)*operations, q.args)
	// SQLite's turn lies between KiVi's two, so that neither finds its rows in the processor's cache.
	return c.add(q.name, operations, q.on(p.kivi), q.on(p.sqlite), q.on(p.driver))
}

func (c *comparison) add(name string, operations int, own, sqlite, standard side) error {
	costs, err := c.byTurns(operations, own, sqlite, standard)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	ours, theirs, driver := c.shown(costs[0]), c.shown(costs[1]), c.shown(costs[2])
	c.row(name, micros(theirs), micros(ours), times(theirs/ours), micros(driver), times(theirs/driver))
	c.own, c.standard, c.rows = c.own*theirs/ours, c.standard*theirs/driver, c.rows+1
	return nil
}

func (c *comparison) addMean() {
	root := 1 / float64(c.rows)
	c.row("Geometric mean", "", "", times(math.Pow(c.own, root)), "", times(math.Pow(c.standard, root)))
}
