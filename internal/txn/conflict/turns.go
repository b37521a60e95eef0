package conflict

import (
	"context"
	"time"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// A turn is an advisory lock with a time limit, which an optimistic transaction takes on the keys over which its earlier attempts have
// lost. It only keeps other writers away. The holder's commit is checked as any other, so a turn may end at any time, and no cycle of waits
// that includes one can last.
//
// An exclusive turn refuses the writes of transactions that yield: those that will be retried, and then queue for a turn themselves. A
// shared turn refuses nothing, and only puts off the exclusive ones.

// Terms is what an Ask for a turn adds to one for locks.
type Terms struct {
	// Length is the time after which the turn ends by itself.
	Length time.Duration `cbor:"1,keyasint"`
	// Firm also refuses the transactions that do not yield, and makes requests for locks wait.
	Firm bool `cbor:"2,keyasint,omitempty"`
}

// turn is one that is held or awaited.
type turn struct {
	Terms
	request lock.Request[ID]
	// expires is zero until the holder has learned that it has the turn.
	expires time.Time
}

// turnTable has the turns. They are granted to the oldest waiter first.
type turnTable struct {
	locks lock.Table[ID]
	byTxn map[ID]*turn
	// soonest is at or before every expiry, or zero if there is none.
	soonest time.Time
	// released tells the holders that a claim or a lock may have ended.
	released wait.Signal
}

func (t *turnTable) release(txn ID) {
	if len(t.byTxn) == 0 {
		return
	}
	if t.byTxn[txn] != nil {
		delete(t.byTxn, txn)
		t.locks.Release(txn)
	}
	t.released.Notify()
}

func (t *turnTable) noteExpiry(at time.Time) {
	if !at.IsZero() && (t.soonest.IsZero() || at.Before(t.soonest)) {
		t.soonest = at
	}
}

// expireTurns ends the turns whose time is up.
func (c *Manager) expireTurns(now func() time.Time) {
	t := &c.turns
	if t.soonest.IsZero() || now().Before(t.soonest) {
		return
	}
	t.soonest = time.Time{}
	at := now()
	for txn, held := range t.byTxn {
		if held.expires.IsZero() || at.Before(held.expires) {
			t.noteExpiry(held.expires)
			continue
		}
		t.release(txn)
		c.locks.Reconsider()
	}
}

// askTurn answers an Ask for a turn. The channel, if there is one, is closed when the request should be repeated: either it is queued, or
// it has the turn while others still hold claims or locks that would make its commit fail.
func (c *Manager) askTurn(ask Ask, now time.Time) (Locks, <-chan struct{}) {
	t, r := &c.turns, ask.Request
	if t.byTxn[r.Txn] == nil {
		t.byTxn[r.Txn] = &turn{Terms: *ask.Turn, request: r}
	}
	r.WaitsForOlder = true
	if answer := t.locks.Ask(r); answer.Verdict != lock.Granted {
		return Locks{Queued: true}, answer.Turn
	}
	var again <-chan struct{}
	held, granted := t.byTxn[r.Txn], Locks{Last: c.floor}
	for span := range r.Spans.All() {
		granted.Last, granted.Owners = max(granted.Last, c.lastCommit(span, ask.Snapshot)), c.owners.appendWithin(granted.Owners, span)
		if c.claimedOrFenced(r.Txn, span) || held.Firm && c.lockedByOther(r.Txn, span) {
			again = t.released.Next()
		}
	}
	if held.expires = now.Add(held.Length); again != nil {
		held.expires = held.expires.Add(PollTime)
	}
	t.noteExpiry(held.expires)
	return granted, again
}

func (c *Manager) lockedByOther(txn ID, span lock.Span) bool {
	for range c.locks.Conflicting(txn, lock.Exclusive, span) {
		return true
	}
	return false
}

// turnAgainst returns a turn of another transaction within a span that txn must respect.
func (c *Manager) turnAgainst(txn ID, yields bool, span lock.Span) (none lock.Obstacle[ID], found bool) {
	if c.turns.locks.Empty() {
		return none, false
	}
	for o := range c.turns.locks.Conflicting(txn, lock.Exclusive, span) {
		held := c.turns.byTxn[o.Txn]
		if (yields && held.request.Mode == lock.Exclusive || !yields && held.Firm) && !c.precedes(txn, span, held) {
			return o, true
		}
	}
	return none, false
}

// precedes reports whether a transaction that wants a span already has a claim or a lock within a turn. It is then left to finish, since
// the turn's holder can't commit before it has.
func (c *Manager) precedes(txn ID, wanted lock.Span, held *turn) bool {
	if txn == (ID{}) {
		return false
	}
	if writer := c.writers[string(c.nameOf(wanted.Table, wanted.Key))]; writer == txn || c.locks.Holds(txn, lock.Shared, wanted) {
		return true
	}
	for _, name := range c.claimsOf[txn] {
		if c.turns.locks.Holds(held.request.Txn, lock.Shared, lock.KeySpan(splitName([]byte(name)))) {
			return true
		}
	}
	return c.locks.Obstructs(txn, lock.Request[ID]{Txn: held.request.Txn, Mode: lock.Exclusive, Spans: held.request.Spans})
}

// checkTurns returns the conflict of a claim with the turns of others.
func (c *Manager) checkTurns(claim Claim) *Conflict {
	if c.turns.locks.Empty() {
		return nil
	}
	for span := range claim.Keys.All() {
		if o, found := c.turnAgainst(claim.Txn, claim.Yields, span); found {
			return &Conflict{Table: span.Table, Key: o.Key, Cause: Reserved}
		}
	}
	return nil
}

// awaitTurn waits up to PollTime for a turn, and then as long again for the claims and locks in its way.
func (c *Local) awaitTurn(ctx context.Context, revision layout.Revision, ask Ask) (locks Locks, err error) {
	var again <-chan struct{}
	try := func() (<-chan struct{}, error) {
		err := c.with(ctx, revision, ask.Request.Txn, func() { locks, again = c.manager.askTurn(ask, time.Now()) })
		return again, err
	}
	err = Poll(ctx, func() (<-chan struct{}, error) {
		if _, err := try(); err != nil || !locks.Queued {
			return nil, err
		}
		return again, nil
	})
	if err == nil && !locks.Queued && again != nil {
		err = Poll(ctx, try)
	}
	return locks, err
}
