package txn

import (
	"context"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// solo offers the commit of one row to commitSolo, and returns it if that has run it.
func (s *stepper) solo(ctx context.Context, id int64) *commit {
	if s.busy == nil {
		s.busy, s.fail = make(chan struct{}, 1), s.m.Fail
	}
	s.enqueue(id)
	if c := <-s.queue; s.commitSolo(ctx, c) {
		return c
	}
	return nil
}

func TestASoloCommitIsLoggedAndVisibleWhenItReturns(t *testing.T) {
	s := newStepper(t)
	c := s.solo(t.Context(), 1)
	check.Equal(t, []any{answered(c), c.err, s.logged(), s.m.Snapshot()}, []any{true, nil, []int64{1}, c.timestamp})
	check.Equal(t, s.store.applied(), map[int64]mvcc.Timestamp{1: c.timestamp})
}

func TestASoloCommitWhoseCallerHasGivenUpIsNotLogged(t *testing.T) {
	s := newStepper(t)
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	c := s.solo(cancelled, 1)
	check.Is(t, c.err, context.Canceled)
	// Its timestamp must not hold the snapshot back.
	check.Equal(t, []any{answered(c), len(s.logged()), s.m.Snapshot()}, []any{true, 0, c.timestamp})
}

func TestAFailingLogUnderASoloCommitStopsTheManager(t *testing.T) {
	s := newStepper(t)
	s.logBroken.Store(true)
	check.Is(t, s.solo(t.Context(), 1).err, errs.ErrCommitUnknown)
	check.Is(t, s.m.Failure(), errDisk)
	check.Equal(t, s.solo(t.Context(), 2), nil)
}

func TestNoCommitIsSoloIfItWouldWaitOrCouldShareASync(t *testing.T) {
	for name, hinder := range map[string]func(*stepper){
		"another is queued":       func(s *stepper) { s.queued.Add(1) },
		"a group is in flight":    func(s *stepper) { s.busy <- struct{}{} },
		"other writers will come": func(s *stepper) { s.linger.writers = 2 },
		"the store is full":       func(s *stepper) { s.store.full = true },
	} {
		s := newStepper(t)
		check.OK(t, s.solo(t.Context(), 1).err)
		if hinder(s); s.solo(t.Context(), 2) != nil || len(s.logged()) != 1 {
			t.Errorf("a commit ran solo although %s", name)
		}
	}
}
