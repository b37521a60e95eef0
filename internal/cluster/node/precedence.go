package node

import (
	"context"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/layout"
)

// precedence lets a user's order for a partition cancel the balancer's move of it.
type precedence struct {
	// moves maps the id of each partition that the balancer is moving to a *context.CancelCauseFunc.
	moves sync.Map
}

// enter returns the context for a move, and the function to call when the move has ended.
func (p *precedence) enter(ctx context.Context, m layout.Initiator, id layout.PartitionID) (context.Context, func()) {
	if m.Kind != layout.ByBalancer {
		p.preempt(m, id)
		return ctx, func() {}
	}
	ctx, cancel := context.WithCancelCause(ctx)
	p.moves.Store(id, &cancel)
	return ctx, func() {
		p.moves.CompareAndDelete(id, &cancel)
		cancel(nil)
	}
}

// preempt cancels the balancer's move of a partition, if the initiator is a user.
func (p *precedence) preempt(m layout.Initiator, id layout.PartitionID) {
	if cancel, moving := p.moves.Load(id); moving && m.Kind == layout.ByUser {
		(*cancel.(*context.CancelCauseFunc))(layout.ErrPlacedByUser)
	}
}

func (l *localPeer) Split(ctx context.Context, order layout.Order) error {
	l.precedence.preempt(order.Initiator, order.Partition)
	return l.Splitter.Split(ctx, order)
}

func (l *localPeer) Merge(ctx context.Context, order layout.Order) error {
	l.precedence.preempt(order.Initiator, order.Partition)
	if right, err := l.node.config.Layouts.Current().Right(order.Partition); err == nil {
		l.precedence.preempt(order.Initiator, right.ID)
	}
	return l.Splitter.Merge(ctx, order)
}

func (l *localPeer) Move(ctx context.Context, order layout.Move) error {
	during, leave := l.precedence.enter(ctx, order.Initiator, order.Partition)
	defer leave()
	err := l.node.config.Cluster.Move(during, order)
	if err != nil && during.Err() != nil && ctx.Err() == nil {
		return context.Cause(during)
	}
	return err
}
