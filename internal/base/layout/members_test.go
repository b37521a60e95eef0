package layout

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// clusterOf has two replicas, even buckets, and for each node a table and a partition of its number.
func clusterOf(t *testing.T, nodes NodeID) *Layout {
	l := New().WithReplicas(2)
	for id := FirstNode; id <= nodes; id++ {
		l = l.WithNode(fmt.Sprint("store", id), fmt.Sprint("host", id)).Registered(id, 1, true, 0)
	}
	for id := FirstNode; id <= nodes; id++ {
		table, err := schema.New(fmt.Sprint("t", id), []schema.Column{{Name: "id", Type: value.Type{Kind: value.Int64}}}, []string{"id"})
		check.OK(t, err)
		l, err = l.WithTable(table, id, 0)
		check.OK(t, err)
	}
	return withBucketsAtRest(l)
}

func withBucketsAtRest(l *Layout) *Layout {
	l = l.WithBucketsMoved(l.Buckets.Since, 0).WithBucketsSpread()
	return l.WithBucketsMoved(l.Buckets.Since, 0)
}

func firstPartition(l *Layout) *Partition { return &l.Table(1).Partitions[0] }

func TestANodeIsDownUntilItRegisters(t *testing.T) {
	l := clusterOf(t, 2).WithNode("new", "host2")
	check.Is(t, l.CheckUp(3), errs.ErrUnavailable, "node 3 at host2")
	check.Equal(t, l.Address(2), "")
	check.Equal(t, l.Trusts(3, 1, l.Revision), false)
	l = l.Registered(3, 1, false, 0)
	check.Equal(t, l.Trusts(3, 1, l.Revision), true)
	check.Equal(t, l.Trusts(3, 1, l.Revision-1), false)
}

func TestOnlyANewLifeCostsANodeWhatItKnew(t *testing.T) {
	before := clusterOf(t, 3)
	again := before.Registered(2, 1, false, 50)
	check.Equal(t, again.Node(2).Epoch, Epoch(again.Revision))
	check.Equal(t, again.Trusts(2, 1, before.Revision), true)
	check.Equal(t, again.Buckets, before.Buckets)

	restarted := before.Registered(2, 2, false, 50)
	check.Equal(t, restarted.Trusts(2, 1, restarted.Revision), false)
	check.Equal(t, restarted.Trusts(2, 2, before.Revision), false)
	check.Equal(t, restarted.Buckets.Floor, 50)
}

func TestANewTermEndsEveryEpoch(t *testing.T) {
	l := clusterOf(t, 3).InTerm(4, 2)
	check.Equal(t, l.CurrentLeader(), 2)
	check.Equal(t, slices.ContainsFunc(l.Nodes, func(n Node) bool { return n.Epoch != 0 || n.Down }), false)
}

func TestAReplicaTakesOverUntilNoneIsLeft(t *testing.T) {
	l := clusterOf(t, 3)
	check.Equal(t, firstPartition(l).Copies(), []NodeID{1, 2})
	l = l.Evicted([]NodeID{1}, 50)
	check.Equal(t, firstPartition(l).Copies(), []NodeID{2, 1})
	check.Equal(t, l.HasOffline(), false)
	check.Equal(t, l.NextReplica(firstPartition(l)), 3)
	check.Equal(t, l.Evicted([]NodeID{1}, 60) == l, true)

	l = l.Evicted([]NodeID{2}, 60)
	check.Equal(t, l.HasOffline(), true)
	check.Is(t, l.CheckOnline(l.Table(1), firstPartition(l).Owner), errs.ErrUnavailable, `"t1"`)
	check.Equal(t, firstPartition(l.Registered(1, 2, false, 70)).Copies(), []NodeID{1, 2})
}

func TestLosingEitherEndCancelsAMove(t *testing.T) {
	moving, err := clusterOf(t, 3).StartMove(1, 1, 3)
	check.OK(t, err)
	for id, want := range map[NodeID]NodeID{1: 0, 2: 3, 3: 0} {
		check.Equal(t, firstPartition(moving.Evicted([]NodeID{id}, 0)).Destination, want)
	}
}

