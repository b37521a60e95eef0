package conflict

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// Checker is a node's conflict manager, as a transaction calls it. A call names the layout revision by which it was routed.
type Checker interface {
	// Claim returns nil if the claim is granted.
	Claim(ctx context.Context, revision layout.Revision, claim Claim) (*Conflict, error)
	// Pick claims or locks the first free keys of a list.
	Pick(ctx context.Context, revision layout.Revision, pick Pick) (Picked, error)
	// Fence claims the ranges of a large transaction.
	Fence(ctx context.Context, revision layout.Revision, fence Fence) (Fenced, error)
	// Lock asks for locks, and waits for them no longer than PollTime. It waits up to twice as long for a turn.
	Lock(ctx context.Context, revision layout.Revision, ask Ask) (Locks, error)
	Release(ctx context.Context, txn ID) error
	// Cede says that the owners of some rows have given them up.
	Cede(ctx context.Context, ceded []OwnershipRecord) error
	// Commit checks a group of commits, and returns nil for each that passes.
	Commit(ctx context.Context, revision layout.Revision, claims []Claim) ([]*Conflict, error)
	// Retract takes back a commit that has passed here, and has been refused elsewhere.
	Retract(ctx context.Context, commit mvcc.Timestamp) error
}

var errRestarted = fmt.Errorf("%w: the node of a conflict bucket has restarted", errs.ErrFenced)

// Local is the Checker on this node. It guards a Manager with a mutex, and refuses calls that depend on what it knew before a restart.
type Local struct {
	self        layout.NodeID
	incarnation layout.Incarnation
	layouts     *layout.Keeper

	mu      sync.Mutex
	manager *Manager
	// swept is the last revision for which the claims of ended epochs have been released.
	swept layout.Revision
}

// NewLocal returns the checker for one incarnation of a node.
func NewLocal(self layout.NodeID, incarnation layout.Incarnation, layouts *layout.Keeper, memoryBytes int64) *Local {
	return &Local{self: self, incarnation: incarnation, layouts: layouts, manager: NewManager(memoryBytes)}
}

// with runs act under the mutex, unless the epoch of txn has ended. txn may be zero.
func (c *Local) with(ctx context.Context, revision layout.Revision, txn ID, act func()) error {
	if _, err := c.layouts.Reach(ctx, revision); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	defer c.manager.wakeWaiters()
	c.manager.expireTurns(time.Now)
	l := c.layouts.Current()
	ended := func(txn ID) bool { return l.Clustered && (txn.Epoch == 0 || l.Node(txn.Node).Epoch != txn.Epoch) }
	if c.swept != l.Revision {
		c.swept = l.Revision
		c.manager.ReleaseAll(ended)
		c.manager.owners.sweep(c.self, l.Buckets, ended)
	}
	switch {
	case !l.Trusts(c.self, c.incarnation, revision):
		return errRestarted
	case txn != ID{} && ended(txn):
		return errs.ErrFenced
	}
	act()
	return nil
}

// Claim implements Checker.
func (c *Local) Claim(ctx context.Context, revision layout.Revision, claim Claim) (conflict *Conflict, err error) {
	err = c.with(ctx, revision, claim.Txn, func() { conflict = c.manager.Claim(claim) })
	return conflict, err
}

// Fence implements Checker.
func (c *Local) Fence(ctx context.Context, revision layout.Revision, fence Fence) (fenced Fenced, err error) {
	err = c.with(ctx, revision, fence.Txn, func() { fenced = c.manager.Fence(fence) })
	return fenced, err
}

// Release implements Checker.
func (c *Local) Release(_ context.Context, txn ID) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.manager.Release(txn)
	c.manager.wakeWaiters()
	return nil
}

