// Package ledger is the table of the key-value benchmarks, with a record of every acknowledged write. So each read can be checked as it
// is made, and the table row by row at the end. A row is an id, a version, and letters that are derived from both.
package ledger

import (
	"context"
	"math/rand/v2"
	"sync"
	"sync/atomic"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/tools/workload/testbed"
)

const (
	idColumn = iota
	versionColumn
	lettersColumn
)

// Table is safe for many goroutines. A row may be incremented or overwritten, but not both.
type Table struct {
	Name string
	// Rows is how many were loaded, with ids from 0 and the version 0.
	Rows int64

	testbed *testbed.Testbed
	letters int
	// increments counts the committed increments of each loaded row.
	increments []atomic.Uint32
	// clock orders the overwrites.
	clock                atomic.Int64
	inserted, wrongReads atomic.Int64

	mu sync.Mutex
	// unknownOutcomes counts the increments and inserts of a row that may or may not have committed.
	unknownOutcomes map[int64]int64
	// candidates has the overwrites of a row that no later overwrite is known to have replaced.
	candidates map[int64][]overwrite
	// All ids below present are in the table, and so are those in ahead.
	present int64
	ahead   map[int64]bool
}

// An overwrite's version is the clock as it began.
type overwrite struct{ version, ended int64 }

// Load creates and fills a table. letters is the length of each row's text.
func Load(ctx context.Context, s *testbed.Testbed, name string, rows int64, letters int) (*Table, error) {
	t := &Table{
		Name: s.Prefix + name, Rows: rows, testbed: s, letters: letters, increments: make([]atomic.Uint32, rows),
		unknownOutcomes: map[int64]int64{}, candidates: map[int64][]overwrite{}, present: rows, ahead: map[int64]bool{},
	}
	schema := kivi.Schema{Name: t.Name, Key: []string{"id"}, Columns: []kivi.Column{
		{Name: "id", Type: kivi.Int64}, {Name: "version", Type: kivi.Int64}, {Name: "letters", Type: kivi.String},
	}}
	err := testbed.Fill(ctx, s.DB(), schema, func(yield func([]testbed.Cell) bool) {
		row := make([]testbed.Cell, len(schema.Columns))
		for id := range rows {
			if row[idColumn].Int, row[lettersColumn].Text = id, t.lettersOf(id, 0); !yield(row) {
				return
			}
		}
	})
	if err != nil {
		return nil, err
	}
	return t, s.Reconnect(ctx)
}

// Drop removes the table.
func (t *Table) Drop(ctx context.Context) error { return t.testbed.DB().DropTable(ctx, t.Name) }

// Present returns the id below which every row is in the table.
func (t *Table) Present() int64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.present
}

func (t *Table) lettersOf(id, version int64) string {
	const alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"
	var source rand.PCG
	source.Seed(uint64(id), uint64(version))
	text := make([]byte, t.letters)
	var bits uint64
	for i := range text {
		if i%10 == 0 {
			bits = source.Uint64()
		}
		text[i], bits = alphabet[bits%64], bits/64
	}
	return string(text)
}

func (t *Table) isWhole(row kivi.Row) bool {
	return row.Text(lettersColumn) == t.lettersOf(row.Int64(idColumn), row.Int64(versionColumn))
}
