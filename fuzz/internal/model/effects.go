package model

import (
	"errors"
	"slices"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/fuzz/internal/script"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// cell names a key of a table or of an index. Both are called a space.
type cell struct {
	space script.ID
	key   string
}

func cellOf(space script.ID, key script.Row) cell { return cell{space, identity(key)} }

// effects is the cells that some steps write.
type effects map[cell]record

func (e effects) add(space script.ID, key, row script.Row) { e[cellOf(space, key)] = record{key, row} }

// weight returns an upper bound of the memory that the engine counts for the writes.
func (e effects) weight(t *script.Table) (bytes int) {
	const perWrite, perValue = 128, 10
	for _, r := range e {
		bytes += perWrite + perValue*t.Dropped
		for _, v := range slices.Concat(r.key, r.key, r.row) {
			bytes += perValue + len(v.Data)
		}
	}
	return bytes
}

// exclusive reports whether only one row may have some values in an index.
func exclusive(x script.Index, values script.Row) bool {
	return x.Unique && !slices.ContainsFunc(values, value.Value.IsNull)
}

// addEntry adds what a row claims of an index: its values, and its key unless they are exclusive.
func (e effects) addEntry(t *script.Table, x script.Index, r record) {
	if r.row == nil {
		return
	}
	key := t.Pick(r.row, x.Columns)
	stored := slices.Concat(key, key, r.key, r.key, r.key)
	if !exclusive(x, key) {
		key = append(key, r.key...)
	}
	e.add(x.ID, key, stored)
}

// effects returns the cells that a write changes: the row, and the index entries that it adds or removes.
func (tx *Txn) effects(t *script.Table, key, row script.Row) effects {
	e := effects{}
	e.add(t.ID, key, row)
	for _, x := range t.Indexes {
		old := tx.Get(t, key)
		if old == nil || row == nil || compareKeys(t.Pick(old, x.Columns), t.Pick(row, x.Columns)) != 0 {
			e.addEntry(t, x, record{key, old})
			e.addEntry(t, x, record{key, row})
		}
	}
	return e
}

// rangeDeleteEffects returns the cells and the ranges that a range delete writes. It reads the rows to find their index entries, unless it
// deletes the whole table.
func (tx *Txn) rangeDeleteEffects(t *script.Table, r script.Range) (effects, []span) {
	e, spans := effects{}, []span{spanOf(t.ID, r)}
	if !spans[0].overlaps(spans[0]) {
		return nil, nil
	}
	for _, x := range t.Indexes {
		if r.From == nil && r.To == nil {
			spans = append(spans, spanOf(x.ID, r))
			continue
		}
		for _, record := range tx.applyTo(t.ID, tx.committed(t)) {
			if spans[0].has(t.ID, record.key) {
				e.addEntry(t, x, record)
			}
		}
	}
	for c, own := range tx.writes {
		if tx.replaces(c) && slices.ContainsFunc(spans, func(s span) bool { return s.has(c.space, own.key) }) {
			e[c] = record{key: own.key}
		}
	}
	return e, spans
}

// tooLarge reports whether values exceed the limit of an index key. It is inexact within a few bytes of the limit.
func tooLarge(values script.Row) bool {
	const limit = 64 << 10
	return slices.ContainsFunc(values, func(v value.Value) bool { return len(v.Data) > limit })
}

// Refusal returns why the indexes refuse a row, or nil. It may join several reasons.
func (tx *Txn) Refusal(t *script.Table, key, row script.Row) (refusal error) {
	for _, x := range t.Indexes {
		if row == nil {
			break
		}
		values := t.Pick(row, x.Columns)
		if tooLarge(values) {
			refusal = errors.Join(refusal, kivi.ErrTooLarge)
		}
		has := func(other script.Row) bool { return other != nil && compareKeys(t.Pick(other, x.Columns), values) == 0 }
		duplicates := func(r record) bool { return has(r.row) && compareKeys(r.key, key) != 0 && has(tx.Get(t, r.key)) }
		if exclusive(x, values) && (slices.ContainsFunc(tx.committed(t), duplicates) || slices.ContainsFunc(tx.own(t.ID), duplicates)) {
			refusal = errors.Join(refusal, kivi.ErrDuplicateKey)
		}
	}
	return refusal
}

func (tx *Txn) own(space script.ID) (own []record) {
	for c, r := range tx.writes {
		if c.space == space {
			own = append(own, r)
		}
	}
	return own
}

// refuses returns why the rows can't have an index, or nil.
func (t table) refuses(x script.Index) error {
	entries := effects{}
	var large, duplicate error
	for _, r := range t.records {
		if entries.addEntry(t.Table, x, r); tooLarge(t.Pick(r.row, x.Columns)) {
			large = kivi.ErrTooLarge
		}
	}
	if len(entries) < len(t.records) {
		duplicate = kivi.ErrDuplicateKey
	}
	return errors.Join(large, duplicate)
}
