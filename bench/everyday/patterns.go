//go:build linux

package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
)

// pattern is a usual way to use some tables. Its operations leave them at about the size that they were loaded with.
type pattern struct {
	name string
	// rows is the smaller size, and start returns the tables of a size with the statements of each operation.
	rows  int
	start func(rows int) ([]table, func(i int) []call)
}

type call struct {
	statement
	args []any
}

func write(text string, args ...any) call { return call{statement{text: text}, args} }

func read(text, results string, args ...any) call { return call{statement{text, results}, args} }

// adding returns the insert of the next row of a table.
func adding(t table) func(i int) call {
	insert := t.insert()
	return func(i int) call { return call{insert, t.row(t.rows + i)} }
}

var patterns = []pattern{
	{"Time series", 30_000, timeSeries}, {"Outbox", 30_000, outbox}, {"Sessions with expiry", 30_000, sessions},
	{"Leaderboard", 30_000, leaderboard}, {"Values of 32 KiB", 300, largeValues}, {"Wide rows", 3000, wideRows},
	{"UUID keys", 30_000, uuidKeys}, {"Many small tables", 50, smallTables},
}

func timeSeries(rows int) ([]table, func(int) []call) {
	t := readingsTable(rows)
	add := adding(t)
	return []table{t}, func(i int) []call {
		return []call{
			add(i), write("DELETE FROM readings WHERE device = ? AND taken <= ?", device(i), i/devices),
			read("SELECT * FROM readings WHERE device = ? ORDER BY taken DESC LIMIT 10", "sii", device(scatter(i))),
		}
	}
}

func outbox(rows int) ([]table, func(int) []call) {
	t := jobsTable("outbox", rows)
	add, oldest := adding(t), oldestJob(t.name)
	return []table{t}, func(i int) []call {
		return []call{add(i), {oldest.statement, oldest.args(i)}, write("UPDATE outbox SET state = 'sent' WHERE id = ?", i)}
	}
}

func sessions(rows int) ([]table, func(int) []call) {
	t := table{
		name: "sessions", columns: "(token TEXT PRIMARY KEY, account INTEGER NOT NULL, expires INTEGER NOT NULL)" + clustered,
		indexes: []string{"expires"}, rows: rows, row: func(i int) []any { return []any{email(i), i % 1000, i} },
	}
	add := adding(t)
	return []table{t}, func(i int) []call {
		return []call{
			add(i), read("SELECT * FROM sessions WHERE token = ? AND expires > ?", "sii", email(i+scatter(i)%rows), i),
			write("DELETE FROM sessions WHERE expires <= ?", i),
		}
	}
}

func leaderboard(rows int) ([]table, func(int) []call) {
	t := usersTable(rows)
	t.indexes = []string{"score"}
	return []table{t}, func(i int) []call {
		return []call{
			write("UPDATE users SET score = score + ? WHERE id = ?", i%1000, scatter(i)%rows),
			read("SELECT id, name, score FROM users ORDER BY score DESC, id DESC LIMIT 10", "isi"),
		}
	}
}

func largeValues(rows int) ([]table, func(int) []call) {
	const size = 32 << 10
	noise := make([]byte, 2*size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise) // It never fails.
	content := func(i int) []byte { return noise[scatter(i)%size:][:size] }
	t := table{name: "files", columns: "(id INTEGER PRIMARY KEY, content BLOB NOT NULL)", rows: rows, row: func(i int) []any { return []any{i, content(i)} }}
	return []table{t}, func(i int) []call {
		return []call{
			write("UPDATE files SET content = ? WHERE id = ?", content(-i), scatter(i)%rows),
			read("SELECT * FROM files WHERE id = ?", "is", scatter(-i)%rows),
		}
	}
}

func wideRows(rows int) ([]table, func(int) []call) {
	return []table{wideTable(rows)}, func(i int) []call {
		return []call{write("UPDATE wide SET n7 = n7 + 1 WHERE id = ?", scatter(i)%rows), {wideRow, []any{scatter(-i) % rows}}}
	}
}

func uuidKeys(rows int) ([]table, func(int) []call) {
	t := uuidTable(rows)
	add := adding(t)
	return []table{t}, func(i int) []call {
		return []call{
			add(i), read("SELECT * FROM documents WHERE id = ?", "sis", uuid(i+scatter(i)%rows)), write("DELETE FROM documents WHERE id = ?", uuid(i)),
		}
	}
}

func smallTables(count int) (tables []table, _ func(int) []call) {
	const rows = 20
	for i := range count {
		tables = append(tables, table{
			name: fmt.Sprint("tenant", i), columns: "(id INTEGER PRIMARY KEY, n INTEGER NOT NULL)", rows: rows, row: func(i int) []any { return []any{i, 0} },
		})
	}
	return tables, func(i int) []call {
		name := tables[scatter(i)%count].name
		return []call{write("UPDATE "+name+" SET n = n + 1 WHERE id = ?", i%rows), read("SELECT * FROM "+name+" WHERE id = ?", "ii", scatter(-i)%rows)}
	}
}

// usualPatterns shows whether an operation costs more in a table of ten times the size, after ten times as many operations.
func usualPatterns(t *trial) error {
	t.heading("An operation", "SQLite", "At ten times the size", "Growth", "KiVi", "At ten times the size", "Growth")
	for _, p := range patterns {
		var sqlite, kivi []string
		var small []cost
		for _, factor := range []int{1, 10} {
			costs, err := p.measure(t, factor)
			if err = errors.Join(err, t.close()); err != nil {
				return fmt.Errorf("%s: %w", p.name, err)
			}
			sqlite, kivi = append(sqlite, micros(t.shown(costs[0]))), append(kivi, micros(t.shown(costs[1])))
			if small != nil {
				sqlite, kivi = append(sqlite, times(t.shown(costs[0])/t.shown(small[0]))), append(kivi, times(t.shown(costs[1])/t.shown(small[1])))
			}
			small = costs
		}
		t.row(p.name, slices.Concat(sqlite, kivi)...)
	}
	return nil
}

// measure runs 100 operations in each transaction, which keeps the sync out of the figures.
func (p pattern) measure(t *trial, factor int) ([]cost, error) {
	tables, calls := p.start(factor * t.scaled(p.rows))
	stores, err := t.openPair(tables...)
	if err != nil {
		return nil, err
	}
	on := func(s session) side {
		return func(from, to int) (answers digest, _ error) {
			err := inBatches(s, 100, from, to, func(i int) error {
				for _, c := range calls(i) {
					if err := s.run(c.statement, &answers, c.args...); err != nil {
						return err
					}
				}
				return nil
			})
			return answers, err
		}
	}
	return t.byTurns(factor*t.scaled(200), on(stores.sqlite), on(stores.kivi))
}
