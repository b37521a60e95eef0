package txn

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// ownedPause is the time between requests for a row that is locked at the node that owns it.
const ownedPause = 5 * time.Millisecond

// waiter takes the locks of a transaction with backend.TxnOptions.Waits. A lock counts as held only if its keys have not changed since the
// view, so all that is held is the same in every later view, and the commit needs to be checked only against what follows the last.
type waiter struct {
	*scope
	locks *locker
	// held is nil until the first request.
	held *lockSet
	// lastCommit is at or above the last commit of all that has been granted.
	lastCommit mvcc.Timestamp
	// queuedAt is the conflict manager at which a request waits, or zero. asked is the time of that request.
	queuedAt layout.NodeID
	asked    backend.Age
	// mayHold is false while it surely has no lock. nextLook is the earliest time for another search for a deadlock.
	mayHold  bool
	nextLook time.Time
}

// acquire locks some spans. With patient, it waits up to conflict.PollTime at each conflict manager.
func (w *waiter) acquire(mode lock.Mode, spans lock.Spans, patient bool) error {
	if w.aborted != nil {
		return w.aborted
	}
	if w.locks.snapshot.leaveStable(); w.held == nil {
		w.held = newLockSet()
		w.held.keysPerCount = keysPerRange
	}
	missing, l := w.held.missing(mode, spans), w.layouts.Current()
	if len(missing) == 0 {
		return nil
	}
	shares := sharesOf(l, missing)
	for _, id := range slices.Sorted(maps.Keys(shares)) {
		if err := w.lockAt(id, l.Revision, conflict.Ask{Request: lock.Request[conflict.ID]{Mode: mode, Spans: shares[id]}}, patient); err != nil {
			w.held.uncount(mode, missing)
			return err
		}
	}
	if err := w.locks.abortAndUnlock(w.locks.checkHeld()); err != nil {
		return err
	}
	if w.lastCommit > w.locks.snapshot.pin.Snapshot {
		w.held.uncount(mode, missing)
		return errs.ErrOutdated
	}
	for span := range missing.All() {
		w.held.add(mode, span)
	}
	return nil
}

func (w *waiter) lockAt(id layout.NodeID, revision layout.Revision, ask conflict.Ask, patient bool) error {
	ask.Request.Age, ask.Immediate = w.asked, true
	if w.queuedAt == 0 {
		ask.Request.Age, w.nextLook = backend.NewAge(), time.Time{}
	}
	if !w.mayHold {
		// The spans before the one that it waits for are granted.
		w.mayHold = len(slices.Collect(ask.Request.Spans.All())) > 1
	}
	for {
		locks, err := w.ask(id, revision, ask)
		switch {
		case err != nil:
			return err
		case locks.Queued:
			if w.queuedAt != 0 && w.queuedAt != id {
				err = w.giveUp()
			}
			if w.queuedAt, w.asked = id, ask.Request.Age; err != nil || !patient || !ask.Immediate {
				return cmp.Or(err, errs.ErrLocked)
			}
			ask.Immediate, err = false, w.checkDeadlock()
		case len(locks.Owners) > 0:
			// The request is then repeated, to learn of the owners' last commits.
			w.mayHold, err = true, w.takeBack(locks.Owners, patient)
		default:
			w.mayHold = true
			if w.lastCommit = max(w.lastCommit, locks.Last); w.queuedAt == id {
				w.queuedAt = 0
			}
			return nil
		}
		if err != nil {
			return err
		}
	}
}

func (w *waiter) ask(id layout.NodeID, revision layout.Revision, ask conflict.Ask) (locks conflict.Locks, _ error) {
	k := w.locks
	err := k.claims.ask([]layout.NodeID{id}, func(ctx context.Context, checker conflict.Checker) (_ *conflict.Conflict, err error) {
		k.pinLocks(revision)
		ask.Request.Txn, ask.Request.Detects, ask.Request.Group, ask.Snapshot = k.claims.id, true, w.options.Group, k.snapshot.pin.Snapshot
		locks, err = checker.Lock(ctx, revision, ask)
		return locks.Conflict, err
	})
	return locks, k.abortAndUnlock(err)
}

// takeBack makes the owners of some rows give them up. An owner takes no new locks on a row once it has been asked.
func (w *waiter) takeBack(owned []conflict.OwnershipRecord, patient bool) error {
	err := w.locks.claims.takeBack(owned)
	if conflictOf(err).Cause != conflict.Locked {
		return w.locks.abortAndUnlock(err)
	}
	if patient {
		time.Sleep(ownedPause)
	}
	return errs.ErrLocked
}

// giveUp takes the request that waits off its queue, and returns an error if the transaction has lost its locks.
func (w *waiter) giveUp() (err error) {
	if w.aborted != nil || w.held == nil {
		return w.aborted
	}
	if id := w.queuedAt; id != 0 {
		// It may just have been granted.
		w.queuedAt, w.mayHold = 0, true
		_, err = w.ask(id, w.layouts.Current().Revision, conflict.Ask{})
	}
	return cmp.Or(err, w.locks.abortAndUnlock(w.locks.checkHeld()))
}

// unwritten returns the keys that are locked exclusively and not written. The commit has them remembered as written, as claims are, so that
// the next holder's view includes all of that commit.
func (w *waiter) unwritten() (spans lock.Spans) {
	for name, held := range w.held.keys {
		if held.mode == lock.Exclusive && !held.written {
			spans = spans.Append(name.Span())
		}
	}
	return spans
}
