package node

import (
	"context"

	"github.com/kivi-engine/kivi/internal/backend"
	"github.com/kivi-engine/kivi/internal/layout"
)

// Health describes the cluster as this node knows it.
func (n *Node) Health(context.Context) (backend.Health, error) {
	l := n.config.Layouts.Current()
	health := backend.Health{Replicas: 1}
	for _, member := range l.Nodes {
		node := backend.NodeHealth{ID: member.ID, Address: n.address(l, member.ID), State: backend.NodeUp, Leader: member.ID == layout.FirstNode}
		for _, t := range l.Tables() {
			for _, p := range t.Partitions {
				if p.Owner == member.ID {
					node.Partitions++
				}
			}
		}
		health.Nodes = append(health.Nodes, node)
	}
	return health, nil
}

// Failure returns why the node can't work until it is started again, if it can't.
func (n *Node) Failure() error { return n.manager.Failure() }

// Serving reports whether a transaction could begin now without waiting.
func (n *Node) Serving() bool { return n.Failure() == nil && n.manager.Snapshot() > 0 }
