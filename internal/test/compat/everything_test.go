package compat

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
)

const (
	fixtureRows = 240
	// forever keeps the fixture's history readable.
	forever = 200 * 365 * 24 * time.Hour
)

var everything = kivi.Schema{Name: "everything", Key: []string{"group", "id"}, Columns: []kivi.Column{
	{Name: "group", Type: kivi.String}, {Name: "id", Type: kivi.Int64}, {Name: "flag", Type: kivi.Bool}, {Name: "wide", Type: kivi.Int64, NotNull: true},
	{Name: "price", Type: kivi.Float64}, {Name: "ratio", Type: kivi.Float64}, {Name: "amount", Type: kivi.Decimal, Scale: 2},
	{Name: "note", Type: kivi.String}, {Name: "data", Type: kivi.Bytes}, {Name: "day", Type: kivi.Date}, {Name: "at", Type: kivi.Timestamp},
}}

// changes has, for each commit, the ids that it writes. The third deletes.
var changes = []func(id int) bool{
	func(int) bool { return true },
	func(id int) bool { return id < 40 },
	func(id int) bool { return id%31 == 3 },
	func(id int) bool { return id%9 == 0 },
	func(id int) bool { return id == 100 },
}

const deletingCommit = 2

func fixtureRow(id, commit int) []any {
	day := time.Date(2001, 1, 1+id, 0, 0, 0, 0, time.UTC)
	row := []any{
		[]string{"", "a\x00b"}[2*id/fixtureRows], int64(id), id%2 == 0, int64(id) << 50, float64(id+commit) / 4, math.Sqrt(float64(id - 1)),
		fmt.Sprintf("-%d.25", id*1000), strings.Repeat("é", id%3*20), []byte{byte(id), 0, byte(commit)}, day, day.Add(time.Duration(id) * time.Microsecond),
	}
	if null := id % 20; null == 2 || null > 3 && null < len(row) {
		row[null] = nil
	}
	return row
}

// rowsAfter returns the table as some commits leave it.
func rowsAfter(commits int) (rows []string) {
	for id := range fixtureRows {
		last := commits - 1
		for !changes[last](id) {
			last--
		}
		if last != deletingCommit {
			rows = append(rows, fmt.Sprintf("%#v", fixtureRow(id, last)))
		}
	}
	return rows
}

func read(t *testing.T, db *kivi.DB, asOf time.Time, sql string) (result []string) {
	t.Helper()
	check.OK(t, db.Run(t.Context(), kivi.TxnOptions{AsOf: asOf}, func(tx *kivi.Txn) error {
		rows, err := tx.Query(sql)
		if err != nil {
			return err
		}
		for values := make([]any, len(rows.Columns())); rows.Next(); {
			for i := range values {
				values[i] = rows.Row().Value(i)
			}
			result = append(result, fmt.Sprintf("%#v", values))
		}
		return rows.Err()
	}))
	return result
}

// writeEverything leaves deltas, tombstones, old versions, two partitions and a table
// without a key, and in the log a staged commit and a plain one. flush ends the earlier ones.
func writeEverything(t *testing.T, db *kivi.DB, flush func()) {
	ctx := t.Context()
	check.OK(t, db.CreateTable(ctx, everything))
	check.OK(t, db.CreateTable(ctx, kivi.Schema{Name: "times", Columns: []kivi.Column{{Name: "after", Type: kivi.Timestamp}}}))
	for commit, writes := range changes {
		check.OK(t, db.Update(ctx, func(tx *kivi.Txn) (err error) {
			for id := range fixtureRows {
				if row := fixtureRow(id, commit); writes(id) && commit == deletingCommit {
					err = errors.Join(err, tx.Delete(everything.Name, row[:2]...))
				} else if writes(id) {
					err = errors.Join(err, tx.Put(everything.Name, row...))
				}
			}
			return err
		}))
		time.Sleep(time.Millisecond)
		check.OK(t, db.Update(ctx, func(tx *kivi.Txn) error { return tx.Put("times", time.Now()) }))
		if commit == 0 {
			partitions, err := db.Partitions(ctx, everything.Name)
			check.OK(t, err)
			check.OK(t, db.Split(ctx, partitions[0].ID))
		}
		if commit <= deletingCommit {
			flush()
		}
	}
}

func schemaOf(t *testing.T, db *kivi.DB, name string) kivi.Schema {
	t.Helper()
	tables, err := db.Tables(t.Context())
	check.OK(t, err)
	at := slices.IndexFunc(tables, func(s kivi.Schema) bool { return s.Name == name })
	check.Equal(t, at >= 0, true)
	return tables[at]
}

func checkEverything(t *testing.T, db *kivi.DB) {
	t.Helper()
	s := schemaOf(t, db, everything.Name)
	check.Equal(t, fmt.Sprint(s.Key, s.Columns[2:]), fmt.Sprint(everything.Key, everything.Columns[2:]))
	check.Equal(t, read(t, db, time.Time{}, "SELECT * FROM everything"), rowsAfter(len(changes)))
	check.Equal(t, len(read(t, db, time.Time{}, "SELECT * FROM times")), len(changes))
	partitions, err := db.Partitions(t.Context(), everything.Name)
	check.OK(t, err)
	check.Equal(t, len(partitions), 2)
}

func checkHistory(t *testing.T, db *kivi.DB) {
	t.Helper()
	check.OK(t, db.View(t.Context(), func(tx *kivi.Txn) error {
		times, err := tx.Scan("times", kivi.Range{})
		for commits := 1; err == nil && commits <= len(changes); commits++ {
			check.Equal(t, times.Next(), true)
			check.Equal(t, read(t, db, times.Row().Time(0), "SELECT * FROM everything"), rowsAfter(commits))
		}
		return err
	}))
}
