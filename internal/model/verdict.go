package model

import (
	"maps"
	"slices"

	"github.com/kivi-engine/kivi/internal/script"
)

// Verdict says whether a call gives ErrConflict. Of two reasons, the greater verdict holds.
type Verdict int

// May arises only from a Leeway.
const (
	MustPass Verdict = iota
	MayConflict
	MustConflict
)

// Leeway is where the engine may see a conflict that is none, or see a true one only at the commit.
// Nothing lets it miss one.
type Leeway struct {
	// SpillBytes is the size from which a transaction is staged on disk, and is known by its key ranges.
	SpillBytes int
	// Forgetful says that the conflict manager may lack the memory for every key.
	Forgetful bool
}

// span is the least and greatest key that a transaction wrote to a table.
type span struct {
	table           *script.Table
	least, greatest script.Row
	commit          int
}

func (s span) overlaps(other span) bool {
	return s.table == other.table && compareKeys(s.least, other.greatest) <= 0 && compareKeys(other.least, s.greatest) <= 0
}

func (tx *Txn) spans() (spans []span) {
	for c, write := range tx.writes {
		i := slices.IndexFunc(spans, func(s span) bool { return s.table == c.table })
		switch {
		case i < 0:
			spans = append(spans, span{table: c.table, least: write.key, greatest: write.key})
		case compareKeys(write.key, spans[i].least) < 0:
			spans[i].least = write.key
		case compareKeys(write.key, spans[i].greatest) > 0:
			spans[i].greatest = write.key
		}
	}
	return spans
}

// weight is at least the memory that the engine counts for a write.
func weight(key, row script.Row) int {
	const perWrite, perValue = 128, 10
	bytes := perWrite
	for _, v := range slices.Concat(key, key, row) {
		bytes += perValue + len(v.Data)
	}
	return bytes
}

// Large reports whether the transaction may have been staged on disk.
func (tx *Txn) Large() bool { return tx.bytes >= tx.m.leeway.SpillBytes }

// touched returns the keys that the transaction has written or locked.
func (tx *Txn) touched() map[cell]record {
	touched := maps.Clone(tx.locks)
	maps.Copy(touched, tx.writes)
	return touched
}

// WriteVerdict judges a write that is about to be made.
func (tx *Txn) WriteVerdict(t *script.Table, key, row script.Row) Verdict {
	switch verdict := tx.claim(cellOf(t, key), key); {
	case tx.deferred:
		return MustPass
	case tx.bytes+weight(key, row) >= tx.m.leeway.SpillBytes:
		return min(verdict, MayConflict)
	default:
		return verdict
	}
}

// LockVerdict judges a GetForUpdate.
func (tx *Txn) LockVerdict(t *script.Table, key script.Row) Verdict {
	tx.committed(t)
	return tx.claim(cellOf(t, key), key)
}

// CommitVerdict judges a commit.
func (tx *Txn) CommitVerdict() (verdict Verdict) {
	if len(tx.writes) == 0 {
		return MustPass
	}
	for c, r := range tx.touched() {
		verdict = max(verdict, tx.claim(c, r.key))
	}
	if tx.Large() && slices.ContainsFunc(tx.spans(), tx.missedLarge) {
		verdict = max(verdict, MayConflict)
	}
	return verdict
}

// claim is the rule that the first updater wins: a key is lost to a commit that
// the snapshot does not include, and to an open transaction that has claimed it.
func (tx *Txn) claim(c cell, key script.Row) (verdict Verdict) {
	if tx.missed(tx.m.changed[c]) {
		return MustConflict
	}
	for _, other := range tx.m.open {
		if other != tx {
			verdict = max(verdict, other.holds(c))
		}
	}
	if tx.m.leeway.Forgetful && tx.missed(tx.m.now.commits) || tx.missedLarge(span{table: c.table, least: key, greatest: key}) {
		verdict = max(verdict, MayConflict)
	}
	return verdict
}

// holds returns the verdict on others who want a key.
func (tx *Txn) holds(c cell) Verdict {
	_, locked := tx.locks[c]
	_, written := tx.writes[c]
	switch {
	case locked:
		return MustConflict
	case !written || tx.deferred:
		return MustPass
	case tx.Large():
		return MayConflict
	default:
		return MustConflict
	}
}

// missed reports whether a commit came after the snapshot. One who has read nothing has missed nothing.
func (tx *Txn) missed(commit int) bool { return tx.snapshot != nil && commit > tx.snapshot.commits }

func (tx *Txn) missedLarge(s span) bool {
	return slices.ContainsFunc(tx.m.spans, func(large span) bool { return tx.missed(large.commit) && large.overlaps(s) })
}
