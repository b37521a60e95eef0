package txn

import (
	"fmt"
	"slices"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// A request that waits looks for a deadlock at once, and then at times that double up to longestLookPause. It mostly finds one at the first
// look or never, since the request that closes a cycle is the one to break it.
const longestLookPause = 500 * time.Millisecond

var errDeadlock = fmt.Errorf("%w: a deadlock was found while waiting for a lock", errs.ErrConflict)

// checkDeadlock aborts the transaction if its request has closed a cycle of waits. Several conflict managers answer at different times,
// so their cycle counts only if a second look finds the same requests.
func (w *waiter) checkDeadlock() error {
	// No earlier request waits for a transaction that has no lock.
	if !w.mayHold || time.Now().Before(w.nextLook) {
		return nil
	}
	w.nextLook = time.Now().Add(min(w.asked.Elapsed(), longestLookPause))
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
