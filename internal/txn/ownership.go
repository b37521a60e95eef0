package txn

import (
	"context"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/lock"
	"github.com/kivi-engine/kivi/internal/txn/ownership"
)

// rowOwners has the rows that this node owns, and makes the calls that move rows between owners. See package ownership.
type rowOwners struct {
	*node
	rows *ownership.Rows
}

// transfer asks one node to hand over some rows, and waits until it has.
func (o *rowOwners) transfer(ctx context.Context, id layout.NodeID, t ownership.Transfer) (ownership.Handover, error) {
	for {
		o.countCall(&o.calls.transfers, id)
		call, cancel := context.WithTimeout(ctx, callTimeout)
		handover, err := o.roles.Owner(id).Transfer(call, t)
		switch cancel(); {
		case ctx.Err() != nil:
			return handover, errWaiting(ctx.Err())
		case err != nil:
			// If the owner stays away, its ownership ends with its epoch.
			return handover, errClaimsLost
		case handover.Conflict != nil:
			if t.Age == backend.Optimistic {
				handover.Conflict.Cause = conflict.Locked
			}
			return handover, o.explain(handover.Conflict)
		case !handover.Queued:
			return handover, nil
		}
	}
}

// cede tells the conflict managers to delete some ownership records, and returns the records whose manager could not be told.
func (o *rowOwners) cede(ctx context.Context, records []conflict.OwnershipRecord) (untold []conflict.OwnershipRecord) {
	l, shares := o.layouts.Current(), map[layout.NodeID][]conflict.OwnershipRecord{}
	for _, record := range records {
		for _, id := range checkersOf(l, lock.KeySpan(record.Table, record.Key)) {
			shares[id] = append(shares[id], record)
		}
	}
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	var failed []layout.NodeID
	for id, share := range shares {
		o.countCall(&o.calls.transfers, id)
		if o.roles.Checker(id).Cede(ctx, share) != nil {
			failed = append(failed, id)
		}
	}
	for _, record := range records {
		if owner, former := l.Buckets.Of(record.Table, record.Key); slices.Contains(failed, owner) || slices.Contains(failed, former) {
			untold = append(untold, record)
		}
	}
	return untold
}

// maintain lets the node own rows for as long as an epoch lasts, and gives back the idle ones.
func (o *rowOwners) maintain(e *epoch) {
	o.rows.Reset(e.Epoch)
	defer o.rows.Reset(0)
	e.every(ownership.ReviewInterval, func() {
		if ceded := o.rows.Review(o.layouts.Current().Buckets.Since); len(ceded) > 0 {
			o.rows.RetryCede(o.cede(e.ctx, ceded))
		}
	})
}

// worthOwning reports whether owning a row would spare the node a message. No row gets an owner while buckets move.
func (o *rowOwners) worthOwning(l *layout.Layout, name lock.Name) bool {
	t, k := l.Table(name.Table), []byte(name.Key)
	if t == nil || t.Parent != 0 || l.Buckets.Former != nil {
		return false
	}
	manager, _ := l.Buckets.Of(name.Table, k)
	return manager != o.self || t.OwnerOf(k) != o.self
}

// lockOwned locks a key among the rows that this node owns, and reports whether it is one of them.
func (k *locker) lockOwned(l *layout.Layout, mode lock.Mode, span lock.Span) (owned bool, _ error) {
	if !l.Clustered || span.Range != nil {
		return false, nil
	}
	for spans := lock.Spans(nil).Append(span); ; {
		var kept ownership.Copy
		var answer lock.Answer
		err := k.guard(func() error {
			kept, answer, owned = k.claims.owners.rows.Lock(k.request(mode, spans), span, l.Buckets.Since)
			return nil
		})
		if err != nil || !owned {
			return false, err
		}
		switch answer.Verdict {
		case lock.Dies:
			return false, k.explain(conflict.Died(answer))
		case lock.Granted:
			held := k.held.add(mode, span)
			held.owned, held.row, k.held.holding, k.held.lastCommit = true, kept.Row, true, max(k.held.lastCommit, kept.Last)
			return true, nil
		case lock.Waits:
			if err := k.wait(k.ctx, answer.Turn, "a lock"); err != nil {
				return false, err
			}
		}
	}
}

// locksOwned reports whether the transaction has a lock on a key among the rows that this node owns.
func (k *locker) locksOwned(span lock.Span) bool {
	if k.held == nil {
		return false
	}
	held := k.held.key(span.Table, span.Key)
	return held != nil && held.owned
}

// takeOver has the owners of some rows hand them over. The transaction has locked the rows at their conflict manager.
func (k *locker) takeOver(l *layout.Layout, mode lock.Mode, records []conflict.OwnershipRecord) error {
	records = slices.DeleteFunc(records, func(record conflict.OwnershipRecord) bool {
		held := k.held.key(record.Table, record.Key)
		return held != nil && held.yielded == record.Holder
	})
	return k.claims.transfer(k.options.Age, mode, records, func(from []conflict.OwnershipRecord, handover ownership.Handover) {
		k.held.lastCommit = max(k.held.lastCommit, handover.Copy.Last)
		for _, record := range from {
			held := k.held.key(record.Table, record.Key)
			if held == nil {
				continue
			}
			// During a move of buckets the copy is not trusted: the move may be over, and others then write the row without asking its owner.
			if handover.Copy.Row != nil && l.Buckets.Former == nil {
				held.row = handover.Copy.Row
			}
			if !handover.Sharing {
				held.yielded = record.Holder
			}
		}
	})
}

// ownedChanges returns the written rows that this node owns, or would gain by owning.
func (k *locker) ownedChanges(l *layout.Layout, writes *writeSet) (changes []ownership.Change, _ error) {
	if k.held == nil || !l.Clustered {
		return nil, nil
	}
	for name, held := range k.held.keys {
		if !held.written {
			continue
		}
		wanted := !held.owned && held.found && k.claims.owners.worthOwning(l, name)
		if !held.owned && !wanted {
			continue
		}
		data, _, err := writes.get(name.Table, []byte(name.Key))
		if err != nil {
			return nil, err
		}
		table := k.snapshot.schemas.get(name.Table)
		row := ownership.Row{Data: table.FromStored(data), Generation: table.Generation}
		changes = append(changes, ownership.Change{Name: name, Row: row, Wanted: wanted && len(data) > 0})
	}
	return changes, nil
}