func TestBucketsMoveByWayOfBothOwners(t *testing.T) {
	before := clusterOf(t, 3)
	l := before.WithNode("new", "host").Registered(4, 1, false, 50)
	check.Equal(t, l.Buckets.Floor, 0)
	check.Equal(t, l.Buckets.Counts(), map[NodeID]int{1: 256, 2: 256, 3: 256, 4: 256})
	for i := range 1000 {
		k := []byte(fmt.Sprint(i))
		owner, former := l.Buckets.Of(1, k)
		old, _ := before.Buckets.Of(1, k)
		check.Equal(t, former == old && (owner == old || owner == 4), true)
	}
	check.Equal(t, l.WithBucketsMoved(l.Buckets.Since-1, 60) == l, true)
	check.Equal(t, l.WithBucketsMoved(l.Buckets.Since, 60).Buckets, Buckets{Owners: l.Buckets.Owners, Since: l.Buckets.Since, Floor: 60})
}

func TestBucketsNeverMoveFromANodeThatIsDown(t *testing.T) {
	l := clusterOf(t, 3).Evicted([]NodeID{2, 3}, 50).Evicted([]NodeID{1}, 60)
	l = l.Registered(2, 2, false, 70)
	check.Equal(t, l.Checkers(), []NodeID{2})
	check.Equal(t, l.Buckets.Floor, 70)
}

func TestAClosedLogKeepsItsEnd(t *testing.T) {
	l := clusterOf(t, 2)
	g, _ := l.LogOf(l.Node(1).Epoch)
	g.Closed, g.End = true, 10
	late := g
	late.End = 20
	l = l.WithClosed([]Log{g}).WithClosed([]Log{late})
	got, open := l.LogOf(g.Epoch)
	check.Equal(t, got, g)
	check.Equal(t, open, false)

	l = l.WithoutLogs(func(g Log) bool { return g.Closed })
	_, known := l.Log(g.ID)
	check.Equal(t, known, false)
	check.Equal(t, l.Forgotten, 10)
}

func TestAllWorkIsWithNodesThatAreUp(t *testing.T) {
	const nodes = 5
	random, l := rand.New(rand.NewPCG(1, 2)), clusterOf(t, nodes)
	for floor := mvcc.Timestamp(1); floor <= 200; floor++ {
		old, id := l, NodeID(1+random.IntN(nodes))
		stored := old.Changes(New())
		switch random.IntN(3) {
		case 0:
			l = l.Registered(id, l.Node(id).Incarnation+Incarnation(random.IntN(2)), false, floor)
		case 1:
			l = withBucketsAtRest(l)
		default:
			l = l.Evicted([]NodeID{id}, floor)
			if old.IsUp(id) && slices.Contains(old.Checkers(), id) {
				check.Equal(t, l.Buckets.Floor, floor)
			}
		}
		// No edit may reach into the revision before it.
		check.Equal(t, old.Changes(New())[0], stored[0])
		checkWork(t, l)
	}
}

func checkWork(t *testing.T, l *Layout) {
	up := l.Up()
	for _, id := range up {
		g, open := l.LogOf(l.Node(id).Epoch)
		// The last node of a large cluster gets no log.
		check.Equal(t, open && l.Intact(g), len(up) > 1)
		if open {
			check.Equal(t, len(g.Replicas) == 2 && g.Replicas[0] == id && g.Replicas[1] != id, true)
		}
	}
	for _, table := range l.Tables() {
		p := table.Partitions[0]
		check.Equal(t, l.IsUp(p.Owner), len(l.OnlyUp(p.Copies())) > 0)
	}
	if len(up) > 0 {
		check.Equal(t, l.OnlyUp(l.Checkers()), l.Checkers())
		counts := slices.Collect(maps.Values(l.Buckets.Counts()))
		check.Equal(t, slices.Max(counts)-slices.Min(counts) <= 1, true)
	}
}
