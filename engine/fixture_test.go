package engine_test

import (
	"errors"
	"flag"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/archive"
	"github.com/kivi-engine/kivi/internal/btree"
	"github.com/kivi-engine/kivi/internal/check"
	"github.com/kivi-engine/kivi/internal/disk"
	"github.com/kivi-engine/kivi/internal/setup"
	"github.com/kivi-engine/kivi/internal/store"
)

// Each folder testdata/formatN has a store and a backup as that format wrote them. They never change.
// The store was copied while it was open, and has deltas, tombstones, old versions, two
// partitions, a table without a key, and in its log a staged commit and a plain one.

var writeFixture = flag.Bool("write-fixture", false, "make the fixture of the current format, if there is none")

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

func makeFixture(t *testing.T, fixture string) {
	ctx, dir := t.Context(), t.TempDir()
	var controls setup.Controls
	defer setup.Tune(dir, func(s *setup.Settings) {
		s.Shape, s.SpillBytes = btree.Shape{LeafBytes: 4 << 10, LeafRows: 32, Fanout: 3}, 2<<10
		s.Opened = func(c setup.Controls) { controls = c }
	})()
	db := open(t, dir, engine.Options{Retain: forever})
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
			check.OK(t, db.Split(ctx, 1))
		}
		if commit <= deletingCommit {
			check.OK(t, controls.Flush(ctx))
		}
	}
	check.OK(t, os.CopyFS(filepath.Join(fixture, "store"), os.DirFS(dir)))
	// Read-only, so that the backup also has rows that are in no leaf.
	_, err := open(t, filepath.Join(fixture, "store"), engine.Options{ReadOnly: true}).Backup(ctx, filepath.Join(fixture, "backup"))
	check.OK(t, err)
}

func checkFixture(t *testing.T, db *kivi.DB) {
	t.Helper()
	tables, err := db.Tables(t.Context())
	check.OK(t, err)
	check.Equal(t, fmt.Sprint(tables[0].Key, tables[0].Columns[2:]), fmt.Sprint(everything.Key, everything.Columns[2:]))
	check.Equal(t, read(t, db, time.Time{}, "SELECT * FROM everything"), rowsAfter(len(changes)))
	check.Equal(t, len(read(t, db, time.Time{}, "SELECT * FROM times")), len(changes))
	report, err := db.Check(t.Context())
	check.OK(t, err)
	check.Equal(t, report.Partitions, 3)
}

func checkHistory(t *testing.T, db *kivi.DB) {
	t.Helper()
	check.OK(t, db.View(t.Context(), func(tx *kivi.Txn) error {
		times, err := tx.Scan("times", kivi.Range{})
		for commits := 1; err == nil && times.Next(); commits++ {
			check.Equal(t, read(t, db, times.Row().Time(0), "SELECT * FROM everything"), rowsAfter(commits))
		}
		return err
	}))
}

func TestEveryFormatOpensWhole(t *testing.T) {
	check.Equal(t, archive.FormatVersion, disk.FormatVersion)
	for format := 1; format <= disk.FormatVersion; format++ {
		fixture := filepath.Join("testdata", fmt.Sprint("format", format))
		if _, err := os.Stat(fixture); err != nil && *writeFixture && format == disk.FormatVersion {
			t.Run("write", func(t *testing.T) { makeFixture(t, fixture) })
		}
		dir := t.TempDir()
		check.OK(t, os.CopyFS(dir, os.DirFS(filepath.Join(fixture, "store"))))
		for _, options := range []engine.Options{{Retain: forever, ReadOnly: true}, {Retain: forever}, {Retain: forever}} {
			db := open(t, dir, options)
			checkFixture(t, db)
			checkHistory(t, db)
			if !options.ReadOnly {
				check.OK(t, db.Compact(t.Context()))
			}
			check.OK(t, db.Close())
		}
		restored := t.TempDir()
		check.OK(t, engine.Restore(t.Context(), filepath.Join(fixture, "backup"), restored))
		checkFixture(t, open(t, restored, engine.Options{}))
	}
}

func TestANewerFormatSaysSo(t *testing.T) {
	dir := t.TempDir()
	settings, err := setup.New(dir, 0, 0, nil)
	check.OK(t, err)
	s, err := store.Open(settings)
	check.OK(t, err)
	identity := s.Catalog().Identity()
	identity.Format++
	check.OK(t, errors.Join(s.Catalog().SaveIdentity(identity), s.Close()))
	before := contents(t, filepath.Join(dir, "log"))
	_, err = engine.Open(dir, engine.Options{})
	check.Is(t, err, errors.ErrUnsupported, fmt.Sprint("format version ", identity.Format), "use a newer KiVi")
	check.Equal(t, errors.Is(err, kivi.ErrCorrupt), false)
	check.Equal(t, contents(t, filepath.Join(dir, "log")), before)
}
