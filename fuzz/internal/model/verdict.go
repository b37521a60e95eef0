package model

import (
	"maps"
	"slices"

	"github.com/kivi-engine/kivi/fuzz/internal/script"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// Verdict says whether a call gives ErrConflict. When several verdicts apply, the greatest holds.
type Verdict int

// MayConflict arises only from a Tolerance.
const (
	MustPass Verdict = iota
	MayConflict
	MustConflict
)

// Tolerance says when the engine may report a false conflict, or report a true conflict only at the commit. It may never miss one.
type Tolerance struct {
	// SpillBytes is the size from which a transaction is staged on disk, and is checked by its key ranges instead of its keys.
	SpillBytes int
	// LimitedMemory says that the conflict manager may lack the memory to remember every key.
	LimitedMemory bool
}

// change is the last commit of a key.
type change struct {
	key    script.Row
	commit int
	// replaced is the last commit that was not an add, and adds has those since.
	replaced int
	adds     []committedAdd
}

// span is a range of keys in a space. A nil bound is open.
type span struct {
	space    script.ID
	from, to script.Row
	// verdict applies to a transaction that writes in the span, and whose snapshot is older than the span's commit.
	verdict Verdict
	commit  int
}

func spanOf(space script.ID, r script.Range) span {
	return span{space: space, from: r.From, to: r.To, verdict: MustConflict}
}

// between returns the smallest span that contains both keys.
func between(space script.ID, least, greatest script.Row) span {
	return span{space: space, from: least, to: append(slices.Clip(greatest), value.Value{}), verdict: MayConflict}
}

func (s span) endsAfter(key script.Row) bool { return s.to == nil || compareKeys(key, s.to) < 0 }

func (s span) has(space script.ID, key script.Row) bool {
	return s.space == space && compareKeys(key, s.from) >= 0 && s.endsAfter(key)
}

func (s span) overlaps(other span) bool {
	return s.space == other.space && s.endsAfter(other.from) && other.endsAfter(s.from)
}

// spans returns the bounds of the writes to each space.
func (tx *Txn) spans() (spans []span) {
	for c, write := range tx.writes {
		switch i := slices.IndexFunc(spans, func(s span) bool { return s.space == c.space }); {
		case i < 0:
			spans = append(spans, between(c.space, write.key, write.key))
		case compareKeys(write.key, spans[i].from) < 0:
			spans[i].from = write.key
		case !spans[i].endsAfter(write.key):
			spans[i] = between(c.space, spans[i].from, write.key)
		}
	}
	return spans
}

// Large reports whether the transaction may have been staged on disk.
func (tx *Txn) Large() bool { return tx.bytes >= tx.m.tolerance.SpillBytes }

// BeginLoad starts the transaction of a bulk load, which may be checked by its key ranges whatever its size.
func (m *Model) BeginLoad() *Txn {
	tx := m.Begin(nil)
	tx.bytes = m.tolerance.SpillBytes
	return tx
}

// touched returns the keys that the transaction has written or locked.
func (tx *Txn) touched() effects {
	touched := maps.Clone(tx.locks)
	maps.Copy(touched, tx.writes)
	return touched
}

// WriteVerdict judges a write that is about to be made.
func (tx *Txn) WriteVerdict(t *script.Table, key, row script.Row) Verdict {
	return tx.immediateVerdict(t, tx.effects(t, key, row))
}

// DeleteRangeVerdict judges a range delete that is about to be made. The range itself is claimed at the commit.
func (tx *Txn) DeleteRangeVerdict(t *script.Table, r script.Range) Verdict {
	e, _ := tx.rangeDeleteEffects(t, r)
	return tx.immediateVerdict(t, e)
}

func (tx *Txn) immediateVerdict(t *script.Table, e effects) Verdict {
	switch verdict := tx.claimAll(e); {
	case tx.deferred:
		return MustPass
	case tx.bytes+e.weight(t) >= tx.m.tolerance.SpillBytes:
		return min(verdict, MayConflict)
	default:
		return verdict
	}
}

// LockVerdict judges a GetForUpdate.
func (tx *Txn) LockVerdict(t *script.Table, key script.Row) Verdict {
	tx.committed(t)
	return tx.claim(cellOf(t.ID, key), key)
}

// CommitVerdict judges a commit.
func (tx *Txn) CommitVerdict() Verdict {
	if len(tx.writes)+len(tx.deletedRanges) == 0 {
		return MustPass
	}
	for id, t := range tx.m.now.tables {
		if tx.missed(t.altered) && tx.Wrote(id) {
			return MustConflict
		}
	}
	verdict := MustPass
	for c, r := range tx.touched() {
		if tx.commutes(c) {
			verdict = max(verdict, tx.claimToAdd(c, r))
		} else {
			verdict = max(verdict, tx.claim(c, r.key))
		}
	}
	for _, s := range tx.deletedRanges {
		verdict = max(verdict, tx.claimSpan(s))
	}
	for _, s := range tx.spans() {
		if tx.Large() {
			verdict = max(verdict, min(tx.missedSpans(s), MayConflict))
		}
	}
	return verdict
}

func (tx *Txn) claimAll(e effects) (verdict Verdict) {
	for c, r := range e {
		verdict = max(verdict, tx.claim(c, r.key))
	}
	return verdict
}

// claim is the rule that the first updater wins: a key is lost to a commit that
// the snapshot does not include, and to an open transaction that has claimed it.
func (tx *Txn) claim(c cell, key script.Row) Verdict {
	if tx.missed(tx.m.changed[c].commit) {
		return MustConflict
	}
	return tx.contested(c, key)
}

// contested judges a key against the committed ranges and the claims of the open transactions.
func (tx *Txn) contested(c cell, key script.Row) Verdict {
	verdict := tx.missedSpans(between(c.space, key, key))
	for _, other := range tx.m.open {
		if other != tx {
			verdict = max(verdict, other.holds(c))
		}
	}
	return verdict
}

// claimSpan is claim for every key of a range.
func (tx *Txn) claimSpan(s span) Verdict {
	for c, last := range tx.m.changed {
		if tx.missed(last.commit) && s.has(c.space, last.key) {
			return MustConflict
		}
	}
	verdict := tx.missedSpans(s)
	for _, other := range tx.m.open {
		claimed := other.touched()
		maps.Copy(claimed, other.undone)
		for c, r := range claimed {
			if other != tx && s.has(c.space, r.key) {
				verdict = max(verdict, other.holds(c))
			}
		}
	}
	return verdict
}

// holds returns the verdict on another transaction that writes the key while tx is open.
func (tx *Txn) holds(c cell) Verdict {
	_, locked := tx.locks[c]
	// An add claims nothing, unless a large transaction has made it an ordinary write.
	written := tx.replaces(c) || tx.added[c] != nil && tx.Large()
	switch _, undone := tx.undone[c]; {
	case locked:
		return MustConflict
	case undone && !written:
		return MayConflict
	case !written || tx.deferred:
		return MustPass
	case tx.Large():
		return MayConflict
	default:
		return MustConflict
	}
}

// missed reports whether a commit came after the snapshot. A transaction without a snapshot has missed nothing.
func (tx *Txn) missed(commit int) bool { return tx.snapshot != nil && commit > tx.snapshot.commits }

// missedSpans judges a range against the commits of which only the key ranges are known.
func (tx *Txn) missedSpans(s span) (verdict Verdict) {
	if tx.m.tolerance.LimitedMemory && tx.missed(tx.m.now.commits) {
		verdict = MayConflict
	}
	for _, other := range slices.Backward(tx.m.spans) {
		if !tx.missed(other.commit) {
			break
		}
		if other.overlaps(s) {
			verdict = max(verdict, other.verdict)
		}
	}
	return verdict
}
