// Package model says what KiVi must answer. It is the plainest snapshot isolation: a table is a sorted slice, a snapshot is a copy of the
// tables, a schema change rewrites every row, an index is a sort, and a query is a loop. It knows nothing of trees, partitions, nodes or
// disks, since none of them may change an answer. Start at Model and Txn.
package model

import (
	"cmp"
	"maps"
	"slices"

	"github.com/kivi-engine/kivi/fuzz/internal/script"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// Model is a database. Use it from one goroutine.
type Model struct {
	tolerance Tolerance
	now       *Snapshot
	open      []*Txn
	// changed has the last commit of each key.
	changed map[cell]change
	// spans has the ranges of committed range deletes and of large commits.
	spans []span
	rowID int64
}

// Snapshot is the immutable state of the tables after a number of commits. A schema change counts as a commit.
type Snapshot struct {
	commits int
	tables  map[script.ID]table
}

type table struct {
	*script.Table
	records []record
	// altered is the commit of its last schema change.
	altered int
}

// record is a key and its row. Among a transaction's writes, a nil row is a delete.
type record struct{ key, row script.Row }

// New returns a database without tables.
func New(tolerance Tolerance) *Model {
	return &Model{tolerance: tolerance, now: &Snapshot{tables: map[script.ID]table{}}, changed: map[cell]change{}}
}

// Now returns the snapshot of all commits so far.
func (m *Model) Now() *Snapshot { return m.now }

func (m *Model) advance() { m.now = &Snapshot{m.now.commits + 1, maps.Clone(m.now.tables)} }

// Table returns the schema that a table has now, or nil.
func (m *Model) Table(id script.ID) *script.Table { return m.now.tables[id].Table }

// Tables returns the schemas, by name.
func (m *Model) Tables() (tables []*script.Table) {
	for _, t := range m.now.tables {
		tables = append(tables, t.Table)
	}
	slices.SortFunc(tables, func(a, b *script.Table) int { return cmp.Compare(a.Name, b.Name) })
	return tables
}

// Create adds a table. Older snapshots see it as empty, unless it is created by a load, in which case they don't see it.
func (m *Model) Create(t *script.Table, loaded bool) {
	m.advance()
	if m.now.tables[t.ID] = (table{Table: t}); loaded {
		m.redefine(t)
	}
}

// Drop removes a table.
func (m *Model) Drop(id script.ID) {
	m.advance()
	delete(m.now.tables, id)
}

// Alter changes a schema. It returns why a new index is refused. Even a refused index makes the table's open writers conflict.
func (m *Model) Alter(id script.ID, c script.Change) (refusal error) {
	t := m.now.tables[id]
	if c.Action == script.AddIndex {
		refusal = t.refuses(c.Index)
	}
	if m.advance(); refusal == nil {
		t.Table = t.Changed(c)
	}
	m.redefine(t.Table)
	return refusal
}

func (m *Model) redefine(next *script.Table) {
	old, t := m.now.tables[next.ID], table{Table: next, altered: m.now.commits}
	for _, r := range old.records {
		t.records = append(t.records, record{r.key, next.Convert(r.row, old.Table)})
	}
	m.now.tables[t.ID] = t
}

// Expire deletes the expired rows that no transaction has claimed, and returns their number. The claims of every open transaction
// must be known.
func (m *Model) Expire() (deleted int) {
	for _, t := range m.now.tables {
		tx, position := m.Begin(m.now), t.Position(t.Expiry.Column)
		for _, r := range t.records {
			if position < 0 || r.row[position].IsNull() || r.row[position].Int > t.Expiry.Until.UnixMicro() {
				continue
			}
			if tx.claimAll(tx.effects(t.Table, r.key, nil)) == MustPass {
				tx.Write(t.Table, r.key, nil)
				deleted++
			}
		}
		tx.Commit()
	}
	return deleted
}

// SnapshotPending reports whether an open transaction has yet to take its snapshot.
func (m *Model) SnapshotPending() bool { return slices.ContainsFunc(m.open, (*Txn).SnapshotPending) }

// KeyOf returns the key of a row that is about to be written. Hidden keys rise with each call.
func (m *Model) KeyOf(t *script.Table, row script.Row) script.Row {
	if len(t.Key) == 0 {
		m.rowID++
		return script.Row{value.OfInt(m.rowID)}
	}
	return t.Pick(row, t.Key)
}
