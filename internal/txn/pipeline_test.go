package txn

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// stepper drives a pipeline one group at a time.
type stepper struct {
	*harness
	pipeline
	// forApplier has no buffer, so the applier is always behind.
	forApplier chan loggedGroup
}

func newStepper(t *testing.T) *stepper {
	s := &stepper{harness: newHarness(t), forApplier: make(chan loggedGroup)}
	e, err := s.m.Session.register(t.Context(), true)
	check.OK(t, err)
	check.OK(t, s.m.Session.heartbeat(t.Context(), e))
	s.pipeline = pipeline{committer: s.m.committer, epoch: e, toApplier: s.forApplier}
	return s
}

// enqueue queues the commit of one row, made at the current snapshot.
func (s *stepper) enqueue(id int64) *commit {
	c := &commit{
		writes:   mvcc.Writes(nil).AppendCommit(0).AppendWrite(s.table.ID, keyOf(id), []byte("row")),
		snapshot: s.m.Snapshot(), revision: s.layouts.Current().Revision, done: make(chan struct{}),
	}
	s.queue <- c
	return c
}

func (s *stepper) step() error { return s.commitGroup(new(group), <-s.queue) }

func answered(c *commit) bool {
	select {
	case <-c.done:
		return true
	default:
		return false
	}
}

func TestTheFirstWriterOfAKeyInAGroupWins(t *testing.T) {
	s := newStepper(t)
	first, second, other := s.enqueue(1), s.enqueue(1), s.enqueue(2)
	check.OK(t, s.step())
	check.Equal(t, answered(first) && answered(second) && answered(other), true)
	check.OK(t, errors.Join(first.err, other.err))
	check.Is(t, second.err, errs.ErrConflict, "wrote it first")
	check.Equal(t, []mvcc.Timestamp{second.timestamp, other.timestamp}, []mvcc.Timestamp{first.timestamp + 1, first.timestamp + 2})
	check.Equal(t, s.logged(), []int64{1, 2})
	check.Equal(t, s.store.applied(), map[int64]mvcc.Timestamp{1: first.timestamp, 2: other.timestamp})
	check.Equal(t, s.m.Snapshot(), other.timestamp)
}

func TestASmallGroupIsLoggedThenAppliedThenAcknowledged(t *testing.T) {
	s := newStepper(t)
	c := s.enqueue(1)
	var atApply []any
	s.store.beforeApply = func() error {
		atApply = []any{s.logged(), answered(c), s.m.Snapshot() >= c.timestamp}
		return nil
	}
	check.OK(t, s.step())
	check.Equal(t, atApply, []any{[]int64{1}, false, false})
	check.Equal(t, answered(c), true)
}

func TestManyBlindWritesAreAcknowledgedFirstUntilAReaderWaits(t *testing.T) {
	s := newStepper(t)
	s.forApplier = make(chan loggedGroup, 1)
	s.toApplier = s.forApplier
	commitBlindly := func(first int64) (last *commit) {
		for id := range int64(leastOverlapped) {
			last = s.enqueue(first + id)
			last.snapshot = mvcc.Latest
		}
		check.OK(t, s.step())
		check.Equal(t, []any{answered(last), last.err}, []any{true, nil})
		return last
	}
	c := commitBlindly(0)
	check.Equal(t, []int{len(s.logged()), len(s.store.applied())}, []int{leastOverlapped, 0})
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	check.Is(t, s.m.Snapshots.Await(cancelled, c.timestamp), context.Canceled)
	close(s.forApplier)
	check.OK(t, s.applier.run(s.epoch, s.forApplier))
	check.Equal(t, s.m.Snapshot(), c.timestamp)

	c = commitBlindly(100)
	check.Equal(t, s.m.Snapshot(), c.timestamp)
}

