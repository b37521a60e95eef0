package conflict

import (
	"context"
	"time"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// Poll is the longest that a request for locks waits for an answer. Its caller can't give it up meanwhile.
const Poll = 50 * time.Millisecond

// Ask is a request for locks.
type Ask struct {
	Request  lock.Request[ID] `cbor:"1,keyasint"`
	Snapshot mvcc.Timestamp   `cbor:"2,keyasint"`
}

// Locks answers an Ask.
type Locks struct {
	// Queued says that it keeps its place, and must be repeated or released.
	Queued   bool      `cbor:"1,keyasint,omitempty"`
	Conflict *Conflict `cbor:"2,keyasint,omitempty"`
	// Last is at or above the commits of the keys, if any of those lies above the snapshot.
	Last mvcc.Timestamp `cbor:"3,keyasint,omitempty"`
	// Owners is the rows among the keys that some node owns. The locks are of no use until it has handed them over.
	Owners []OwnershipRecord `cbor:"4,keyasint,omitempty"`
}

// Lock answers an Ask, and for one that is queued also returns what to wait for.
func (c *Manager) Lock(ask Ask) (Locks, <-chan struct{}) {
	if ask.Snapshot < c.floor {
		return Locks{Conflict: &Conflict{}}, nil
	}
	switch answer := c.locks.Ask(ask.Request); answer.Verdict {
	case lock.Waits:
		return Locks{Queued: true}, answer.Turn
	case lock.Dies:
		return Locks{Conflict: Died(answer)}, nil
	default:
		var locks Locks
		for w := range ask.Request.Keys.All() {
			locks.Last, locks.Owners = max(locks.Last, c.last(w, ask.Snapshot)), c.owners.appendWithin(locks.Owners, w)
		}
		return locks, nil
	}
}

// Died returns the conflict of a request that has died.
func Died(answer lock.Answer) *Conflict {
	w := answer.Contested
	return &Conflict{Table: w.Table, Key: KeysOf(w).From, ByRange: w.Range != nil, Cause: Younger}
}

// last returns a timestamp at or above the commits of a key or a range that a snapshot does not see, or zero.
func (c *Manager) last(w mvcc.Write, snapshot mvcc.Timestamp) (last mvcc.Timestamp) {
	unseen := c.unseen(snapshot)
	for i, generation := range unseen {
		_, commit := c.written(unseen[i:i+1], w, snapshot, mvcc.Latest)
		if commit != 0 && w.Range != nil {
			commit = generation.Newest()
		}
		last = max(last, commit)
	}
	for _, s := range c.spans {
		if s.commit > max(last, snapshot) && among([]Bounds{s.bounds}, w) != nil {
			last = s.commit
		}
	}
	return last
}

// promised reports whether an optimistic transaction has claimed or fenced some keys.
func (c *Manager) promised(txn ID, w mvcc.Write) bool {
	return len(c.writers) > 0 && c.claimed(txn, w) != nil || len(c.fences) > 0 && among(c.barred(txn, mvcc.Latest), w) != nil
}

// awaited keeps a stream of new claimers from starving a request for locks, which waits for their claims.
func (c *Manager) awaited(claim Claim) *Conflict {
	if len(c.held[claim.Txn]) > 0 {
		return nil
	}
	for w := range claim.Keys.All() {
		if c.locks.Awaited(w) {
			return &Conflict{Table: w.Table, Key: w.Key, Cause: Locked}
		}
	}
	return nil
}

// checkLocks returns the conflict of a claim's writes with the locks of others, or else with the nodes that own the rows.
func (c *Manager) checkLocks(claim Claim) *Conflict {
	if c.locks.Empty() && c.owners.empty() {
		return nil
	}
	var owned []OwnershipRecord
	for w := range claim.Keys.All() {
		if claim.Locking && (c.locks.Holds(claim.Txn, lock.Exclusive, w) || c.owners.belongs(w, claim.Txn)) {
			// Whoever has locked a row of the claim's node is still waiting for that node.
			continue
		}
		for o := range c.locks.Against(claim.Txn, lock.Exclusive, w) {
			return &Conflict{Table: w.Table, Key: o.Key, Cause: Locked}
		}
		owned = c.owners.appendWithin(owned, w)
	}
	return ownedBy(owned)
}

// Lock implements Checker.
func (c *Local) Lock(ctx context.Context, revision layout.Revision, ask Ask) (locks Locks, err error) {
	var poll <-chan time.Time
	for {
		var turn <-chan struct{}
		if err = c.with(ctx, revision, ask.Request.Txn, func() { locks, turn = c.manager.Lock(ask) }); err != nil || turn == nil {
			return locks, err
		}
		if poll == nil {
			poll = time.After(Poll)
		}
		select {
		case <-turn:
		case <-poll:
			return locks, nil
		case <-ctx.Done():
			return locks, ctx.Err()
		}
	}
}
