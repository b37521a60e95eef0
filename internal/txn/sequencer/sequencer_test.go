package sequencer

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestTheSnapshotFollowsTheGapFreePrefix(t *testing.T) {
	s := NewSnapshotServer(layout.View{Snapshot: 10})
	var snapshots []mvcc.Timestamp
	for _, heard := range []mvcc.Timestamp{11, 15, 12, 14, 13, 12} {
		s.Finish(Range{heard - 1, heard}, layout.Revision(heard))
		snapshots = append(snapshots, s.View().Snapshot)
	}
	check.Equal(t, snapshots, []mvcc.Timestamp{11, 11, 12, 12, 15, 15})
	check.Equal(t, s.View().Revision, 15)
	check.Equal(t, len(s.ahead), 0)
}

type ceiling struct {
	saved mvcc.Timestamp
	err   error
}

func (c *ceiling) Ceiling() mvcc.Timestamp { return c.saved }

func (c *ceiling) SaveCeiling(t mvcc.Timestamp) error {
	if c.err == nil {
		c.saved = t
	}
	return c.err
}

func TestTimestampsFollowTheClockAndNeverGoBack(t *testing.T) {
	s := NewSequencer(0)
	r, taken := s.Take(3, 1000)
	check.Equal(t, taken, false)
	s.Raise(r.Last + 1)
	for _, want := range []Range{{0, 1002}, {1002, 1003}} {
		r, taken = s.Take(int(want.Last-max(want.After, 999)), 1000)
		check.Equal(t, taken && r == want, true)
	}
	_, taken = s.Take(1, 500)
	check.Equal(t, taken, false)
}

func TestAStandaloneCeilingIsDurableBeforeUse(t *testing.T) {
	ctx, disk := t.Context(), &ceiling{err: errors.New("full")}
	standalone := NewStandalone(layout.NewKeeper(nil, nil), disk, time.Now)
	s, err := standalone.Register(ctx, Registration{Node: 1})
	check.OK(t, err)
	_, err = standalone.Grant(ctx, s, 1)
	check.Is(t, err, disk.err)
	disk.err = nil
	g, err := standalone.Grant(ctx, s, 1)
	check.OK(t, err)
	check.Equal(t, disk.saved > g.Range.Last, true)
	_, err = standalone.Close()
	check.OK(t, err)
	check.Equal(t, disk.saved, g.Range.Last)
	_, err = standalone.Grant(ctx, s, 1)
	check.Is(t, err, errs.ErrFenced)
}

// fixed is layout.Records that never change.
type fixed struct {
	layout.Records
	*layout.Layout
}

func (f fixed) Load(context.Context, layout.Revision) ([]layout.Record, error) {
	return f.Changes(layout.New()), nil
}

// stopped is a Clock that stands at zero.
type stopped struct{}

func (stopped) Now() mvcc.Timestamp { return 0 }

func (stopped) Raise(_ context.Context, needed mvcc.Timestamp) (mvcc.Timestamp, error) {
	return needed, nil
}

func twoNodes(t *testing.T) (r *Roles, a, b Session) {
	l := layout.New().WithNode("a", "a").WithNode("b", "b").InTerm(1, 1).Registered(1, 1, false, 0).Registered(2, 1, false, 0)
	layouts := layout.NewKeeper(fixed{Layout: l}, func(*layout.Layout) {})
	_, err := layouts.Refresh(t.Context())
	check.OK(t, err)
	r, a, b = NewRoles(layouts, 1, 100, stopped{}), Session{1, l.Node(1).Epoch}, Session{2, l.Node(2).Epoch}
	r.StartSession(a, Needs{})
	r.StartSession(b, Needs{Oldest: 7, Durable: 5})
	return r, a, b
}

func TestALostManagerLeavesAGapUntilItIsSettled(t *testing.T) {
	ctx := t.Context()
	r, a, b := twoNodes(t)
	lost, err := r.Grant(ctx, b, 1)
	check.OK(t, err)
	later, err := r.Grant(ctx, a, 1)
	check.OK(t, err)
	view, err := r.Finish(ctx, a, Done{Ranges: []Range{later.Range, lost.Range}})
	check.OK(t, err)
	check.Equal(t, view.Snapshot, 0)
	r.Open()
	check.Equal(t, r.Status().View.Snapshot, 100)

	r.End(b.Node)
	_, err = r.Finish(ctx, b, Done{Ranges: []Range{lost.Range}})
	check.Is(t, err, errs.ErrFenced)
	check.Equal(t, r.Orphans(), []layout.Epoch{b.Epoch})
	r.Release(b.Epoch)
	status, err := r.Heartbeat(ctx, a, Report{Needs: Needs{Oldest: 6, Durable: 9}})
	check.OK(t, err)
	check.Equal(t, status, Status{Needs: Needs{Oldest: 6, Durable: 5}, View: layout.View{Snapshot: later.Range.Last, Revision: 5}})
}

func TestPublishWaitsForEveryNode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, a, b := twoNodes(t)
		r.Open()
		published := make(chan error, 1)
		go func() { published <- r.Publish(t.Context(), a, 100) }()
		synctest.Wait()
		check.Equal(t, len(published), 0)
		go func() { _, _ = r.Watch(t.Context(), b, 100) }()
		check.OK(t, <-published)
	})
}
