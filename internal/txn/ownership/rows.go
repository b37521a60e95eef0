// Package ownership lets a node keep the rows that its Locking transactions have changed, with their locks, so that later transactions lock
// and read them without a message. Start at [Rows]. It follows "Towards a Non-2PC Transaction Management in Distributed Database Systems"
// by Lin, Chang, Chen, Ooi, Tan and Wang, whose four messages are:
//
//   - the request, a [conflict.Ask] to the row's conflict manager, which locks the row there and names its owner
//   - the [Transfer] to that owner
//   - the response, a [Handover]
//   - the inform, which is [conflict.Claim.Owns] in the new owner's commit
//
// An owned row is only a copy: commits are checked, logged and applied like any other. A node uses the copy only while the conflict manager
// has its ownership record, and any other transaction that finds the record must ask the node first.
//
// Ownership records do not move with their buckets. A node stops using its rows when it hears that a move of buckets has begun, and the
// move outlasts every transaction that began before then. The former conflict manager is asked too until the move ends, so its records
// still guard those transactions. Nodes are not told of the end in advance, so a row that is handed over during a move is read again from
// its partition.
package ownership

import (
	"sync"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// Row is a copy of a row's newest version. Its data must not be changed.
type Row struct {
	// Data is empty if the row has been deleted.
	Data       []byte            `cbor:"1,keyasint,omitempty"`
	Generation schema.Generation `cbor:"2,keyasint,omitempty"`
}

// Copy is what the owner of a row gives to a transaction that locks it.
type Copy struct {
	// Row is nil if it must be read from its partition.
	Row *Row `cbor:"1,keyasint,omitempty"`
	// Last is at or above the owner's last commit of the row.
	Last mvcc.Timestamp `cbor:"2,keyasint,omitempty"`
}

type entry struct {
	Copy
	// holder identifies the ownership record, which is valid while layout.Buckets.Since equals since.
	holder conflict.ID
	since  layout.Revision
	// A revoked entry takes no new locks, and is dropped once the old ones have ended. An outdated entry never gives out its row again.
	revoked, outdated bool
	// idle counts the reviews since its last use.
	idle  int
	bytes int64
}

// Rows is the rows that a node owns. It is safe for many goroutines.
type Rows struct {
	budget int64

	mu      sync.Mutex
	epoch   layout.Epoch
	entries map[lock.Name]*entry
	bytes   int64
	locks   lock.Table[conflict.ID]
	// granted is the last timestamp that the node has given to a commit.
	granted mvcc.Timestamp
	// ceded has the records of dropped rows whose conflict managers have yet to be told.
	ceded []conflict.OwnershipRecord
	// full says that a row has been turned away for lack of memory since the last review.
	full bool
	// released wakes the transfers that wait for locks to end.
	released wait.Signal
}

// New returns an empty set that keeps about budget bytes of rows.
func New(budget int64) *Rows { return &Rows{budget: budget, entries: map[lock.Name]*entry{}} }

// Reset starts an epoch, or with zero ends one. The conflict managers drop the records of an ended epoch by themselves.
func (r *Rows) Reset(epoch layout.Epoch) {
	r.mu.Lock()
	defer r.mu.Unlock()
	clear(r.entries)
	r.epoch, r.bytes, r.ceded = epoch, 0, nil
	r.locks.ReleaseAll(func(conflict.ID) bool { return true })
	r.wake()
}

// Granted notes a timestamp that the node has given to a commit. It must be called before that commit is checked.
func (r *Rows) Granted(commit mvcc.Timestamp) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.granted = max(r.granted, commit)
}

// Lock asks for the lock on one key for a transaction of this node, if the node owns the row under the current buckets.
func (r *Rows) Lock(request lock.Request[conflict.ID], span lock.Span, since layout.Revision) (_ Copy, _ lock.Answer, owned bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	defer r.locks.WakeWaiters()
	e := r.entries[span.Name()]
	if e == nil || request.Txn.Epoch != r.epoch {
		return Copy{}, lock.Answer{}, false
	}
	e.idle = 0
	if e.since != since {
		r.revoke(span, e)
	}
	// A lock that was granted to a waiter before the row was revoked is still valid.
	if e.revoked && !r.locks.Holds(request.Txn, request.Mode, span) {
		return Copy{}, lock.Answer{}, false
	}
	return r.copyOf(e), r.locks.Ask(request), true
}

func (r *Rows) copyOf(e *entry) Copy {
	if e == nil || e.outdated {
		return Copy{Last: r.granted}
	}
	return e.Copy
}

// revoke stops new locks on a row, and wakes its waiters, which then ask its conflict manager.
func (r *Rows) revoke(span lock.Span, e *entry) {
	if !e.revoked {
		e.revoked = true
		r.locks.Dismiss(span)
	}
}

// Release ends a transaction's locks.
func (r *Rows) Release(txn conflict.ID) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.locks.Release(txn)
	r.wake()
}

func (r *Rows) wake() {
	r.locks.WakeWaiters()
	r.released.Notify()
}

// Count returns the number of rows.
func (r *Rows) Count() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.entries)
}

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
