package txn

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// ownedPause is the time between requests for a row that is locked at the node that owns it.
const ownedPause = 5 * time.Millisecond

var errDeadlock = fmt.Errorf("%w: a deadlock was found while waiting for a lock", errs.ErrConflict)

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
}

// Lock implements backend.Txn.
func (tx *Txn) Lock(l backend.Locks) error {
	if len(l.Keys) == 0 && !l.Whole {
		return tx.waiter.giveUp()
	}
	if tx.options.ReadOnly {
		return errClaimInReadOnly
	}
	if _, err := tx.Definition(l.Table); err != nil {
		return err
	}
	var spans lock.Spans
	for _, k := range l.Keys {
		spans = spans.Append(lock.KeySpan(l.Table, k))
	}
	mode := lock.Exclusive
	if l.Shared {
		mode = lock.Shared
	}
	switch {
	case !tx.options.Waits && l.Whole:
		return errs.Unsupported("only a transaction that waits can lock a table")
	case !tx.options.Waits:
		if err := tx.snapshot.take(); err != nil {
			return err
		}
		return tx.claimRead(spans)
	case l.Whole:
		spans = spans.Append(lock.RangeSpan(l.Table, key.Range{}))
	}
	err := tx.waiter.acquire(mode, spans, !l.NoWait)
	if l.NoWait && errors.Is(err, errs.ErrLocked) {
		return cmp.Or(tx.waiter.giveUp(), err)
	}
	return err
}

// lock does nothing unless the transaction waits.
func (w *waiter) lock(mode lock.Mode, span lock.Span) error {
	if !w.options.Waits {
		return nil
	}
	if w.held != nil && w.aborted == nil && span.Range == nil {
		if held := w.held.key(span.Table, span.Key); held != nil && held.mode >= mode {
			w.locks.snapshot.leaveStable()
			return nil
		}
	}
	return w.acquire(mode, lock.Spans(nil).Append(span), true)
}

func (w *waiter) lockToWrite(table schema.TableID, k []byte) error {
	if err := w.lock(lock.Exclusive, lock.KeySpan(table, k)); err != nil {
		return err
	}
	if held := w.held.key(table, k); held != nil {
		held.written = true
	}
	return nil
}

// lockToDelete locks a range, and with a whole table its indexes too. It does nothing unless the transaction waits.
func (w *waiter) lockToDelete(table *layout.Definition, keys key.Range) error {
	if !w.options.Waits || keys.Empty() {
		return nil
	}
	spans := lock.Spans(nil).Append(lock.RangeSpan(table.ID, keys))
	for _, x := range table.Indexes {
		if keys.Equal(key.Range{}) {
			spans = spans.Append(lock.RangeSpan(x.Table, keys))
		}
	}
	return w.acquire(lock.Exclusive, spans, true)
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
		ask.Request.Age = backend.NewAge()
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
			err = w.takeBack(locks.Owners, patient)
		default:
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
		w.queuedAt = 0
		_, err = w.ask(id, w.layouts.Current().Revision, conflict.Ask{})
	}
	return cmp.Or(err, w.locks.abortAndUnlock(w.locks.checkHeld()))
}

// checkDeadlock aborts the transaction if its request has closed a cycle of waits. Several conflict managers answer at different times,
// so their cycle counts only if a second look finds the same requests.
func (w *waiter) checkDeadlock() error {
	l := w.layouts.Current()
	cycle, err := w.findCycle(l)
	if cycle != nil && len(l.Checkers()) > 1 {
		first := cycle
		cycle, err = w.findCycle(l)
		if !slices.EqualFunc(first, cycle, func(a, b lock.Wait[conflict.ID]) bool { return a.Txn == b.Txn && a.Age == b.Age }) {
			return err
		}
	}
	if cycle == nil {
		return err
	}
	return w.locks.abortAndUnlock(errDeadlock)
}

func (w *waiter) findCycle(l *layout.Layout) ([]lock.Wait[conflict.ID], error) {
	var waits []lock.Wait[conflict.ID]
	var txn conflict.ID
	for _, id := range l.Checkers() {
		locks, err := w.ask(id, l.Revision, conflict.Ask{Surveys: true})
		if err != nil {
			return nil, err
		}
		waits = append(waits, locks.Waits...)
	}
	err := w.guard(func() error { txn = w.locks.claims.id; return nil })
	return lock.Deadlock(txn, waits), err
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
