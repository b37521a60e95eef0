package elastic

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/kivi-engine/kivi/internal/layout"
)

const (
	drainPace = 100 * time.Millisecond
	// noticeTime lets every client hear that it should move, and farewellTime bounds the wait for their open transactions.
	noticeTime   = time.Second
	farewellTime = time.Minute
)

// leaving reports whether a drain is under way.
func leaving(l *layout.Layout) bool {
	return slices.ContainsFunc(l.Nodes, func(n layout.Node) bool { return n.Stage == layout.Draining || n.Stage == layout.Retiring })
}

// advanceDrains takes each node to its next stage, if it is ready for that. What fails is tried again in the next round.
func (b *Balancer) advanceDrains(ctx context.Context, l *layout.Layout, survey Survey) {
	maps.DeleteFunc(b.draining, func(id layout.NodeID, _ time.Time) bool { return l.Node(id).Stage != layout.Draining })
	for _, n := range l.Nodes {
		if n.Stage == layout.Draining && b.emptied(l, n, survey) || n.Stage == layout.Retiring && n.Down && b.needless(ctx, l, n.ID) {
			_, _ = b.Layouts.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) { return l.Staged(n.ID, n.Stage, n.Stage+1), nil })
			b.Announce(ctx)
		}
	}
}

func (b *Balancer) emptied(l *layout.Layout, n layout.Node, survey Survey) bool {
	if b.draining[n.ID].IsZero() {
		b.draining[n.ID] = time.Now()
	}
	u, answered := survey[n.ID]
	waited := time.Since(b.draining[n.ID])
	deserted := n.Down || answered && (u.Clients == 0 || u.Transactions == 0 && waited > noticeTime) || waited > farewellTime
	return deserted && n.ID != b.Self && !l.Holds(n.ID) && !slices.Contains(b.Voters(), n.ID)
}

// needless reports whether the cluster can do without the logs of a node that has left, and works towards that.
func (b *Balancer) needless(ctx context.Context, l *layout.Layout, id layout.NodeID) bool {
	held := slices.DeleteFunc(slices.Clone(l.Logs), func(g layout.Log) bool { return !slices.Contains(g.Holders, id) })
	if slices.ContainsFunc(held, func(g layout.Log) bool { return !g.Closed }) {
		return false
	}
	needed := func(g layout.Log) bool { return g.End > l.Durable }
	if !slices.ContainsFunc(held, needed) {
		return true
	}
	// No log is let go while a node with copies is down. Those that another node has are still there for it.
	absent := slices.ContainsFunc(l.Nodes, func(n layout.Node) bool { return n.Down && l.Holds(n.ID) })
	return b.Flush(ctx) == nil && absent && !slices.ContainsFunc(held, func(g layout.Log) bool { return needed(g) && l.Stranded(g) })
}
