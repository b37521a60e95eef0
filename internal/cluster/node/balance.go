package node

import (
	"context"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/cluster/balancer"
	"github.com/kivi-engine/kivi/internal/store"
)

var errEmbedded = errs.Unsupported("an embedded store has no balancer and no nodes to drain; serve the directory")

func (n *Node) newBalancer() *balancer.Balancer {
	c := &n.config
	return balancer.New(balancer.Config{
		Nodes: hands{n}, Self: c.ID, Layouts: c.Layouts, Now: n.manager.Time, Logger: c.Logger,
		Pace: c.BalancePace, DrainOnly: c.NoBalancing, Command: c.ScaleCommand, Scaling: c.Scaling,
		Leads: func() bool { return n.Serving() && (!c.Layouts.Current().Clustered || n.candidate.Sequencer() != nil) },
	})
}

// Balancing implements backend.DB.
func (n *Node) Balancing(ctx context.Context) (state backend.Balancing, err error) {
	if n.config.Cluster == nil {
		return state, errEmbedded
	}
	err = n.withNewest(ctx, func(l *layout.Layout) error {
		state, err = n.peer(l.CurrentLeader()).Balancing(ctx)
		state.Paused = l.Paused
		return err
	})
	return state, err
}

// PauseBalancer implements backend.DB.
func (n *Node) PauseBalancer(ctx context.Context, paused bool) error {
	if n.config.Cluster == nil {
		return errEmbedded
	}
	return n.change(ctx, func(l *layout.Layout) (*layout.Layout, error) { return l.WithBalancer(paused), nil })
}

// Survey returns the layout, and what the nodes that answer have measured.
func (n *Node) Survey(ctx context.Context) (*layout.Layout, balancer.Survey) {
	l := n.config.Layouts.Current()
	return l, balancer.TakeSurvey(ctx, l, hands{n}.Usage)
}

func (l *local) Usage(context.Context) (backend.Usage, error) {
	if l.node.config.Cluster == nil {
		return backend.Usage{}, nil
	}
	usage := l.node.config.Cluster.Usage()
	usage.Recovering = l.node.recovering()
	return usage, nil
}

func (l *local) Balancing(context.Context) (backend.Balancing, error) {
	return l.node.balancer.Report(), nil
}

func (l *local) Refer(_ context.Context, r backend.Referral) error {
	if !l.node.config.Layouts.Current().IsUp(r.To) || r.Clients < 0 {
		return fmt.Errorf("node %d can't take %d clients", r.To, r.Clients)
	}
	l.node.config.Cluster.Refer(r)
	return nil
}

// hands is balancer.Nodes.
type hands struct{ *Node }

func (h hands) Usage(ctx context.Context, id layout.NodeID) (backend.Usage, error) {
	return h.peer(id).Usage(ctx)
}

func (h hands) Split(ctx context.Context, order layout.Order) error { return h.split(ctx, order) }

func (h hands) Merge(ctx context.Context, order layout.Order) error { return h.merge(ctx, order) }

func (h hands) Move(ctx context.Context, order layout.Move) error {
	return h.atOwner(ctx, order.Partition, func(_ *layout.Layout, owner layout.NodeID) error { return h.peer(owner).Move(ctx, order) })
}

func (h hands) Refer(ctx context.Context, from layout.NodeID, r backend.Referral) error {
	return h.peer(from).Refer(ctx, r)
}

func (h hands) Flush(ctx context.Context) error {
	return h.compact(ctx, h.config.Layouts.Current(), store.Light)
}

func (h hands) Voters() []layout.NodeID { return h.config.Cluster.Voters() }
