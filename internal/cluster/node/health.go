package node

import (
	"context"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/layout"
)

// Health describes the cluster as this node knows it.
func (n *Node) Health(ctx context.Context) (backend.Health, error) {
	if n.config.Cluster != nil {
		// A node that can't reach the metadata still says what it knows.
		_ = n.briefly(ctx, func(ctx context.Context) error {
			_, err := n.config.Layouts.Refresh(ctx)
			return err
		})
	}
	health := n.LocalHealth()
	_, survey := n.Survey(ctx)
	for i := range health.Nodes {
		node := &health.Nodes[i]
		usage, answered := survey[node.ID]
		node.Usage = usage
		switch node.Usage.Copies = nil; {
		case node.State == backend.NodeDown || node.State == backend.NodeDraining || node.State == backend.NodeDrained:
		case !answered:
			node.State = backend.NodeSilent
		case usage.Recovering:
			node.State = backend.NodeRecovering
		default:
			node.State = backend.NodeUp
		}
	}
	return health, ctx.Err()
}

// LocalHealth is Health without asking anybody.
func (n *Node) LocalHealth() backend.Health {
	l := n.config.Layouts.Current()
	health := backend.Health{Replicas: l.Copies()}
	owned, copies, buckets := map[layout.NodeID]int{}, l.CopyCounts(), l.Buckets.Counts()
	for _, t := range l.Tables() {
		for _, p := range t.Partitions {
			owned[p.Owner]++
			if up := len(l.OnlyUp(p.Copies())); up == 0 {
				health.Offline++
			} else if up < l.Copies() {
				health.Short++
			}
		}
	}
	var voters []layout.NodeID
	if n.config.Cluster != nil {
		voters = n.config.Cluster.Voters()
	}
	misses := n.misses()
	for _, member := range l.Nodes {
		node := backend.NodeHealth{
			ID: member.ID, Address: n.address(l, member.ID), State: backend.NodeUp,
			Leader: member.ID == l.CurrentLeader(), Voter: slices.Contains(voters, member.ID),
			Partitions: owned[member.ID], Replicas: copies[member.ID] - owned[member.ID], Buckets: buckets[member.ID],
		}
		switch {
		case member.Stage == layout.Drained:
			node.State = backend.NodeDrained
		case member.Stage != layout.Working:
			node.State = backend.NodeDraining
		case member.Down:
			node.State = backend.NodeDown
		case slices.Contains(misses, member.ID):
			node.State = backend.NodeSilent
		case member.ID == n.config.ID && n.recovering():
			node.State = backend.NodeRecovering
		}
		health.Nodes = append(health.Nodes, node)
	}
	return health
}

// Halt ends the node's part in the cluster and refuses all transactions, also those that only read, until it is started again.
func (n *Node) Halt(cause error) {
	n.manager.Fail(cause)
	n.stop(cause)
}

// Failure returns why the node can't work until it is started again, if it can't.
func (n *Node) Failure() error { return n.manager.Failure() }

// Leaving reports whether the node has failed, or is stopping.
func (n *Node) Leaving() bool { return n.ctx.Err() != nil || n.Failure() != nil }

// Serving reports whether a transaction could begin now without waiting.
func (n *Node) Serving() bool {
	return !n.Leaving() && n.manager.Snapshot() > 0 && n.manager.Leased()
}
