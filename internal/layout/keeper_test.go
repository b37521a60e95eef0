package layout_test

import (
	"context"
	"testing"

	"github.com/kivi-engine/kivi/internal/check"
	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/layout"
	"github.com/kivi-engine/kivi/internal/memmeta"
)

// stalling keeps its first swap for later, and says that it got no answer.
type stalling struct {
	memmeta.Store
	late func() error
}

func (s *stalling) Swap(ctx context.Context, from layout.Revision, changes []layout.Record) error {
	if s.late != nil {
		return s.Store.Swap(ctx, from, changes)
	}
	s.late = func() error { return s.Store.Swap(ctx, from, changes) }
	return fault.ErrUnreachable
}

func TestAChangeOfNothingRulesOutOneThatIsStillOnItsWay(t *testing.T) {
	records := new(stalling)
	keeper := layout.NewKeeper(records, func(*layout.Layout) {})
	_, err := keeper.Change(t.Context(), func(l *layout.Layout) (*layout.Layout, error) { return l.WithNode("a", "a"), nil })
	check.Is(t, err, fault.ErrUnreachable)
	for range 2 {
		l, err := keeper.Change(t.Context(), func(l *layout.Layout) (*layout.Layout, error) { return l, nil })
		check.OK(t, err)
		check.Equal(t, l.Revision, 1)
	}
	check.Is(t, records.late(), layout.ErrStale)
}
