package txn

import (
	"context"
	"maps"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/lock"
	"github.com/kivi-engine/kivi/internal/txn/ownership"
)

// lockHere locks a key among the rows that this node owns, if it is one of them.
func (tx *Txn) lockHere(l *layout.Layout, mode lock.Mode, span lock.Span) (here bool, _ error) {
	if !l.Clustered || span.Range != nil {
		return false, nil
	}
	for set := lock.Spans(nil).Append(span); ; {
		var kept ownership.Copy
		var answer lock.Answer
		err := tx.locked(func() error {
			kept, answer, here = tx.m.owned.Lock(tx.request(mode, set), span, l.Buckets.Since)
			return nil
		})
		if err != nil || !here {
			return false, err
		}
		switch answer.Verdict {
		case lock.Dies:
			return false, tx.m.explain(conflict.Died(answer))
		case lock.Granted:
			held := tx.locks.add(mode, span)
			held.here, held.row, tx.locks.holding, tx.locks.last = true, kept.Row, true, max(tx.locks.last, kept.Last)
			return true, nil
		case lock.Waits:
			if err := tx.m.wait(tx.ctx, answer.Turn, "a lock"); err != nil {
				return false, err
			}
		}
	}
}

// takeOver has the owners of some rows, which the transaction has locked at their manager, hand them over.
func (tx *Txn) takeOver(l *layout.Layout, mode lock.Mode, owners []conflict.OwnershipRecord) error {
	owners = slices.DeleteFunc(owners, func(deed conflict.OwnershipRecord) bool {
		held := tx.locks.key(deed.Table, deed.Key)
		return held != nil && held.yielded == deed.Holder
	})
	return tx.transfer(tx.options.Age, mode, owners, func(from []conflict.OwnershipRecord, handover ownership.Handover) {
		tx.locks.last = max(tx.locks.last, handover.Copy.Last)
		for _, deed := range from {
			held := tx.locks.key(deed.Table, deed.Key)
			if held == nil {
				continue
			}
			// The move may be over, and then others write the row without a look at its deed.
			if handover.Copy.Row != nil && l.Buckets.Former == nil {
				held.row = handover.Copy.Row
			}
			if !handover.Sharing {
				held.yielded = deed.Holder
			}
		}
	})
}

// takeBack is for a transaction without locks, which therefore tells the managers itself.
func (tx *Txn) takeBack(owners []conflict.OwnershipRecord) error {
	if len(owners) == 0 {
		return nil
	}
	err := tx.transfer(backend.Optimistic, lock.Exclusive, owners, func([]conflict.OwnershipRecord, ownership.Handover) {})
	if err == nil && len(tx.m.cede(tx.ctx, owners)) > 0 {
		return errClaimsLost
	}
	return err
}

func (tx *Txn) transfer(age backend.Age, mode lock.Mode, owners []conflict.OwnershipRecord, take func([]conflict.OwnershipRecord, ownership.Handover)) error {
	if len(owners) == 0 {
		return nil
	}
	t := ownership.Transfer{Age: age, Mode: mode}
	if err := tx.locked(func() error { t.Txn = tx.id; return nil }); err != nil {
		return err
	}
	byOwner := map[layout.NodeID][]conflict.OwnershipRecord{}
	for _, deed := range owners {
		byOwner[deed.Holder.Node] = append(byOwner[deed.Holder.Node], deed)
	}
	for _, id := range slices.Sorted(maps.Keys(byOwner)) {
		t.Owners = byOwner[id]
		handover, err := tx.m.transfer(tx.ctx, id, t)
		if err != nil {
			return err
		}
		take(t.Owners, handover)
	}
	return nil
}

func (m *Manager) transfer(ctx context.Context, id layout.NodeID, t ownership.Transfer) (ownership.Handover, error) {
	for {
		m.count(&m.traffic.transfers, id)
		call, cancel := context.WithTimeout(ctx, exchangeTimeout)
		handover, err := m.Owner(id).Transfer(call, t)
		switch cancel(); {
		case ctx.Err() != nil:
			return handover, errWaiting(ctx.Err())
		case err != nil:
			// The deeds end with the owner's epoch, if it stays away.
			return handover, errClaimsLost
		case handover.Conflict != nil:
			if t.Age == backend.Optimistic {
				handover.Conflict.Cause = conflict.Locked
			}
			return handover, m.explain(handover.Conflict)
		case !handover.Queued:
			return handover, nil
		}
	}
}

// cede tells the managers of some deeds that those have ended, and returns the ones that it could not.
func (m *Manager) cede(ctx context.Context, owners []conflict.OwnershipRecord) (owed []conflict.OwnershipRecord) {
	l, shares := m.Layouts.Current(), map[layout.NodeID][]conflict.OwnershipRecord{}
	for _, deed := range owners {
		for _, id := range checkersOf(l, lock.KeySpan(deed.Table, deed.Key)) {
			shares[id] = append(shares[id], deed)
		}
	}
	ctx, cancel := context.WithTimeout(ctx, exchangeTimeout)
	defer cancel()
	var failed []layout.NodeID
	for id, share := range shares {
		m.count(&m.traffic.transfers, id)
		if m.Checker(id).Cede(ctx, share) != nil {
			failed = append(failed, id)
		}
	}
	for _, deed := range owners {
		if owner, former := l.Buckets.Of(deed.Table, deed.Key); slices.Contains(failed, owner) || slices.Contains(failed, former) {
			owed = append(owed, deed)
		}
	}
	return owed
}

// keepOwning looks after the node's rows for as long as an epoch lasts.
func (m *Manager) keepOwning(e *epoch) {
	m.owned.Reset(e.Epoch)
	defer m.owned.Reset(0)
	_ = e.every(ownership.ReviewInterval, func() error {
		if ceded := m.owned.Review(m.Layouts.Current().Buckets.Since); len(ceded) > 0 {
			m.owned.RetryCede(m.cede(e.ctx, ceded))
		}
		return nil
	})
}

// changes returns the rows that the transaction has written and that its node owns, or would gain by owning.
func (tx *Txn) changes(l *layout.Layout) (changes []ownership.Change, _ error) {
	if tx.locks == nil || !l.Clustered {
		return nil, nil
	}
	for name, held := range tx.locks.keys {
		if !held.written {
			continue
		}
		wanted := !held.here && held.found && tx.m.gainsBy(l, name)
		if !held.here && !wanted {
			continue
		}
		data, _, err := tx.writes.get(name.Table, []byte(name.Key))
		if err != nil {
			return nil, err
		}
		table := tx.known(name.Table)
		row := ownership.Row{Data: table.FromStored(data), Generation: table.Generation}
		changes = append(changes, ownership.Change{Name: name, Row: row, Wanted: wanted && len(data) > 0})
	}
	return changes, nil
}

// gainsBy reports whether owning a row would spare the node a message. No deed is made while buckets move.
func (m *Manager) gainsBy(l *layout.Layout, name lock.Name) bool {
	t, k := l.Table(name.Table), []byte(name.Key)
	if t == nil || t.Parent != 0 || l.Buckets.Former != nil {
		return false
	}
	manager, _ := l.Buckets.Of(name.Table, k)
	return manager != m.Node || t.OwnerOf(k) != m.Node
}

// Owned returns the rows that the node owns, for its peers.
func (m *Manager) Owned() ownership.Owner { return m.owned }
