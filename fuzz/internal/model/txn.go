package model

import (
	"maps"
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
	erased        []span
	bytes         int
}

// Begin starts a transaction on a snapshot. Given nil, it starts one as Update
// does: that takes its snapshot when it first reads, and claims its writes when it commits.
func (m *Model) Begin(snapshot *Snapshot) *Txn {
	tx := &Txn{m: m, snapshot: snapshot, deferred: snapshot == nil, writes: effects{}, locks: effects{}}
	m.open = append(m.open, tx)
	return tx
}

// Undecided reports whether it has yet to take its snapshot.
func (tx *Txn) Undecided() bool { return tx.snapshot == nil }

// Table returns the schema that it sees. That of a table which is newer than
// its snapshot is nil once it has been changed, since either schema would be right.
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
	if i, found := search(records, key); found && !tx.erases(t.ID, key) {
		return records[i].row
	}
	return nil
}

func (tx *Txn) erases(table script.ID, key script.Row) bool {
	return slices.ContainsFunc(tx.erased, func(s span) bool { return s.has(table, key) })
}

// Scan returns the rows in a range of the key, or of the index with a name.
func (tx *Txn) Scan(t *script.Table, index string, r script.Range) Answer {
	records := tx.applyTo(t.ID, tx.committed(t))
	if x := t.Index(index); x != nil {
		for i := range records {
			records[i].key = t.Pick(records[i].row, x.Columns)
		}
		slices.SortStableFunc(records, func(a, b record) int { return compareKeys(a.key, b.key) })
	}
	var rows []script.Row
	for _, record := range records {
		if spanOf(t.ID, r).has(t.ID, record.key) {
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
func (tx *Txn) Write(t *script.Table, key, row script.Row) { tx.keep(t, tx.effects(t, key, row)) }

func (tx *Txn) keep(t *script.Table, e effects) {
	maps.Copy(tx.writes, e)
	tx.bytes += e.weight(t)
}

// Erase deletes the rows of a range.
func (tx *Txn) Erase(t *script.Table, r script.Range) {
	e, spans := tx.erasure(t, r)
	tx.keep(t, e)
	tx.erased = append(tx.erased, spans...)
}

// Lock claims a key without writing it.
func (tx *Txn) Lock(t *script.Table, key script.Row) { tx.locks.add(t.ID, key, nil) }

// Wrote reports whether the transaction has written to a table.
func (tx *Txn) Wrote(table script.ID) bool {
	return slices.ContainsFunc(append(tx.spans(), tx.erased...), func(s span) bool { return s.space == table })
}

// Commit makes the writes part of every later snapshot.
func (tx *Txn) Commit() {
	defer tx.Rollback()
	if len(tx.writes)+len(tx.erased) == 0 {
		return
	}
	m := tx.m
	m.advance()
	for id, t := range m.now.tables {
		if tx.Wrote(id) {
			t.records = tx.applyTo(id, t.records)
			m.now.tables[id] = t
		}
	}
	spans := tx.erased
	if tx.Large() {
		spans = append(spans, tx.spans()...)
	}
	for _, s := range spans {
		s.commit = m.now.commits
		m.spans = append(m.spans, s)
	}
	for c, r := range tx.touched() {
		m.changed[c] = change{r.key, m.now.commits}
	}
}

// Rollback ends the transaction.
func (tx *Txn) Rollback() {
	tx.m.open = slices.DeleteFunc(tx.m.open, func(other *Txn) bool { return other == tx })
}

// applyTo returns a copy of a table's records, with the transaction's writes.
func (tx *Txn) applyTo(table script.ID, records []record) []record {
	records = slices.DeleteFunc(slices.Clone(records), func(r record) bool { return tx.erases(table, r.key) })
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
