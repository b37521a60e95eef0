package txn

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/disk/sortedrun"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/lock"
	"github.com/kivi-engine/kivi/internal/txn/ownership"
)

// claims is what a transaction holds at the conflict managers before its commit: claimed keys, fenced ranges and locks.
type claims struct {
	*scope
	snapshot *snapshot
	session  *Session
	owners   *rowOwners
	// id is zero until the first call to a conflict manager.
	id   conflict.ID
	held heldClaims
	// forUpdate is the keys that were claimed by a read.
	forUpdate lock.Spans
	// ahead says that the keys which are being written have been claimed together.
	ahead bool
}

// heldClaims is what a commit must know to tell whether its transaction's claims still hold. They end with the epoch.
type heldClaims struct {
	epoch *epoch
	// nodes has the conflict managers that have been asked.
	nodes []layout.NodeID
	// fenced is the ranges that are claimed at all the conflict managers of revision fencedAt.
	fenced   conflict.Bounds
	fencedAt layout.Revision
	// Once there is a lock, pinned is the first snapshot, and lockedAt the revision that routed the first lock.
	pinned   mvcc.Timestamp
	lockedAt layout.Revision
}

// locksLost reports whether a conflict manager has been lost since the first lock, or a move of buckets has ended without waiting for it.
func (h *heldClaims) locksLost(l *layout.Layout) bool {
	return h.pinned != 0 && (h.lockedAt < l.Buckets.Lost || h.pinned < l.Buckets.Floor)
}

// claim makes the transaction the active writer of a key.
func (c *claims) claim(span lock.Span) error {
	l := c.layouts.Current()
	return c.ask(checkersOf(l, span), func(ctx context.Context, checker conflict.Checker) (*conflict.Conflict, error) {
		return checker.Claim(ctx, l.Revision, c.claimOf(lock.Spans(nil).Append(span)))
	})
}

// claimOf must be called within guard.
func (c *claims) claimOf(keys lock.Spans) conflict.Claim {
	return conflict.Claim{Txn: c.id, Snapshot: c.snapshot.pin.Snapshot, Keys: keys, Yields: c.yields()}
}

// claimAhead claims many keys, with one call to each conflict manager. The caller clears c.ahead once it has written them.
func (c *claims) claimAhead(keys lock.Spans) error {
	l := c.layouts.Current()
	shares := sharesOf(l, keys)
	for _, id := range slices.Sorted(maps.Keys(shares)) {
		err := c.ask([]layout.NodeID{id}, func(ctx context.Context, checker conflict.Checker) (*conflict.Conflict, error) {
			return checker.Claim(ctx, l.Revision, c.claimOf(shares[id]))
		})
		if err != nil {
			return err
		}
	}
	c.ahead = true
	return nil
}

// fence claims some ranges. It returns the keys in them that others have claimed or written above a timestamp, and the owned rows.
func (c *claims) fence(bounds conflict.Bounds, above mvcc.Timestamp) (suspects lock.Spans, owned []conflict.OwnershipRecord, _ error) {
	l := c.layouts.Current()
	err := c.ask(l.Checkers(), func(ctx context.Context, checker conflict.Checker) (*conflict.Conflict, error) {
		c.held.fenced, c.held.fencedAt = bounds, l.Revision
		fenced, err := checker.Fence(ctx, l.Revision, conflict.Fence{Txn: c.id, Snapshot: above, Bounds: bounds, Locking: c.locking()})
		suspects, owned = append(suspects, fenced.Suspects...), append(owned, fenced.Owners...)
		return fenced.Conflict, err
	})
	return suspects, owned, err
}

// fenceRun fences the ranges of a run, fails if the run writes a suspect key, and takes back the owned rows that it writes.
func (c *claims) fenceRun(run *sortedrun.Run, above mvcc.Timestamp) error {
	suspects, owned, err := c.fence(run.Bounds(), above)
	if err != nil {
		return err
	}
	for span := range suspects.All() {
		if _, written, err := run.Get(span.Table, span.Key); err != nil || written {
			return cmp.Or(err, c.explain(&conflict.Conflict{Table: span.Table, Key: span.Key}))
		}
	}
	var needed []conflict.OwnershipRecord
	for _, record := range owned {
		if _, written, err := run.Get(record.Table, record.Key); err != nil {
			return err
		} else if written {
			needed = append(needed, record)
		}
	}
	return c.takeBack(needed)
}

