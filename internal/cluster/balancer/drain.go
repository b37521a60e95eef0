package balancer

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/layout"
)

const (
	drainPace = 100 * time.Millisecond
	// noticeTime lets every client hear that it should switch nodes, and clientsTimeout bounds the wait for their open transactions.
	noticeTime     = time.Second
	clientsTimeout = time.Minute
	// After retireTime, a retiring node must be waiting for some other node, so the balancer goes back to its other work.
	retireTime = 10 * time.Second
	flushPause = time.Second
)

// drain tracks the current stage of a node that is being drained.
type drain struct {
	stage          layout.Stage
	since, flushed time.Time
}

func isLeaving(n layout.Node) bool { return n.Stage == layout.Draining || n.Stage == layout.Retiring }

// drainsFirst reports whether a drain is under way that takes precedence over balancing.
func (b *Balancer) drainsFirst(l *layout.Layout) bool {
	return slices.ContainsFunc(l.Nodes, func(n layout.Node) bool {
		d := b.drains[n.ID]
		return isLeaving(n) && (d == nil || d.stage == layout.Draining || time.Since(d.since) < retireTime)
	})
}

// advanceDrains takes each node to its next stage, if it is ready for that. What fails is tried again in the next round.
func (b *Balancer) advanceDrains(ctx context.Context, l *layout.Layout, survey Survey) {
	maps.DeleteFunc(b.drains, func(id layout.NodeID, d *drain) bool { return l.Node(id).Stage != d.stage })
	var waits []backend.BalancerAction
	for _, n := range l.Nodes {
		if !isLeaving(n) {
			continue
		}
		if b.drains[n.ID] == nil {
			b.drains[n.ID] = &drain{stage: n.Stage, since: time.Now()}
		}
		var awaited string
		if n.Stage == layout.Draining {
			awaited = b.drainBlocker(l, n, survey)
		} else {
			awaited = b.retireBlocker(ctx, l, n)
		}
		if awaited != "" {
			waits = append(waits, backend.BalancerAction{At: b.Now(), What: fmt.Sprint("drain node ", n.ID), Why: "it waits for " + awaited})
			continue
		}
		_, _ = b.Layouts.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) { return l.WithStage(n.ID, n.Stage, n.Stage+1), nil })
		delete(b.drains, n.ID)
		b.Announce(ctx)
	}
	b.setWaits(waits)
}

// drainBlocker returns what a draining node still waits for, or "".
func (b *Balancer) drainBlocker(l *layout.Layout, n layout.Node, survey Survey) string {
	u, answered := survey[n.ID]
	waited := time.Since(b.drains[n.ID].since)
	switch deserted := answered && (u.Clients == 0 || u.Transactions == 0 && waited > noticeTime); {
	case n.ID == b.Self:
		return "another node to lead"
	case slices.Contains(l.Checkers(), n.ID):
		return "its conflict buckets to move, and so for the end of the cluster's older transactions"
	case l.Holds(n.ID):
		return "its partitions to move"
	case slices.Contains(b.Voters(), n.ID):
		return "another node to take over the metadata"
	case !n.Down && !deserted && waited < clientsTimeout:
		return "its clients to leave"
	default:
		return ""
	}
}

// retireBlocker returns what a retiring node still waits for, or "". It flushes the other nodes if they need its logs.
func (b *Balancer) retireBlocker(ctx context.Context, l *layout.Layout, n layout.Node) string {
	held := slices.DeleteFunc(slices.Clone(l.Logs), func(g layout.Log) bool { return !slices.Contains(g.Replicas, n.ID) })
	if !n.Down || slices.ContainsFunc(held, func(g layout.Log) bool { return !g.Closed }) {
		return "its logs to be closed"
	}
	held = slices.DeleteFunc(held, func(g layout.Log) bool { return g.End <= l.Durable })
	// No log is released while a node with copies is down. That node can still replay the logs that have a replica elsewhere.
	absent := slices.IndexFunc(l.Nodes, func(n layout.Node) bool { return n.Down && l.Holds(n.ID) })
	switch d := b.drains[n.ID]; {
	case len(held) == 0:
		return ""
	case absent >= 0 && slices.ContainsFunc(held, l.Stranded):
		return fmt.Sprintf("node %d, which is down and has yet to replay its logs", l.Nodes[absent].ID)
	case time.Since(d.flushed) > flushPause:
		err := b.Flush(ctx)
		if d.flushed = time.Now(); err == nil && absent >= 0 {
			return ""
		}
	}
	return "the other nodes to flush"
}
