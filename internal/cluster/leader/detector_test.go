package leader

import (
	"testing"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/txn/sequencer"
)

const (
	lease = time.Second
	tick  = lease / 10
)

// heartbeats has the nodes that report, and whom each of them misses.
type heartbeats map[layout.NodeID][]layout.NodeID

// testCluster is a roll of node 1, with a clock of its own.
type testCluster struct {
	failureDetector
	head layout.Head
	now  time.Time
}

func newTestCluster(nodes layout.NodeID) *testCluster {
	m := &testCluster{failureDetector: failureDetector{self: 1, lease: lease}, now: time.Unix(1000, 0)}
	m.awake, m.checked = m.now, m.now
	for id := range nodes {
		m.head.Nodes = append(m.head.Nodes, layout.Node{ID: id + 1})
	}
	return m
}

// untilGone calls the roll at each tick, until it names some nodes or ten leases have passed.
func (m *testCluster) untilGone(reports heartbeats) (gone []layout.NodeID, after time.Duration) {
	for ; len(gone) == 0 && after < 10*lease; after += tick {
		m.now = m.now.Add(tick)
		for id, misses := range reports {
			_ = m.heartbeat(id, sequencer.Report{Unreachable: misses}, m.now)
		}
		gone = m.check(&m.head, m.now)
	}
	return gone, after
}

func TestASilentNodeGoesWhenItsLeaseEnds(t *testing.T) {
	m := newTestCluster(3)
	gone, _ := m.untilGone(heartbeats{1: nil, 2: nil, 3: nil})
	check.Equal(t, gone, nil)
	gone, after := m.untilGone(heartbeats{1: {3}, 2: {3}})
	check.Equal(t, gone, []layout.NodeID{3})
	check.Equal(t, after, lease)

	check.Is(t, m.heartbeat(3, sequencer.Report{}, m.now), errs.ErrFenced)
	check.Equal(t, m.evicted(3), causeSilence)
	check.OK(t, m.register(&m.head, sequencer.Registration{Node: 3}, m.now))
}

func TestALeaderThatWasPausedWaitsAWholeLease(t *testing.T) {
	m := newTestCluster(2)
	m.now = m.now.Add(5 * lease)
	gone, after := m.untilGone(heartbeats{1: nil})
	check.Equal(t, gone, []layout.NodeID{2})
	check.Equal(t, after, tick+lease)
}

func TestOneEndOfABrokenLinkGoesOnceItHasNoLease(t *testing.T) {
	for name, c := range map[string]struct {
		reports heartbeats
		blamed  layout.NodeID
	}{
		"the one with most cuts": {heartbeats{1: nil, 2: {3, 4}, 3: {2}, 4: {2}}, 2},
		"the last to come":       {heartbeats{1: nil, 2: {3}, 3: {2}, 4: nil}, 3},
		"never the leader":       {heartbeats{1: {2, 3}, 2: nil, 3: nil, 4: nil}, 3},
	} {
		t.Run(name, func(t *testing.T) {
			m := newTestCluster(4)
			gone, after := m.untilGone(c.reports)
			check.Equal(t, gone, []layout.NodeID{c.blamed})
			check.Equal(t, after, tick+2*lease)
			check.Equal(t, m.now.Sub(m.stateOf(c.blamed).heard), lease)
		})
	}
}

func TestANodeThatIsCutOffReturnsOnlyWhenBothEndsAgree(t *testing.T) {
	m := newTestCluster(3)
	m.untilGone(heartbeats{1: nil, 2: {3}, 3: {2}})
	m.head.Nodes[2].Down = true
	check.Equal(t, m.evicted(3), causeBrokenLink)
	check.Is(t, m.register(&m.head, sequencer.Registration{Node: 3}, m.now), errs.ErrFenced, "node 2")
	check.OK(t, m.heartbeat(2, sequencer.Report{}, m.now))
	check.Is(t, m.register(&m.head, sequencer.Registration{Node: 3, Report: sequencer.Report{Unreachable: []layout.NodeID{2}}}, m.now), errs.ErrFenced, "node 2")
	check.OK(t, m.register(&m.head, sequencer.Registration{Node: 3}, m.now))
}

func TestTheTimeNeedsMostNodes(t *testing.T) {
	m := newTestCluster(4)
	const day = mvcc.Timestamp(24 * time.Hour)
	for i, want := range []mvcc.Timestamp{0, 0, 3, 2} {
		check.OK(t, m.heartbeat(layout.NodeID(i+1), sequencer.Report{Clock: mvcc.Timestamp(4-i) * day}, time.Now()))
		check.Equal(t, m.medianClock(&m.head, 0)/day, want)
	}
}

func TestOneNodeOfThreeDoesNotSetTheTime(t *testing.T) {
	m := newTestCluster(3)
	for i := range m.head.Nodes {
		m.head.Nodes[i].Address, m.head.Nodes[i].Down = "somewhere", i > 0
	}
	check.OK(t, m.heartbeat(1, sequencer.Report{Clock: 1}, time.Now()))
	check.Equal(t, m.medianClock(&m.head, 0), 0)
}

func TestOfTwoClocksInAClusterOfThreeTheSteadyOneCounts(t *testing.T) {
	const day = mvcc.Timestamp(24 * time.Hour)
	m := newTestCluster(3)
	for i := range m.head.Nodes {
		m.head.Nodes[i].Address, m.head.Nodes[i].Down = "somewhere", i == 2
		check.OK(t, m.heartbeat(layout.NodeID(i+1), sequencer.Report{Clock: mvcc.Timestamp(i+1) * day}, time.Now()))
	}
	for soFar, want := range []mvcc.Timestamp{1, 1, 2} {
		check.Equal(t, m.medianClock(&m.head, mvcc.Timestamp(soFar)*day)/day, want)
	}
}
