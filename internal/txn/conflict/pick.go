package conflict

import (
	"context"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// Pick asks for the first free keys of a list. It never waits. A key is free unless another transaction has claimed or locked it, is
// waiting to, or has written it since the snapshot.
type Pick struct {
	// Claim has the keys, in the order of preference. If it is Locking, they are locked exclusively, with Age, instead of being claimed.
	Claim Claim       `cbor:"1,keyasint"`
	Age   backend.Age `cbor:"2,keyasint,omitempty"`
	// At most Most keys are taken, from among the first Eligible. The others are only looked at.
	Eligible int `cbor:"3,keyasint"`
	Most     int `cbor:"4,keyasint"`
}

// Availability is what a Pick has found out about a key.
type Availability uint8

const (
	// Free says that the key could have been taken.
	Free Availability = iota
	// Taken says that the transaction now has it.
	Taken
	// Busy says that it is not free.
	Busy
	// Kept says that it would have been taken if no node owned its row.
	Kept
)

// Picked answers a Pick.
type Picked struct {
	// Keys has an entry for each key, unless there is a Conflict. Owners has a record for each that is Kept.
	Keys     []Availability    `cbor:"1,keyasint,omitempty"`
	Owners   []OwnershipRecord `cbor:"2,keyasint,omitempty"`
	Conflict *Conflict         `cbor:"3,keyasint,omitempty"`
}

// Pick claims or locks the first free keys of a list.
func (c *Manager) Pick(p Pick) (picked Picked) {
	claim := p.Claim
	if claim.Snapshot < c.floor {
		return Picked{Conflict: &Conflict{}}
	}
	unseen, blocked := c.unseen(claim.Snapshot), c.blockedRanges(claim.Txn, claim.Snapshot)
	for span := range claim.Keys.All() {
		wanted, found := len(picked.Keys) < p.Eligible && p.Most > 0, Free
		own := c.writers[string(c.nameOf(span.Table, span.Key))] == claim.Txn || c.locks.Holds(claim.Txn, lock.Exclusive, span)
		_, written := c.written(unseen, span, claim.Snapshot, mvcc.Latest)
		turn, reserved := c.turnAgainst(claim.Txn, claim.Yields, span)
		switch owners := len(picked.Owners); {
		case written != 0 || conflictInRanges(blocked, span) != nil:
			found = Busy
		case !own && (c.claimed(claim.Txn, span) != nil || c.lockedByOther(claim.Txn, span) || c.locks.Awaited(span) || reserved && !turn.Ranged):
			found = Busy
		case reserved:
			// To skip a whole range would make a full queue look empty.
			return Picked{Conflict: &Conflict{Table: span.Table, Key: span.Key, Cause: Reserved}}
		case !wanted:
		case own:
			found = Taken
		default:
			if found, picked.Owners = Kept, c.owners.appendWithin(picked.Owners, span); len(picked.Owners) == owners {
				found = c.take(p, span)
			}
		}
		if picked.Keys = append(picked.Keys, found); found == Taken || found == Kept {
			p.Most--
		}
	}
	return picked
}

// take claims or locks a free key.
func (c *Manager) take(p Pick, span lock.Span) Availability {
	if p.Claim.Locking {
		c.locks.Ask(lock.Request[ID]{Txn: p.Claim.Txn, Age: p.Age, Mode: lock.Exclusive, Spans: lock.Spans(nil).Append(span)})
	} else {
		c.addWriter(p.Claim.Txn, span)
	}
	return Taken
}

// Pick implements Checker.
func (c *Local) Pick(ctx context.Context, revision layout.Revision, pick Pick) (picked Picked, err error) {
	err = c.with(ctx, revision, pick.Claim.Txn, func() { picked = c.manager.Pick(pick) })
	return picked, err
}
