package logger

import (
	"testing"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/cluster/memmeta"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestAReplayDoesWithoutALostLogThatEveryTreeHasPassed(t *testing.T) {
	logs := Logs{Node: 2, Layouts: layout.NewKeeper(new(memmeta.Store), func(*layout.Layout) {})}
	replayAfter := func(edit func(*layout.Layout) *layout.Layout) error {
		l, err := logs.Layouts.Change(t.Context(), func(l *layout.Layout) (*layout.Layout, error) { return edit(l), nil })
		check.OK(t, err)
		return logs.Replay(t.Context(), l.Logs, 0, 200, func(mvcc.Writes) error { return nil })
	}
	check.Is(t, replayAfter(func(l *layout.Layout) *layout.Layout {
		l = l.WithNode("a", "a").WithNode("b", "b").Evicted([]layout.NodeID{1}, 0)
		standalone := l.Logs[0]
		standalone.Closed, standalone.End = true, 100
		return l.WithClosed([]layout.Log{standalone}).WithDurable(99)
	}), errs.ErrUnreachable)
	check.OK(t, replayAfter(func(l *layout.Layout) *layout.Layout { return l.WithDurable(100) }))
}