// Commit implements Checker.
func (c *Local) Commit(ctx context.Context, revision layout.Revision, claims []Claim) ([]*Conflict, error) {
	var holder ID
	for _, claim := range claims {
		// All commits of a group belong to one epoch. If it has ended, they have lost their claims.
		holder = cmp.Or(holder, claim.Txn)
	}
	conflicts := make([]*Conflict, len(claims))
	return conflicts, c.with(ctx, revision, holder, func() {
		for i, claim := range claims {
			if i%prefetchClaims == 0 {
				c.manager.prefetch(claims[i:min(i+prefetchClaims, len(claims))])
			}
			// On a standalone node commits arrive in timestamp order, so their reads need no guard.
			if conflicts[i] = c.manager.Commit(claim); conflicts[i] == nil && len(claim.Reads) > 0 && c.layouts.Current().Clustered {
				c.manager.GuardReads(claim)
			}
		}
	})
}

// Retract implements Checker.
func (c *Local) Retract(_ context.Context, commit mvcc.Timestamp) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.manager.Retract(commit)
	return nil
}

// Forget drops the history that no transaction can conflict with, given the oldest open snapshot and the newest snapshot.
func (c *Local) Forget(oldest, newest mvcc.Timestamp) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.manager.Forget(oldest)
	c.manager.DropGuards(newest)
}

// Tally returns the counts since the node started.
func (c *Local) Tally() Tally {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.manager.Tally()
}

// ID names a transaction that holds claims or locks.
type ID struct {
	Node   layout.NodeID `cbor:"1,keyasint,omitempty"`
	Number uint64        `cbor:"2,keyasint,omitempty"`
	// Epoch is the epoch of the transaction's node. The claims and locks end with it.
	Epoch layout.Epoch `cbor:"3,keyasint,omitempty"`
}

// Claim asks to write some keys, before a commit or as part of one.
type Claim struct {
	Txn ID `cbor:"1,keyasint"`
	// Snapshot is mvcc.Latest for a transaction that has read nothing, and so conflicts with no earlier commit.
	Snapshot mvcc.Timestamp `cbor:"2,keyasint"`
	Keys     lock.Spans     `cbor:"3,keyasint"`
	// Commit is the commit timestamp, or zero before the commit.
	Commit mvcc.Timestamp `cbor:"4,keyasint,omitempty"`
	// Reads is what must not have been written between the snapshot and the commit.
	Reads lock.Spans `cbor:"5,keyasint,omitempty"`
	// Locking says that the transaction has locked its keys, either here or among the rows that its own node owns.
	Locking bool `cbor:"6,keyasint,omitempty"`
	// Owns is the rows that the transaction's node will own once the commit has passed.
	Owns lock.Spans `cbor:"7,keyasint,omitempty"`
	// Yields says that the transaction will wait for a turn if it is refused.
	Yields bool `cbor:"8,keyasint,omitempty"`
}

// Conflict names the key on which a claim failed. Table is zero if the snapshot is too old to be checked.
type Conflict struct {
	Table schema.TableID `cbor:"1,keyasint,omitempty"`
	Key   []byte         `cbor:"2,keyasint,omitempty"`
	// ByRange says that the writes of one of the two transactions are known only as a range that contains the key.
	ByRange bool  `cbor:"3,keyasint,omitempty"`
	Cause   Cause `cbor:"4,keyasint,omitempty"`
	// Owners has the rows to take back, if the cause is Owned.
	Owners []OwnershipRecord `cbor:"5,keyasint,omitempty"`
}

// Cause is what another transaction has done to the key.
type Cause uint8

const (
	// Written says that the other transaction wrote or claimed the key first.
	Written Cause = iota
	// Overwritten says that it wrote a key that this transaction has read.
	Overwritten
	// Late says that it read the key and has passed with a later timestamp. This commit can be retried with a new timestamp.
	Late
	// Locked says that it has locked a key that this transaction writes.
	Locked
	// Younger says that it holds or awaits the lock, and that this transaction is too young to wait for it.
	Younger
	// Owned says that its node owns the row. This commit can be retried once the row has been taken back.
	Owned
	// Reserved says that it has lost on the key before, and now has its turn.
	Reserved
	// Exhausted says that it has added to the same column, and that both amounts together may overflow.
	Exhausted
)
