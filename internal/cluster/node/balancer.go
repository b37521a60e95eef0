package node

import (
	"context"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/cluster/balancer"
	"github.com/kivi-engine/kivi/internal/store"
)

func (n *Node) newBalancer() *balancer.Balancer {
	c := &n.config
	return balancer.New(balancer.Config{
		Nodes: balancerNodes{n}, Self: c.ID, Layouts: c.Layouts, Now: n.manager.Snapshots.Time, Logger: c.Logger,
		Pace: c.BalancePace, DrainOnly: c.NoBalancing, Command: c.ScaleCommand, Scaling: c.Scaling,
		Leads: func() bool { return n.Serving() && (!c.Layouts.Current().Clustered || n.candidate.Sequencer() != nil) },
	})
}

// balancerNodes is a balancer.Nodes: it carries out the balancer's actions.
type balancerNodes struct{ *Node }

func (b balancerNodes) Split(ctx context.Context, order layout.Order) error {
	return b.split(ctx, order)
}

func (b balancerNodes) Merge(ctx context.Context, order layout.Order) error {
	return b.merge(ctx, order)
}

func (b balancerNodes) Move(ctx context.Context, order layout.Move) error {
	return b.atOwner(ctx, order.Partition, func(_ *layout.Layout, owner layout.NodeID) error { return b.peer(owner).Move(ctx, order) })
}

func (b balancerNodes) Refer(ctx context.Context, from layout.NodeID, r backend.Referral) error {
	return b.peer(from).Refer(ctx, r)
}

func (b balancerNodes) Flush(ctx context.Context) error {
	return b.compactAll(ctx, b.config.Layouts.Current(), store.Light)
}

func (b balancerNodes) Voters() []layout.NodeID { return b.config.Cluster.Voters() }
