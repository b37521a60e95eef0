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
