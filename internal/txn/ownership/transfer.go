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

// Owner is a node's Rows, as the others reach them.
type Owner interface {
	// Transfer may wait for as long as conflict.Poll. It may be lost, repeated or late: all that it can do is make the owner let go.
	Transfer(ctx context.Context, t Transfer) (Handover, error)
}

// Transfer asks a node to stop using some rows.
type Transfer struct {
	// Txn has locked them at their managers, unless its age is backend.Optimistic.
	Txn    conflict.ID                `cbor:"1,keyasint"`
	Age    backend.Age                `cbor:"2,keyasint"`
	Mode   lock.Mode                  `cbor:"3,keyasint"`
	Owners []conflict.OwnershipRecord `cbor:"4,keyasint"`
}

// Handover answers a Transfer, once no lock at the owner is in its way.
type Handover struct {
	// Queued says that it must be repeated.
	Queued   bool               `cbor:"1,keyasint,omitempty"`
	Conflict *conflict.Conflict `cbor:"2,keyasint,omitempty"`
	// Copy has a row only if there was one deed.
	Copy Copy `cbor:"3,keyasint,omitzero"`
	// Sharing says that some of the rows still have locks at the owner, so that a stronger lock needs another Transfer.
	Sharing bool `cbor:"4,keyasint,omitempty"`
}

// Only the manager knows what the node has committed in an earlier epoch.
var errEnded = fmt.Errorf("%w: the owner of a row has restarted", errs.ErrFenced)

// Transfer implements Owner.
func (r *Rows) Transfer(ctx context.Context, t Transfer) (Handover, error) {
	var poll <-chan time.Time
	for {
		handover, released, err := r.transfer(t)
		if released == nil {
			return handover, err
		}
		if poll == nil {
			poll = time.After(conflict.Poll)
		}
		select {
		case <-released:
		case <-poll:
			return Handover{Queued: true}, nil
		case <-ctx.Done():
			return Handover{}, ctx.Err()
		}
	}
}

// entryOf returns nil for a deed that the node has let go.
func (r *Rows) entryOf(deed conflict.OwnershipRecord) *entry {
	if e := r.entries[lock.Name{Table: deed.Table, Key: string(deed.Key)}]; e != nil && e.holder == deed.Holder {
		return e
	}
	return nil
}

func (r *Rows) transfer(t Transfer) (handover Handover, released <-chan struct{}, _ error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	defer r.locks.Settle()
	request := lock.Request[conflict.ID]{Txn: t.Txn, Age: t.Age, Mode: t.Mode}
	for _, deed := range t.Owners {
		if deed.Holder.Epoch != r.epoch {
			return handover, nil, errEnded
		}
		if e, w := r.entryOf(deed), conflict.Key(deed.Table, deed.Key); e != nil {
			r.lapse(w, e)
			request.Keys = request.Keys.Append(w)
		}
	}
	// A lapsed row takes no new locks, so the request needs no place in a queue.
	switch answer := r.locks.Probe(request); answer.Verdict {
	case lock.Dies:
		return Handover{Conflict: conflict.Died(answer)}, nil, nil
	case lock.Waits:
		return handover, r.released.Next(), nil
	case lock.Granted:
	}
	for _, deed := range t.Owners {
		e := r.entryOf(deed)
		handed := r.copyOf(e)
		if handover.Copy.Last = max(handover.Copy.Last, handed.Last); len(t.Owners) == 1 {
			handover.Copy.Row = handed.Row
		}
		if name := (lock.Name{Table: deed.Table, Key: string(deed.Key)}); e != nil && !r.locks.Held(name) {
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

// A row goes when it has not been used for so many reviews, or for the fewer if others find no room.
const (
	idleReviews    = int(30 * time.Second / ReviewInterval)
	crowdedReviews = int(time.Second / ReviewInterval)
)

// Review lets go of the rows that are of no more use, and returns the deeds that are to be ceded.
func (r *Rows) Review(since layout.Revision) (ceded []conflict.OwnershipRecord) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for name, e := range r.entries {
		e.idle++
		if (e.lapsed || e.since != since || e.idle > idleReviews || r.crowded && e.idle > crowdedReviews) && !r.locks.Held(name) {
			r.drop(name, e)
		}
	}
	ceded, r.ceded, r.crowded = r.ceded, nil, false
	return ceded
}

// Owe takes back deeds of Review that their manager has not heard of.
func (r *Rows) Owe(ceded []conflict.OwnershipRecord) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.ceded = append(r.ceded, ceded...)
}
