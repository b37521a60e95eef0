package layout_test

import (
	"context"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/cluster/memmeta"
	"github.com/kivi-engine/kivi/internal/test/check"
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
	return errs.ErrUnreachable
}

func TestAChangeOfNothingRulesOutOneThatIsStillOnItsWay(t *testing.T) {
	records := new(stalling)
	keeper := layout.NewKeeper(records, func(*layout.Layout) {})
	_, err := keeper.Change(t.Context(), func(l *layout.Layout) (*layout.Layout, error) { return l.WithNode("a", "a"), nil })
	check.Is(t, err, errs.ErrUnreachable)
	for range 2 {
		l, err := keeper.Change(t.Context(), func(l *layout.Layout) (*layout.Layout, error) { return l, nil })
		check.OK(t, err)
		check.Equal(t, l.Revision, 1)
	}
	check.Is(t, records.late(), layout.ErrStale)
}

func join(store string) func(*layout.Layout) (*layout.Layout, error) {
	return func(l *layout.Layout) (*layout.Layout, error) { return l.WithNode(store, store), nil }
}

func TestAChangeThatComesSecondIsMadeAgain(t *testing.T) {
	shared := new(memmeta.Store)
	first, second := layout.NewKeeper(shared, func(*layout.Layout) {}), layout.NewKeeper(shared, func(*layout.Layout) {})
	l, err := second.Change(t.Context(), func(old *layout.Layout) (*layout.Layout, error) {
		_, err := first.Change(t.Context(), join("a"))
		check.OK(t, err)
		return join("b")(old)
	})
	check.OK(t, err)
	check.Equal(t, []string{l.Address(1), l.Address(2)}, []string{"a", "b"})

	check.Equal(t, first.Current().Revision, 1)
	reached, err := first.Reach(t.Context(), l.Revision)
	check.OK(t, err)
	check.Equal(t, reached.Head, l.Head)
}

func TestALayoutIsPreparedBeforeAnyoneSeesIt(t *testing.T) {
	var k *layout.Keeper
	var seen []layout.Revision
	k = layout.NewKeeper(new(memmeta.Store), func(l *layout.Layout) { seen = append(seen, k.Current().Revision, k.Latest(), l.Revision) })
	_, replaced := k.Watch()
	_, err := k.Change(t.Context(), join("a"))
	check.OK(t, err)
	check.Equal(t, seen, []layout.Revision{0, 1, 1})
	select {
	case <-replaced:
	default:
		t.Error("a watcher has not heard of it")
	}

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = k.Await(ctx, func(l *layout.Layout) bool { return l.Revision > 1 })
	check.Is(t, err, context.Canceled)
}
