package model

import (
	"slices"

	"github.com/kivi-engine/kivi/fuzz/internal/script"
)

// Txn is a transaction. Its methods take a table as Table returns it.
type Txn struct {
	m *Model
	// snapshot is nil until a deferred transaction reads.
	snapshot *Snapshot
	deferred bool
	// writes has the entries of indexes too, which matter only for conflicts.
	writes, locks effects
	// added has the amounts of those writes that are only adds.
	added map[cell]amounts
	// undone has the keys of failed statements, which may still be claimed.
	undone        effects
	deletedRanges []span
	bytes         int
}

// Begin starts a transaction on a snapshot. Given nil, it starts a deferred transaction, as Update does, which takes its snapshot at its
// first read and claims its writes at its commit.
func (m *Model) Begin(snapshot *Snapshot) *Txn {
	tx := &Txn{m: m, snapshot: snapshot, deferred: snapshot == nil, writes: effects{}, locks: effects{}, undone: effects{}, added: map[cell]amounts{}}
	m.open = append(m.open, tx)
	return tx
}

// SnapshotPending reports whether the transaction has yet to take its snapshot.
func (tx *Txn) SnapshotPending() bool { return tx.snapshot == nil }

// Table returns the schema that the transaction sees. It returns nil for a table that was created after the snapshot and then altered,
// since either schema would be right.
func (tx *Txn) Table(id script.ID) *script.Table {
	now := tx.m.now.tables[id]
	if tx.snapshot != nil && (now.altered > 0 || tx.snapshot.tables[id].Table != nil) {
		return tx.snapshot.tables[id].Table
	}
	return now.Table
}

func (tx *Txn) committed(t *script.Table) []record {
	if tx.snapshot == nil {
		tx.snapshot = tx.m.now
	}
	return tx.snapshot.tables[t.ID].records
}

// Get returns the row with a key, or nil.
func (tx *Txn) Get(t *script.Table, key script.Row) script.Row {
	records := tx.committed(t)
	if own, written := tx.writes[cellOf(t.ID, key)]; written {
		return own.row
	}
	if i, found := search(records, key); found && !tx.deletesKey(t.ID, key) {
		return records[i].row
	}
	return nil
}

func (tx *Txn) deletesKey(table script.ID, key script.Row) bool {
	return slices.ContainsFunc(tx.deletedRanges, func(s span) bool { return s.has(table, key) })
}

// Write puts a row, or with nil deletes it.
func (tx *Txn) Write(t *script.Table, key, row script.Row) { tx.keep(t, tx.effects(t, key, row)) }

func (tx *Txn) keep(t *script.Table, e effects) {
	for c, r := range e {
		tx.writes[c] = r
		delete(tx.added, c)
	}
	tx.bytes += e.weight(t)
}

// DeleteRange deletes the rows of a range.
func (tx *Txn) DeleteRange(t *script.Table, r script.Range) {
	e, spans := tx.rangeDeleteEffects(t, r)
	tx.keep(t, e)
	tx.deletedRanges = append(tx.deletedRanges, spans...)
	for c := range tx.added {
		if tx.deletesKey(c.space, tx.writes[c].key) {
			delete(tx.added, c)
			delete(tx.writes, c)
		}
	}
}

// Lock claims a key without writing it.
func (tx *Txn) Lock(t *script.Table, key script.Row) { tx.locks.add(t.ID, key, nil) }

// Wrote reports whether the transaction has written to a table.
func (tx *Txn) Wrote(table script.ID) bool {
	return slices.ContainsFunc(append(tx.spans(), tx.deletedRanges...), func(s span) bool { return s.space == table })
}

// Commit makes the writes part of every later snapshot. It returns the number of rows to which both it and a concurrent commit have added.
func (tx *Txn) Commit() (shared int) {
	defer tx.Rollback()
	if len(tx.writes)+len(tx.deletedRanges) == 0 {
		return 0
	}
	m, shared := tx.m, tx.rebase()
	m.advance()
	for id, t := range m.now.tables {
		if tx.Wrote(id) {
			t.records = tx.applyTo(id, t.records)
			m.now.tables[id] = t
		}
	}
	spans := tx.deletedRanges
	if tx.Large() {
		spans = append(spans, tx.spans()...)
	}
	for c, r := range tx.undone {
		spans = append(spans, between(c.space, r.key, r.key))
	}
	for _, s := range spans {
		s.commit = m.now.commits
		m.spans = append(m.spans, s)
	}
	for c, r := range tx.touched() {
		next := change{key: r.key, commit: m.now.commits, replaced: m.now.commits}
		if last := m.changed[c]; tx.commutes(c) {
			next.replaced, next.adds = last.replaced, append(last.adds, committedAdd{tx.added[c], next.commit})
		}
		m.changed[c] = next
	}
	return shared
}

// Rollback ends the transaction.
func (tx *Txn) Rollback() {
	tx.m.open = slices.DeleteFunc(tx.m.open, func(other *Txn) bool { return other == tx })
}

// applyTo returns a copy of a table's records, with the transaction's writes.
func (tx *Txn) applyTo(table script.ID, records []record) []record {
	records = slices.DeleteFunc(slices.Clone(records), func(r record) bool { return tx.deletesKey(table, r.key) })
	for c, write := range tx.writes {
		if c.space != table {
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
