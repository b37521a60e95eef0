// Package model says what KiVi must answer. It is snapshot isolation at its
// plainest: a table is a sorted slice, a snapshot is a copy of the tables, and
// a query is a loop. It knows nothing of trees, partitions, nodes or disks,
// since none of those may change an answer.
package model

import (
	"maps"
	"slices"

	"github.com/kivi-engine/kivi/internal/script"
	"github.com/kivi-engine/kivi/internal/value"
)

// Model is a database. Use it from one goroutine.
type Model struct {
	leeway Leeway
	now    *Snapshot
	open   []*Txn
	// changed has the number of the last commit of each key.
	changed map[cell]int
	// spans has the key ranges of the large commits.
	spans []span
	rowID int64
}

// Snapshot is the tables after so many commits. It never changes.
type Snapshot struct {
	commits int
	tables  map[*script.Table][]record
}

// record is a key and its row. Among a transaction's writes, a nil row is a delete.
type record struct{ key, row script.Row }

// cell names a key of a table.
type cell struct {
	table *script.Table
	key   string
}

func cellOf(t *script.Table, key script.Row) cell { return cell{t, identity(key)} }

// New returns a database in which every table is empty.
func New(leeway Leeway) *Model {
	return &Model{leeway: leeway, now: &Snapshot{tables: map[*script.Table][]record{}}, changed: map[cell]int{}}
}

// Now returns the snapshot of all commits so far.
func (m *Model) Now() *Snapshot { return m.now }

// Undecided reports whether an open transaction has yet to take its snapshot.
func (m *Model) Undecided() bool {
	return slices.ContainsFunc(m.open, func(tx *Txn) bool { return tx.snapshot == nil })
}

// KeyOf returns the key of a row that is about to be written. Hidden keys rise with each call.
func (m *Model) KeyOf(t *script.Table, row script.Row) (key script.Row) {
	if len(t.KeyColumns) == 0 {
		m.rowID++
		return script.Row{value.OfInt(m.rowID)}
	}
	for _, column := range t.KeyColumns {
		key = append(key, row[column])
	}
	return key
}

// Txn is a transaction.
type Txn struct {
	m *Model
	// snapshot is nil until a deferred transaction reads.
	snapshot *Snapshot
	deferred bool
	writes   map[cell]record
	locks    map[cell]record
	bytes    int
}

// Begin starts a transaction on a snapshot. Given nil, it starts one as Update
// does: that takes its snapshot when it first reads, and claims its writes when it commits.
func (m *Model) Begin(snapshot *Snapshot) *Txn {
	tx := &Txn{m: m, snapshot: snapshot, deferred: snapshot == nil, writes: map[cell]record{}, locks: map[cell]record{}}
	m.open = append(m.open, tx)
	return tx
}

func (tx *Txn) committed(t *script.Table) []record {
	if tx.snapshot == nil {
		tx.snapshot = tx.m.now
	}
	return tx.snapshot.tables[t]
}

// Get returns the row with a key, or nil.
func (tx *Txn) Get(t *script.Table, key script.Row) script.Row {
	records := tx.committed(t)
	if own, written := tx.writes[cellOf(t, key)]; written {
		return own.row
	}
	if i, found := search(records, key); found {
		return records[i].row
	}
	return nil
}

// Scan returns the rows in a range.
func (tx *Txn) Scan(t *script.Table, r script.Range) Answer {
	var rows []script.Row
	for _, record := range tx.applyTo(t, tx.committed(t)) {
		if compareKeys(record.key, r.From) >= 0 && (r.To == nil || compareKeys(record.key, r.To) < 0) {
			rows = append(rows, record.row)
		}
	}
	if r.Reverse {
		slices.Reverse(rows)
	}
	if r.Limit > 0 {
		rows = rows[:min(r.Limit, len(rows))]
	}
	return Answer{Rows: rows}
}

// Write puts a row, or with nil deletes it.
func (tx *Txn) Write(t *script.Table, key, row script.Row) {
	tx.writes[cellOf(t, key)] = record{key, row}
	tx.bytes += weight(key, row)
}

// Lock claims a key without writing it.
func (tx *Txn) Lock(t *script.Table, key script.Row) { tx.locks[cellOf(t, key)] = record{key: key} }

// Wrote reports whether the transaction has written to a table.
func (tx *Txn) Wrote(t *script.Table) bool {
	return slices.ContainsFunc(tx.spans(), func(s span) bool { return s.table == t })
}

// Commit makes the writes part of every later snapshot.
func (tx *Txn) Commit() {
	defer tx.Rollback()
	if len(tx.writes) == 0 {
		return
	}
	m := tx.m
	m.now = &Snapshot{m.now.commits + 1, maps.Clone(m.now.tables)}
	for _, s := range tx.spans() {
		m.now.tables[s.table] = tx.applyTo(s.table, m.now.tables[s.table])
		if s.commit = m.now.commits; tx.Large() {
			m.spans = append(m.spans, s)
		}
	}
	for c := range tx.touched() {
		m.changed[c] = m.now.commits
	}
}

// Rollback ends the transaction.
func (tx *Txn) Rollback() {
	tx.m.open = slices.DeleteFunc(tx.m.open, func(other *Txn) bool { return other == tx })
}

// applyTo returns a copy of a table's records, with the transaction's writes.
func (tx *Txn) applyTo(t *script.Table, records []record) []record {
	records = slices.Clone(records)
	for c, write := range tx.writes {
		if c.table != t {
			continue
		}
		i, found := search(records, write.key)
		if found {
			records = slices.Delete(records, i, i+1)
		}
		if write.row != nil {
			records = slices.Insert(records, i, write)
		}
	}
	return records
}

func search(records []record, key script.Row) (int, bool) {
	return slices.BinarySearchFunc(records, key, func(r record, key script.Row) int { return compareKeys(r.key, key) })
}
