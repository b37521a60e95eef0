package node

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
)

const drainPoll = 50 * time.Millisecond

// errDrained is the failure of a node that has left its cluster for a drain.
var errDrained = fmt.Errorf("the node has been drained, so its database is %w", errs.ErrClosed)

// Drain implements backend.DB. The leader does the work, so this node may be the one that goes.
func (n *Node) Drain(ctx context.Context, address string) error {
	if n.config.Cluster == nil {
		return errEmbedded
	}
	var id layout.NodeID
	l, err := n.config.Layouts.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) {
		member, err := l.Member(address)
		if id = member.ID; err != nil {
			return nil, err
		}
		return l.Draining(id)
	})
	if err != nil {
		return err
	}
	for n.Announce(ctx); l.Node(id).Stage != layout.Drained; l = n.config.Layouts.Current() {
		if l.Node(id).Stage == layout.Working {
			return fmt.Errorf("the drain of node %d at %s was called off, or the node was started again", id, address)
		}
		select {
		case <-time.After(drainPoll):
			_, _ = n.config.Layouts.Refresh(ctx)
		case <-ctx.Done():
			return ctx.Err()
		case <-n.open.Done():
			return fmt.Errorf("%w: the node that was asked has stopped", errs.ErrUnreachable)
		}
	}
	return nil
}

// Undrain implements backend.DB.
func (n *Node) Undrain(ctx context.Context, address string) error {
	if n.config.Cluster == nil {
		return errEmbedded
	}
	_, err := n.config.Layouts.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) {
		member, err := l.Member(address)
		if err != nil {
			return nil, err
		}
		return l.WithStage(member.ID, layout.Draining, layout.Working), nil
	})
	if err == nil {
		n.Announce(ctx)
	}
	return err
}

// retireWhenDue stops the node's part in its cluster once it has been emptied, and nobody writes to it.
func (n *Node) retireWhenDue(ctx context.Context) {
	_, err := n.config.Layouts.Await(ctx, func(l *layout.Layout) bool {
		self := l.Node(n.config.ID)
		return self.Stage >= layout.Retiring && self.Incarnation == n.manager.Log.Incarnation && !l.LogsForOthers(self.ID)
	})
	if err == nil {
		n.config.Logger.Info("the node has been drained, and leaves its cluster")
		n.stop(errDrained)
	}
}

// Drained reports whether the node has left its cluster for a drain.
func (n *Node) Drained() bool { return errors.Is(context.Cause(n.ctx), errDrained) }
