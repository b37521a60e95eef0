package txn

import (
	"context"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// holds is what a transaction has claimed before its commit. It lasts as long as the epoch.
type holds struct {
	epoch *epoch
	// nodes has the conflict managers that it has asked.
	nodes []layout.NodeID
	// fenced is its ranges, which it has claimed at all the conflict managers of a revision.
	fenced   conflict.Bounds
	fencedAt layout.Revision
	// pinned is its first snapshot, and lockedAt the revision that routed its first lock, if it has any.
	pinned   mvcc.Timestamp
	lockedAt layout.Revision
}

// locksLost reports whether a manager has been lost since the first lock, or a move of buckets has ended without waiting for it.
func (h *holds) locksLost(l *layout.Layout) bool {
	return h.pinned != 0 && (h.lockedAt < l.Buckets.Lost || h.pinned < l.Buckets.Floor)
}

// claim makes the transaction the active writer of a key.
func (tx *Txn) claim(table schema.TableID, k []byte) error {
	l, span := tx.m.Layouts.Current(), lock.KeySpan(table, k)
	return tx.ask(checkersOf(l, span), func(ctx context.Context, checker conflict.Checker) (*conflict.Conflict, error) {
		return checker.Claim(ctx, l.Revision, conflict.Claim{Txn: tx.id, Snapshot: tx.lease.Snapshot, Keys: lock.Spans(nil).Append(span)})
	})
}

// fence claims some ranges, and returns the keys in them that others have got to first, or own.
func (tx *Txn) fence(bounds conflict.Bounds) (suspects lock.Spans, owners []conflict.OwnershipRecord, _ error) {
	l := tx.m.Layouts.Current()
	err := tx.ask(l.Checkers(), func(ctx context.Context, checker conflict.Checker) (*conflict.Conflict, error) {
		tx.holds.fenced, tx.holds.fencedAt = bounds, l.Revision
		fenced, err := checker.Fence(ctx, l.Revision, conflict.Fence{Txn: tx.id, Snapshot: tx.checkedFrom(), Bounds: bounds, Locking: tx.locking()})
		suspects, owners = append(suspects, fenced.Suspects...), append(owners, fenced.Owners...)
		return fenced.Conflict, err
	})
	return suspects, owners, err
}

// enlist runs act under the mutex, once the transaction has its id.
func (tx *Txn) enlist(act func() error) error {
	if err := tx.m.AwaitLease(tx.ctx); err != nil {
		return err
	}
	return tx.locked(func() error {
		if tx.holds.epoch == nil {
			if tx.holds.epoch = tx.m.epoch.Load(); tx.holds.epoch != nil {
				tx.id = conflict.ID{Node: tx.m.Node, Number: tx.m.lastTxn.Add(1), Epoch: tx.holds.epoch.Epoch}
			}
		}
		return act()
	})
}

// ask makes a claim at some conflict managers, in order, and dooms the transaction if it fails. The call
// gets the epoch's context, not the transaction's: one that is given up could arrive after the release.
func (tx *Txn) ask(nodes []layout.NodeID, call func(context.Context, conflict.Checker) (*conflict.Conflict, error)) (err error) {
	for tries := 0; len(nodes) > 0 && err == nil; {
		err = tx.enlist(func() error { return tx.askOne(nodes[0], call) })
		if owners := deedsOf(err); owners != nil && tries < mostResubmissions {
			tries, err = tries+1, tx.takeBack(owners)
		} else {
			tries, nodes = 0, nodes[1:]
		}
	}
	if err != nil && tx.m.ctx.Err() != nil {
		err = context.Cause(tx.m.ctx)
	}
	return tx.doomBy(err)
}

func (tx *Txn) askOne(id layout.NodeID, call func(context.Context, conflict.Checker) (*conflict.Conflict, error)) error {
	e := tx.holds.epoch
	// While a node that is about to be taken for down has the bucket, each try would cost an epoch.
	if e == nil || e.ctx.Err() != nil || id != tx.m.Node && slices.Contains(tx.m.Unreachable(), id) {
		return errClaimsLost
	}
	if !slices.Contains(tx.holds.nodes, id) {
		tx.holds.nodes = append(tx.holds.nodes, id)
	}
	switch lost, err := call(e.ctx, tx.m.Checker(id)); {
	case err != nil:
		e.end(err)
		return errClaimsLost
	case lost != nil:
		return tx.m.explain(lost)
	default:
		return nil
	}
}

func (tx *Txn) releaseClaims() {
	if e := tx.holds.epoch; tx.locking() && e != nil && e.clustered {
		tx.m.owned.Release(tx.id)
	}
	for _, id := range tx.holds.nodes {
		// The claims of an epoch that has ended go when the layout says so.
		if e := tx.holds.epoch; e.ctx.Err() == nil || id == tx.m.Node {
			if tx.locking() {
				tx.m.count(&tx.m.traffic.locks, id)
			}
			if err := tx.m.Checker(id).Release(e.ctx, tx.id); err != nil {
				e.end(err)
			}
		}
	}
	tx.holds, tx.id = holds{}, conflict.ID{}
}
