package ownership

import (
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

const (
	// largestRow bounds the rows that are kept.
	largestRow = 4 << 10
	// entryBytes is what a row costs besides its key and data, here and at its conflict manager.
	entryBytes = 256
)

// Change is a row as a commit leaves it.
type Change struct {
	Name lock.Name
	Row  Row
	// Wanted says that the transaction has locked the row at its conflict manager, and that the node should become its owner.
	Wanted bool
}

func (c Change) bytes() int64 { return int64(entryBytes + 2*len(c.Name.Key) + len(c.Row.Data)) }

// Prepare is called before a commit, and returns the keys that the node will own. It locks them here, because their conflict managers name
// this node as the owner as soon as the commit has passed.
func (r *Rows) Prepare(txn conflict.ID, since layout.Revision, changes []Change) (owns lock.Spans) {
	r.mu.Lock()
	defer r.mu.Unlock()
	defer r.locks.Finishing(txn)
	for _, c := range changes {
		if !c.Wanted || txn.Epoch != r.epoch || len(c.Row.Data) > largestRow {
			continue
		}
		if r.bytes+c.bytes() > r.budget {
			r.full = true
			continue
		}
		span := c.Name.Span()
		request := lock.Request[conflict.ID]{Txn: txn, Age: backend.Optimistic, Mode: lock.Exclusive, Spans: lock.Spans(nil).Append(span)}
		if r.locks.Probe(request).Verdict != lock.Granted {
			continue
		}
		if old := r.entries[c.Name]; old != nil {
			r.revoke(span, old)
			r.drop(c.Name, old)
		}
		r.locks.Ask(request)
		r.entries[c.Name], r.bytes = &entry{holder: txn, since: since, bytes: c.bytes()}, r.bytes+c.bytes()
		owns = owns.Append(span)
	}
	return owns
}

// Conclude is called after the commit, and ends the transaction's locks. The timestamp is zero if the commit has failed or may have.
func (r *Rows) Conclude(txn conflict.ID, commit mvcc.Timestamp, changes []Change) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, c := range changes {
		e, span := r.entries[c.Name], c.Name.Span()
		if e == nil || !r.locks.Holds(txn, lock.Exclusive, span) {
			continue
		}
		if grown := c.bytes() - e.bytes; commit != 0 && len(c.Row.Data) <= largestRow && r.bytes+grown <= r.budget {
			e.Copy, e.bytes, r.bytes = Copy{&c.Row, commit}, c.bytes(), r.bytes+grown
		} else {
			e.outdated = true
			r.revoke(span, e)
		}
	}
	r.locks.Release(txn)
	r.wake()
}