func TestCommitsDoNotWaitForAnApplierThatIsBehind(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newStepper(t)
		s.store.full = true
		c := s.enqueue(1)
		go func() {
			defer close(s.forApplier)
			_ = s.step()
		}()
		synctest.Wait()
		check.Equal(t, []any{answered(c), c.err, s.logged(), len(s.store.applied())}, []any{true, nil, []int64{1}, 0})
		check.Equal(t, s.m.Snapshot() < c.timestamp, true)
		check.OK(t, s.applier.run(s.epoch, s.forApplier))
		check.Equal(t, s.store.applied(), map[int64]mvcc.Timestamp{1: c.timestamp})
		check.Equal(t, s.m.Snapshot(), c.timestamp)
	})
}

func TestAFailingLogLeavesTheOutcomeUnknownAndAppliesNothing(t *testing.T) {
	s := newStepper(t)
	passed, refused := s.enqueue(1), s.enqueue(1)
	s.logBroken.Store(true)
	check.Is(t, s.step(), errDisk)
	check.Equal(t, answered(passed) && answered(refused), true)
	check.Is(t, passed.err, errs.ErrCommitUnknown)
	// A commit that was refused before the log has surely failed.
	check.Is(t, refused.err, errs.ErrConflict)
	check.Equal(t, errors.Is(refused.err, errs.ErrCommitUnknown), false)
	check.Equal(t, len(s.store.applied()), 0)
	check.Equal(t, s.m.Snapshot() < passed.timestamp, true)
}

func TestACommitIsDurableEvenIfTheStoreFails(t *testing.T) {
	s := newStepper(t)
	c := s.enqueue(1)
	s.store.beforeApply = func() error { return errDisk }
	check.Is(t, s.step(), errDisk)
	check.Equal(t, []any{answered(c), c.err, s.logged(), s.m.Snapshot() < c.timestamp}, []any{true, nil, []int64{1}, true})
}

func TestASealedLogEndsTheEpochAndLeavesTheOutcomeToTheLeader(t *testing.T) {
	s := newStepper(t)
	c := s.enqueue(1)
	_, err := s.m.Log.Seal(t.Context(), 0)
	check.OK(t, err)
	check.OK(t, s.step())
	check.Is(t, context.Cause(s.epoch.ctx), errs.ErrFenced)
	check.Equal(t, []any{answered(c), len(s.store.applied())}, []any{true, 0})
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = s.outcome(cancelled, c)
	check.Is(t, err, errs.ErrCommitUnknown, "the cluster to recover")
}

func TestAGroupWithoutTimestampsFailsForSure(t *testing.T) {
	s := newStepper(t)
	c := s.enqueue(1)
	s.ceiling.err = errDisk
	check.Is(t, s.step(), errDisk)
	check.Is(t, c.err, errDisk)
	check.Equal(t, []any{answered(c), errors.Is(c.err, errs.ErrCommitUnknown), len(s.logged())}, []any{true, false, 0})
}

func TestCancelledWithdrawnAndStaleCommitsAreNotLogged(t *testing.T) {
	s := newStepper(t)
	cancelled, withdrawn, stale, kept := s.enqueue(1), s.enqueue(2), s.enqueue(3), s.enqueue(4)
	_, err := s.cancel(t.Context(), cancelled, context.Canceled)
	check.Is(t, err, context.Canceled)
	withdrawn.ticket, stale.held.epoch = backend.Ticket{Name: 7}, new(epoch)
	s.m.Tickets.Withdraw(7)
	check.OK(t, s.step())
	check.Is(t, withdrawn.err, errs.ErrConflict)
	check.Is(t, stale.err, errs.ErrConflict)
	check.Equal(t, s.logged(), []int64{4})

	// Once a commit is logged, cancelling it gives its real outcome.
	timestamp, err := s.cancel(t.Context(), kept, context.Canceled)
	check.OK(t, err)
	check.Equal(t, timestamp, s.store.applied()[4])
}

func TestAGroupIsBounded(t *testing.T) {
	s := newStepper(t)
	first := s.enqueue(0)
	<-s.queue
	for id := range int64(largestGroup) {
		s.enqueue(1 + id)
	}
	check.OK(t, s.commitGroup(new(group), first))
	check.Equal(t, []int{len(s.logged()), len(s.queue)}, []int{largestGroup, 1})
}
