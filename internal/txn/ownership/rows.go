// Package ownership keeps the rows that a node's Locking transactions have changed, with their locks, so that the next
// ones need no messages for either. It follows "Towards a Non-2PC Transaction Management in Distributed Database
// Systems" by Lin, Chang, Chen, Ooi, Tan and Wang. Its four messages are:
//
//   - the request, a [conflict.Ask] to the bucket's manager, which locks the row there and names its owner
//   - the [Transfer] to that owner
//   - the response, a [Handover]
//   - the inform, which is the Keeps of the new owner's commit
//
// A row here is only a copy: commits are checked, logged and applied like any other. A node uses
// it only while the manager has its deed, and whoever else finds that deed must ask the node first.
//
// Deeds do not move with their buckets. A node stops using its rows when it hears that a move has begun, and
// the move outlasts every transaction that began before it heard. Until the end, the former manager is asked too, so its
// deeds still guard those transactions. But the end comes unannounced, so no row that is handed over during a move is trusted.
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

// Row is a copy of a row's newest version. Nobody changes its data.
type Row struct {
	// Data is empty if the row has been deleted.
	Data       []byte            `cbor:"1,keyasint,omitempty"`
	Generation schema.Generation `cbor:"2,keyasint,omitempty"`
}

// Copy is what comes with a lock.
type Copy struct {
	// Row is nil if it must be read from its partition.
	Row *Row `cbor:"1,keyasint,omitempty"`
	// Last is at or above the last commit that the owner has made of it.
	Last mvcc.Timestamp `cbor:"2,keyasint,omitempty"`
}

type entry struct {
	Copy
	// holder is that of its deed, and since the layout.Buckets.Since for which that holds.
	holder conflict.ID
	since  layout.Revision
	// lapsed says that it takes no new locks, and goes once the old ones have ended. outdated says that it never has a row again.
	lapsed, outdated bool
	// idle counts the reviews since its last use.
	idle  int
	bytes int64
}

// Rows is what a node owns. It is safe for many goroutines.
type Rows struct {
	budget int64

	mu      sync.Mutex
	epoch   layout.Epoch
	entries map[lock.Name]*entry
	bytes   int64
	locks   lock.Table[conflict.ID]
	// granted is the last timestamp that the node has given to a commit.
	granted mvcc.Timestamp
	// ceded has the deeds that their managers are still to be told of.
	ceded []conflict.OwnershipRecord
	// crowded says that a row has found no room since the last review.
	crowded bool
	// released wakes the transfers that wait for locks to end.
	released wait.Signal
}

// New returns room for rows of about so many bytes.
func New(budget int64) *Rows { return &Rows{budget: budget, entries: map[lock.Name]*entry{}} }

// Reset starts an epoch, or with zero ends one. The managers void the deeds of an ended epoch by themselves.
func (r *Rows) Reset(epoch layout.Epoch) {
	r.mu.Lock()
	defer r.mu.Unlock()
	clear(r.entries)
	r.epoch, r.bytes, r.ceded = epoch, 0, nil
	r.locks.ReleaseAll(func(conflict.ID) bool { return true })
	r.wake()
}

// Granted notes a timestamp that the node has given to a commit, before that is checked.
func (r *Rows) Granted(commit mvcc.Timestamp) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.granted = max(r.granted, commit)
}

// Lock asks for one key on behalf of a transaction of this node, if the node owns that under the current buckets.
func (r *Rows) Lock(request lock.Request[conflict.ID], w mvcc.Write, since layout.Revision) (_ Copy, _ lock.Answer, owned bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	defer r.locks.Settle()
	e := r.entries[lock.NameOf(w)]
	if e == nil || request.Txn.Epoch != r.epoch {
		return Copy{}, lock.Answer{}, false
	}
	e.idle = 0
	if e.since != since {
		r.lapse(w, e)
	}
	// A lock that was handed to a waiter before the row lapsed is as good as any.
	if e.lapsed && !r.locks.Holds(request.Txn, request.Mode, w) {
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

// lapse sends those who wait here for a row to its manager.
func (r *Rows) lapse(w mvcc.Write, e *entry) {
	if !e.lapsed {
		e.lapsed = true
		r.locks.Dismiss(w)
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
	r.locks.Settle()
	r.released.Notify()
}

// Count returns the number of rows.
func (r *Rows) Count() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.entries)
}
