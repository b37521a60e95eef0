package sequencer

import (
	"testing"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func reading(end mvcc.Timestamp, snapshots ...mvcc.Timestamp) Needs {
	return Needs{Oldest: snapshots[0], Gaps: mvcc.GapsBetween(snapshots, end, 10)}
}

func TestTheClustersGapsAreThoseOfEveryNode(t *testing.T) {
	r, a, b := twoNodes(t)
	r.Open()
	status, err := r.Heartbeat(t.Context(), a, Report{Needs: reading(100, 10)})
	check.OK(t, err)
	// The other has reported as a release without gaps does.
	check.Equal(t, status.Needs.Gaps, nil)
	status, err = r.Heartbeat(t.Context(), b, Report{Needs: reading(90, 40)})
	check.OK(t, err)
	check.Equal(t, status.Needs.Gaps, mvcc.Gaps{{From: 0, To: 10}, {From: 11, To: 40}, {From: 41, To: 90}})
}

func TestANodeThatIsDownKeepsItsPastOnlyIfItMayNotKnowOfGaps(t *testing.T) {
	l := layout.New().WithNode("a", "a").WithNode("b", "b").InTerm(1, 1).Registered(1, 1, false, 0)
	layouts := layout.NewKeeper(fixed{Layout: l}, func(*layout.Layout) {})
	_, err := layouts.Refresh(t.Context())
	check.OK(t, err)
	r, a, b := NewRoles(layouts, 1, 100, stopped{}), Session{1, l.Node(1).Epoch}, Session{Node: 2}
	r.StartSession(a, reading(200, 10))
	r.Open()
	pass := func(count int) {
		_, err := r.Reserve(t.Context(), a, Reservation{Count: count})
		check.OK(t, err)
	}
	pass(50)
	check.Equal(t, r.Status().Needs.Gaps, mvcc.Gaps{{From: 101, To: 150}})

	r.StartSession(b, Needs{Oldest: 20})
	r.End(b.Node)
	pass(50)
	check.Equal(t, r.Status().Needs.Gaps, mvcc.Gaps{{From: 151, To: 200}})

	r.StartSession(b, reading(200, 20))
	r.End(b.Node)
	check.Equal(t, r.Status().Needs.Gaps, reading(200, 10).Gaps)
}