// withID is guard for an act that needs the transaction to have its id.
func (c *claims) withID(act func() error) error {
	if err := c.session.AwaitLease(c.ctx); err != nil {
		return err
	}
	return c.guard(func() error {
		if c.held.epoch == nil {
			if c.held.epoch = c.session.epoch.Load(); c.held.epoch != nil {
				c.id = conflict.ID{Node: c.self, Number: c.session.lastTxn.Add(1), Epoch: c.held.epoch.Epoch}
			}
		}
		return act()
	})
}

// checkerCall gets the epoch's context, not the transaction's: a call that was cancelled could still arrive after the release.
type checkerCall func(context.Context, conflict.Checker) (*conflict.Conflict, error)

// ask makes a call to each of some conflict managers, in order, and aborts the transaction if one refuses.
func (c *claims) ask(nodes []layout.NodeID, call checkerCall) (err error) {
	for tries := 0; len(nodes) > 0 && err == nil; {
		err = c.withID(func() error { return c.askOne(nodes[0], call) })
		if owned := conflictOf(err).Owners; owned != nil && tries < mostResubmissions {
			tries, err = tries+1, c.takeBack(owned)
		} else {
			tries, nodes = 0, nodes[1:]
		}
	}
	if err != nil && c.running.Err() != nil {
		err = c.failure()
	}
	return c.abort(err)
}

func (c *claims) askOne(id layout.NodeID, call checkerCall) error {
	e := c.held.epoch
	// A failed call ends the epoch, so none is made to a node that is already known not to answer.
	if e == nil || e.ctx.Err() != nil || id != c.self && slices.Contains(c.unreachable(), id) {
		return errClaimsLost
	}
	if !slices.Contains(c.held.nodes, id) {
		c.held.nodes = append(c.held.nodes, id)
	}
	switch refusal, err := call(e.ctx, c.roles.Checker(id)); {
	case err != nil:
		e.end(err)
		return errClaimsLost
	case refusal != nil:
		return c.explain(refusal)
	default:
		return nil
	}
}

// takeBack makes the owners of some rows give them up, and tells the conflict managers. It is for a transaction without locks.
func (c *claims) takeBack(records []conflict.OwnershipRecord) error {
	if len(records) == 0 {
		return nil
	}
	err := c.transfer(backend.Optimistic, lock.Exclusive, records, func([]conflict.OwnershipRecord, ownership.Handover) {})
	if err == nil && len(c.owners.cede(c.ctx, records)) > 0 {
		return errClaimsLost
	}
	return err
}

// transfer asks each owner in turn to hand over its rows, and gives each answer to take.
func (c *claims) transfer(
	age backend.Age, mode lock.Mode, records []conflict.OwnershipRecord, take func([]conflict.OwnershipRecord, ownership.Handover),
) error {
	if len(records) == 0 {
		return nil
	}
	t := ownership.Transfer{Age: age, Mode: mode}
	if err := c.guard(func() error { t.Txn = c.id; return nil }); err != nil {
		return err
	}
	byOwner := map[layout.NodeID][]conflict.OwnershipRecord{}
	for _, record := range records {
		byOwner[record.Holder.Node] = append(byOwner[record.Holder.Node], record)
	}
	for _, id := range slices.Sorted(maps.Keys(byOwner)) {
		t.Owners = byOwner[id]
		handover, err := c.owners.transfer(c.ctx, id, t)
		if err != nil {
			return err
		}
		take(t.Owners, handover)
	}
	return nil
}

func (c *claims) release() {
	e := c.held.epoch
	if c.locking() && e != nil && e.clustered {
		c.owners.rows.Release(c.id)
	}
	for _, id := range c.held.nodes {
		// Other nodes drop the claims of an ended epoch by themselves, when the layout shows its end.
		if e.ctx.Err() == nil || id == c.self {
			if c.locking() {
				c.countCall(&c.calls.locks, id)
			}
			if err := c.roles.Checker(id).Release(e.ctx, c.id); err != nil {
				e.end(err)
			}
		}
	}
	c.held, c.id = heldClaims{}, conflict.ID{}
}
