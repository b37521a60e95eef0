package conflict

import (
	"context"
	"time"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// PollTime is the longest that one call waits for locks. The caller can't cancel the call meanwhile.
const PollTime = 50 * time.Millisecond

// Poll repeats try after each event that it returns, until it returns none. It gives up after PollTime.
func Poll(ctx context.Context, try func() (<-chan struct{}, error)) error {
	var timeout <-chan time.Time
	for {
		event, err := try()
		if err != nil || event == nil {
			return err
		}
		if timeout == nil {
			timeout = time.After(PollTime)
		}
		select {
		case <-event:
		case <-timeout:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// Ask is a request for locks, or for a turn.
type Ask struct {
	Request  lock.Request[ID] `cbor:"1,keyasint"`
	Snapshot mvcc.Timestamp   `cbor:"2,keyasint"`
	Turn     *Terms           `cbor:"3,keyasint,omitempty"`
	// Immediate asks for the answer at once, even if the request is queued. Surveys asks only for Locks.Waits.
	Immediate bool `cbor:"4,keyasint,omitempty"`
	Surveys   bool `cbor:"5,keyasint,omitempty"`
}

// Locks answers an Ask.
type Locks struct {
	// Queued says that the request is still waiting. It keeps its place, and must be repeated or released.
	Queued   bool      `cbor:"1,keyasint,omitempty"`
	Conflict *Conflict `cbor:"2,keyasint,omitempty"`
	// Last is at or above every commit of the keys that the snapshot does not see, or zero if there is none.
	Last mvcc.Timestamp `cbor:"3,keyasint,omitempty"`
	// Owners is the owned rows among the keys. The locks can't be used until the owners have handed those rows over.
	Owners []OwnershipRecord `cbor:"4,keyasint,omitempty"`
	// Waits is this manager's part of the wait-for graph.
	Waits []lock.Wait[ID] `cbor:"5,keyasint,omitempty"`
}

// Lock answers an Ask. For a queued request it also returns a channel that is closed when the request should be repeated.
func (c *Manager) Lock(ask Ask) (Locks, <-chan struct{}) {
	if ask.Snapshot < c.floor {
		return Locks{Conflict: &Conflict{}}, nil
	}
	var answer lock.Answer
	if ask.Surveys {
		return Locks{Waits: c.locks.Waits()}, nil
	} else if !ask.Request.Detects {
		answer = c.locks.Ask(ask.Request)
	} else if answer.Turn = c.locks.AskInOrder(ask.Request); answer.Turn != nil {
		answer.Verdict = lock.Waits
	}
	switch answer.Verdict {
	case lock.Waits:
		return Locks{Queued: true}, answer.Turn
	case lock.Dies:
		return Locks{Conflict: Died(answer)}, nil
	default:
		var locks Locks
		for span := range ask.Request.Spans.All() {
			locks.Last, locks.Owners = max(locks.Last, c.lastCommit(span, ask.Snapshot)), c.owners.appendWithin(locks.Owners, span)
		}
		return locks, nil
	}
}

// Died returns the conflict of a request that has died.
func Died(answer lock.Answer) *Conflict {
	span := answer.Contested
	return &Conflict{Table: span.Table, Key: span.Keys().From, ByRange: span.Range != nil, Cause: Younger}
}

// lastCommit returns a timestamp at or above the commits in a span that a snapshot does not see, or zero.
func (c *Manager) lastCommit(span lock.Span, snapshot mvcc.Timestamp) (last mvcc.Timestamp) {
	unseen := c.unseen(snapshot)
	for i, generation := range unseen {
		_, commit := c.written(unseen[i:i+1], span, snapshot, mvcc.Latest)
		if commit != 0 && span.Range != nil {
			commit = generation.Newest()
		}
		last = max(last, commit)
	}
	for _, s := range c.rangeCommits {
		if s.commit > max(last, snapshot) && conflictInRanges([]Bounds{s.bounds}, span) != nil {
			last = s.commit
		}
	}
	return last
}

// claimedOrFenced reports whether another, optimistic transaction has claimed or fenced a key of a span.
func (c *Manager) claimedOrFenced(txn ID, span lock.Span) bool {
	return len(c.writers) > 0 && c.claimed(txn, span) != nil || len(c.fences) > 0 && conflictInRanges(c.blockedRanges(txn, mvcc.Latest), span) != nil
}

// awaited refuses a transaction's first claim if a lock request waits for the key. A stream of claims would starve the request. The
// holder of a firm turn goes first, since such requests are waiting for it.
func (c *Manager) awaited(claim Claim) *Conflict {
	if held := c.turns.byTxn[claim.Txn]; len(c.claimsOf[claim.Txn]) > 0 || held != nil && held.Firm {
		return nil
	}
	for span := range claim.Keys.All() {
		if c.locks.Awaited(span) {
			return &Conflict{Table: span.Table, Key: span.Key, Cause: Locked}
		}
	}
	return nil
}

// checkLocks returns the conflict of a claim with the locks of others, or else with the nodes that own its rows.
func (c *Manager) checkLocks(claim Claim) *Conflict {
	if c.locks.Empty() && c.owners.empty() {
		return nil
	}
	var owned []OwnershipRecord
	for span := range claim.Keys.All() {
		if claim.Locking && span.Add == nil && (c.locks.Holds(claim.Txn, lock.Exclusive, span) || c.owners.belongs(span, claim.Txn)) {
			// If another transaction has locked an owned row here, it is still waiting for the owner to hand the row over.
			continue
		}
		for o := range c.locks.Conflicting(claim.Txn, lock.Exclusive, span) {
			return &Conflict{Table: span.Table, Key: o.Key, Cause: Locked}
		}
		owned = c.owners.appendWithin(owned, span)
	}
	if len(owned) == 0 {
		return nil
	}
	return &Conflict{Table: owned[0].Table, Key: owned[0].Key, Cause: Owned, Owners: owned}
}

// Lock implements Checker.
func (c *Local) Lock(ctx context.Context, revision layout.Revision, ask Ask) (locks Locks, err error) {
	if ask.Turn != nil {
		return c.awaitTurn(ctx, revision, ask)
	}
	err = Poll(ctx, func() (turn <-chan struct{}, err error) {
		err = c.with(ctx, revision, ask.Request.Txn, func() { locks, turn = c.manager.Lock(ask) })
		if ask.Immediate {
			return nil, err
		}
		return turn, err
	})
	return locks, err
}
