// Package ledger is the table of the key-value benchmarks, with an account of every write that was
// acknowledged. So the table can be checked row by row at the end, and each read as it is made.
//
// A row is an id, a version, and letters that follow from those two.
package ledger

import (
	"context"
	"math/rand/v2"
	"sync"
	"sync/atomic"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/tools/workload/site"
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

	site    *site.Site
	letters int
	// increments has those of each loaded row.
	increments []atomic.Uint32
	// clock orders the overwrites.
	clock                atomic.Int64
	inserted, wrongReads atomic.Int64

	mu sync.Mutex
	// doubts counts the increments and inserts of a row whose outcome is unknown.
	doubts map[int64]int64
	// survivors has the overwrites of a row that no later one is known to have replaced.
	survivors map[int64][]overwrite
	// All ids below present are in the table, and so are those in ahead.
	present int64
	ahead   map[int64]bool
}

// An overwrite's version is the clock as it began.
type overwrite struct{ version, ended int64 }

// Load makes a table whose rows have so many letters.
func Load(ctx context.Context, s *site.Site, name string, rows int64, letters int) (*Table, error) {
	t := &Table{
		Name: s.Prefix + name, Rows: rows, site: s, letters: letters, increments: make([]atomic.Uint32, rows),
		doubts: map[int64]int64{}, survivors: map[int64][]overwrite{}, present: rows, ahead: map[int64]bool{},
	}
	schema := kivi.Schema{Name: t.Name, Key: []string{"id"}, Columns: []kivi.Column{
		{Name: "id", Type: kivi.Int64}, {Name: "version", Type: kivi.Int64}, {Name: "letters", Type: kivi.String},
	}}
	err := site.Fill(ctx, s.DB(), schema, func(yield func([]site.Cell) bool) {
		row := make([]site.Cell, len(schema.Columns))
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
func (t *Table) Drop(ctx context.Context) error { return t.site.DB().DropTable(ctx, t.Name) }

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
