package ownership

import (
	"context"
	"fmt"
	"time"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// Owner is a node's Rows, as other nodes call it.
type Owner interface {
	// Transfer waits no longer than conflict.PollTime. It may be lost, repeated or late, since all it can do is make the owner give rows up.
	Transfer(ctx context.Context, t Transfer) (Handover, error)
}

// Transfer asks a node to stop using some rows.
type Transfer struct {
	// Txn has locked the rows at their conflict managers, unless Age is backend.Optimistic.
	Txn    conflict.ID                `cbor:"1,keyasint"`
	Age    backend.Age                `cbor:"2,keyasint"`
	Mode   lock.Mode                  `cbor:"3,keyasint"`
	Owners []conflict.OwnershipRecord `cbor:"4,keyasint"`
}

// Handover answers a Transfer, once no lock at the owner conflicts with it.
type Handover struct {
	// Queued says that the transfer is still waiting, and must be repeated.
	Queued   bool               `cbor:"1,keyasint,omitempty"`
	Conflict *conflict.Conflict `cbor:"2,keyasint,omitempty"`
	// Copy has a row only if the transfer named a single row.
	Copy Copy `cbor:"3,keyasint,omitzero"`
	// Sharing says that some of the rows still have locks at the owner, so that a stronger lock needs another Transfer.
	Sharing bool `cbor:"4,keyasint,omitempty"`
}

// errEnded refuses a transfer for an earlier epoch. Only the conflict manager knows what the node committed then.
var errEnded = fmt.Errorf("%w: the owner of a row has restarted", errs.ErrFenced)

// Transfer implements Owner.
func (r *Rows) Transfer(ctx context.Context, t Transfer) (handover Handover, err error) {
	err = conflict.Poll(ctx, func() (released <-chan struct{}, err error) {
		handover, released, err = r.transfer(t)
		return released, err
	})
	return handover, err
}

// entryOf returns nil if the node has given the row up.
func (r *Rows) entryOf(record conflict.OwnershipRecord) *entry {
	if e := r.entries[lock.Name{Table: record.Table, Key: string(record.Key)}]; e != nil && e.holder == record.Holder {
		return e
	}
	return nil
}

func (r *Rows) transfer(t Transfer) (handover Handover, released <-chan struct{}, _ error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	defer r.locks.WakeWaiters()
	request := lock.Request[conflict.ID]{Txn: t.Txn, Age: t.Age, Mode: t.Mode}
	for _, record := range t.Owners {
		if record.Holder.Epoch != r.epoch {
			return handover, nil, errEnded
		}
		if e, span := r.entryOf(record), lock.KeySpan(record.Table, record.Key); e != nil {
			r.revoke(span, e)
			request.Spans = request.Spans.Append(span)
		}
	}
	// A revoked row takes no new locks, so the request needs no place in the queue.
	switch answer := r.locks.Probe(request); answer.Verdict {
	case lock.Dies:
		return Handover{Conflict: conflict.Died(answer)}, nil, nil
	case lock.Waits:
		return Handover{Queued: true}, r.released.Next(), nil
	case lock.Granted:
	}
	for _, record := range t.Owners {
		e := r.entryOf(record)
		handed := r.copyOf(e)
		if handover.Copy.Last = max(handover.Copy.Last, handed.Last); len(t.Owners) == 1 {
			handover.Copy.Row = handed.Row
		}
		if name := (lock.Name{Table: record.Table, Key: string(record.Key)}); e != nil && !r.locks.Held(name) {
			r.drop(name, e)
		} else if e != nil {
			handover.Sharing, e.outdated = true, e.outdated || t.Mode == lock.Exclusive
		}
	}
	return handover, nil, nil
}

func (r *Rows) drop(name lock.Name, e *entry) {
	delete(r.entries, name)
	r.bytes, r.ceded = r.bytes-e.bytes, append(r.ceded, conflict.OwnershipRecord{Table: name.Table, Key: []byte(name.Key), Holder: e.holder})
}

// ReviewInterval is the time between calls of Review.
const ReviewInterval = 100 * time.Millisecond

// A row is dropped when it has been idle for this many reviews.
const (
	idleReviews         = int(30 * time.Second / ReviewInterval)
	idleReviewsWhenFull = int(time.Second / ReviewInterval)
)

// Review drops the rows that are idle or revoked, and returns the records that the conflict managers must be told to delete.
func (r *Rows) Review(since layout.Revision) (ceded []conflict.OwnershipRecord) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for name, e := range r.entries {
		e.idle++
		if (e.revoked || e.since != since || e.idle > idleReviews || r.full && e.idle > idleReviewsWhenFull) && !r.locks.Held(name) {
			r.drop(name, e)
		}
	}
	ceded, r.ceded, r.full = r.ceded, nil, false
	return ceded
}

// RetryCede makes the next Review return some records again, because their conflict manager could not be told.
func (r *Rows) RetryCede(ceded []conflict.OwnershipRecord) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.ceded = append(r.ceded, ceded...)
}
