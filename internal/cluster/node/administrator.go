package node

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/cluster/balancer"
)

const drainPoll = 50 * time.Millisecond

// errDrained is the failure of a node that has left its cluster for a drain.
var errDrained = fmt.Errorf("the node has been drained, so its database is %w", errs.ErrClosed)

// administrator reports the health of the cluster, drains nodes, and pauses the balancer.
type administrator struct {
	*env
	recovery *recovery
	watchdog *watchdog
}

// Health describes the cluster as this node knows it.
func (a *administrator) Health(ctx context.Context) (backend.Health, error) {
	if a.config.Cluster != nil {
		// A node that can't reach the metadata still says what it knows.
		_ = briefly(ctx, func(ctx context.Context) error {
			_, err := a.config.Layouts.Refresh(ctx)
			return err
		})
	}
	health := a.LocalHealth()
	_, survey := a.Survey(ctx)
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
func (a *administrator) LocalHealth() backend.Health {
	l := a.config.Layouts.Current()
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
	if a.config.Cluster != nil {
		voters = a.config.Cluster.Voters()
	}
	unreachable := a.watchdog.unreachable()
	for _, member := range l.Nodes {
		node := backend.NodeHealth{
			ID: member.ID, Address: a.address(l, member.ID), State: backend.NodeUp,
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
		case slices.Contains(unreachable, member.ID):
			node.State = backend.NodeSilent
		case member.ID == a.config.ID && a.recovery.recovering():
			node.State = backend.NodeRecovering
		}
		health.Nodes = append(health.Nodes, node)
	}
	return health
}

// Survey returns the layout, and what the nodes that answer have measured.
func (a *administrator) Survey(ctx context.Context) (*layout.Layout, balancer.Survey) {
	l := a.config.Layouts.Current()
	return l, balancer.TakeSurvey(ctx, l, a.Usage)
}

// Balancing implements backend.DB.
func (a *administrator) Balancing(ctx context.Context) (state backend.Balancing, err error) {
	if a.config.Cluster == nil {
		return state, errEmbedded
	}
	err = a.withNewest(ctx, func(l *layout.Layout) error {
		state, err = a.peer(l.CurrentLeader()).Balancing(ctx)
		state.Paused = l.Paused
		return err
	})
	return state, err
}

// PauseBalancer implements backend.DB.
func (a *administrator) PauseBalancer(ctx context.Context, paused bool) error {
	if a.config.Cluster == nil {
		return errEmbedded
	}
	return a.changeLayout(ctx, func(l *layout.Layout) (*layout.Layout, error) { return l.WithBalancer(paused), nil })
}

// Drain implements backend.DB. The leader does the work, so this node may be the one that goes.
func (a *administrator) Drain(ctx context.Context, address string) error {
	if a.config.Cluster == nil {
		return errEmbedded
	}
	var id layout.NodeID
	l, err := a.config.Layouts.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) {
		member, err := l.Member(address)
		if id = member.ID; err != nil {
			return nil, err
		}
		return l.Draining(id)
	})
	if err != nil {
		return err
	}
	for a.Announce(ctx); l.Node(id).Stage != layout.Drained; l = a.config.Layouts.Current() {
		if l.Node(id).Stage == layout.Working {
			return fmt.Errorf("the drain of node %d at %s was called off, or the node was started again", id, address)
		}
		select {
		case <-time.After(drainPoll):
			_, _ = a.config.Layouts.Refresh(ctx)
		case <-ctx.Done():
			return ctx.Err()
		case <-a.open.Done():
			return fmt.Errorf("%w: the node that was asked has stopped", errs.ErrUnreachable)
		}
	}
	return nil
}

// Undrain implements backend.DB.
func (a *administrator) Undrain(ctx context.Context, address string) error {
	if a.config.Cluster == nil {
		return errEmbedded
	}
	_, err := a.config.Layouts.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) {
		member, err := l.Member(address)
		if err != nil {
			return nil, err
		}
		return l.WithStage(member.ID, layout.Draining, layout.Working), nil
	})
	if err == nil {
		a.Announce(ctx)
	}
	return err
}

// leaveWhenDrained stops the node's part in its cluster once it has been emptied, and no other node writes to its log replica.
func (a *administrator) leaveWhenDrained(ctx context.Context) {
	_, err := a.config.Layouts.Await(ctx, func(l *layout.Layout) bool {
		self := l.Node(a.config.ID)
		return self.Stage >= layout.Retiring && self.Incarnation == a.manager.Log.Incarnation && !l.LogsForOthers(self.ID)
	})
	if err == nil {
		a.config.Logger.Info("the node has been drained, and leaves its cluster")
		a.stop(errDrained)
	}
}
