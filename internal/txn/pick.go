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

// picker claims, or under Locking locks, the first free rows among some candidates. It takes no other row, not even for a moment, since
// another transaction would then skip that row.
type picker struct {
	*locker
	table schema.TableID
	// readAt is the snapshot at which the candidates were read.
	readAt mvcc.Timestamp
}

// candidate is a row that has been neither taken nor skipped.
type candidate struct {
	position int
	span     lock.Span
	// checker is its conflict manager, or zero if the transaction has a lock on it among the node's owned rows. former is the other
	// conflict manager while its bucket moves.
	checker, former layout.NodeID
	found           conflict.Availability
	// kept counts how often the row had to be taken back from an owner.
	kept int
}

// pick returns the positions, in order, of the first free keys, up to most. Each call goes to the conflict manager of the first undecided
// key, and also finds out which of that manager's later keys are busy. So it takes about one call for each manager.
func (p picker) pick(keys [][]byte, most int) (taken []int, _ error) {
	l, open := p.layouts.Current(), make([]*candidate, len(keys))
	for i, k := range keys {
		c := &candidate{position: i, span: lock.KeySpan(p.table, k)}
		if open[i] = c; !p.locksOwned(c.span) {
			c.checker, c.former = l.Buckets.Of(p.table, k)
		}
	}
	for err := p.askFormer(l, open); ; {
		if err != nil {
			return nil, err
		}
		open = slices.DeleteFunc(open, func(c *candidate) bool {
			if c.found == conflict.Taken {
				taken = append(taken, c.position)
			}
			return c.found == conflict.Taken || c.found == conflict.Busy
		})
		if len(open) == 0 || len(taken) == most {
			slices.Sort(taken)
			return taken, nil
		}
		share, eligible, wanted := nextShare(open, most-len(taken))
		err = p.pickShare(l.Revision, share, eligible, wanted)
	}
}

// askFormer finds the candidates that are busy at the conflict manager from which their bucket is moving. The new one would take them.
func (p picker) askFormer(l *layout.Layout, all []*candidate) (err error) {
	if l.Buckets.Former == nil {
		return nil
	}
	for _, id := range l.Checkers() {
		share := slices.DeleteFunc(slices.Clone(all), func(c *candidate) bool { return c.former != id || c.checker == id })
		if len(share) > 0 && err == nil {
			err = p.pickAt(id, l.Revision, share, 0, 0)
		}
	}
	return err
}

// pickExcept is pick for the keys that have not been skipped before. It adds those that it skips.
func (p picker) pickExcept(keys [][]byte, most int, skipped map[string]bool) ([]int, error) {
	var offered [][]byte
	var positions []int
	for i, k := range keys {
		if !skipped[string(k)] {
			offered, positions = append(offered, k), append(positions, i)
		}
	}
	taken, err := p.pick(offered, most)
	for i, k := range offered {
		if _, found := slices.BinarySearch(taken, i); !found && len(taken) < most {
			skipped[string(k)] = true
		}
	}
	for i, among := range taken {
		taken[i] = positions[among]
	}
	return taken, err
}

// nextShare returns the candidates that have the conflict manager of the first. Taking up to wanted of the first eligible among them is
// right whatever the other managers will say: wanted is their count among the next needed candidates, and the rest follow with no gap.
func nextShare(open []*candidate, needed int) (share []*candidate, eligible, wanted int) {
	unbroken := true
	for i, c := range open {
		if c.checker != open[0].checker {
			unbroken = unbroken && i < needed
			continue
		}
		if share = append(share, c); i < needed {
			wanted++
		}
		if unbroken {
			eligible++
		}
	}
	return share, eligible, wanted
}

// pickShare sets what is found for the candidates of one conflict manager.
func (p picker) pickShare(revision layout.Revision, share []*candidate, eligible, wanted int) error {
	if share[0].checker == 0 {
		for _, c := range share[:wanted] {
			if err := p.lockKey(lock.Exclusive, p.table, c.span.Key); err != nil {
				return err
			}
			c.found = conflict.Taken
		}
		return nil
	}
	if err := p.pickAt(share[0].checker, revision, share, eligible, wanted); err != nil {
		return err
	}
	for i, c := range share {
		if c.found == conflict.Taken && c.former != c.checker {
			if err := p.pickAt(c.former, revision, share[i:i+1], 1, 1); err != nil {
				return err
			}
		}
		switch {
		case c.found != conflict.Taken:
		case p.locking():
			p.held.add(lock.Exclusive, c.span)
			p.held.holding = true
		default:
			p.claims.forUpdate = p.claims.forUpdate.Append(c.span)
		}
	}
	if !p.locking() {
		return nil
	}
	return p.abortAndUnlock(p.checkHeld())
}

func (p picker) pickAt(id layout.NodeID, revision layout.Revision, share []*candidate, eligible, wanted int) error {
	var keys lock.Spans
	for _, c := range share {
		keys = keys.Append(c.span)
	}
	var picked conflict.Picked
	err := p.claims.ask([]layout.NodeID{id}, func(ctx context.Context, checker conflict.Checker) (_ *conflict.Conflict, err error) {
		claim := p.claims.claimOf(keys)
		if claim.Snapshot, claim.Locking = p.readAt, p.locking(); claim.Locking {
			p.countCall(&p.calls.locks, id)
			p.pinLocks(revision)
		}
		picked, err = checker.Pick(ctx, revision, conflict.Pick{Claim: claim, Age: p.options.Age, Eligible: eligible, Most: wanted})
		return picked.Conflict, err
	})
	if err == nil && len(picked.Keys) != len(share) {
		err = errClaimsLost
	}
	if err != nil {
		return p.abortAndUnlock(err)
	}
	var kept []*candidate
	for i, c := range share {
		if c.found = picked.Keys[i]; c.found == conflict.Kept {
			kept = append(kept, c)
		}
	}
	return p.takeBack(kept, picked.Owners)
}

// takeBack makes the owners of some rows give them up, so that the next call can take them. A row that is locked at its owner is busy.
func (p picker) takeBack(kept []*candidate, owners []conflict.OwnershipRecord) error {
	err := p.claims.takeBack(owners)
	locked := conflictOf(err).Cause == conflict.Locked
	if err != nil && !locked {
		return p.abortAndUnlock(err)
	}
	for i, c := range kept {
		if locked && len(kept) > 1 {
			if err := p.takeBack(kept[i:i+1], owners[i:i+1]); err != nil {
				return err
			}
		} else if c.kept++; locked || c.kept > mostResubmissions {
			c.found = conflict.Busy
		}
	}
	return nil
}
