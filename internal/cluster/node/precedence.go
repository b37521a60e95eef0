package node

import (
	"context"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/layout"
)

// precedence lets a user's order for a partition cancel the balancer's move of it.
type precedence struct {
	// moves maps a partition to a *context.CancelCauseFunc.
	moves sync.Map
}

// enter returns the context for an order, and what to call when that has ended.
func (p *precedence) enter(ctx context.Context, m layout.Initiator, id layout.PartitionID) (context.Context, func()) {
	if m.Kind != layout.ByBalancer {
		p.clear(m, id)
		return ctx, func() {}
	}
	ctx, cancel := context.WithCancelCause(ctx)
	p.moves.Store(id, &cancel)
	return ctx, func() {
		p.moves.CompareAndDelete(id, &cancel)
		cancel(nil)
	}
}

func (p *precedence) clear(m layout.Initiator, id layout.PartitionID) {
	if cancel, moving := p.moves.Load(id); moving && m.Kind == layout.ByUser {
		(*cancel.(*context.CancelCauseFunc))(layout.ErrPlacedByUser)
	}
}

func (l *local) Split(ctx context.Context, order layout.Order) error {
	l.precedence.clear(order.Initiator, order.Partition)
	return l.Owner.Split(ctx, order)
}

func (l *local) Merge(ctx context.Context, order layout.Order) error {
	l.precedence.clear(order.Initiator, order.Partition)
	if right, err := l.node.config.Layouts.Current().Right(order.Partition); err == nil {
		l.precedence.clear(order.Initiator, right.ID)
	}
	return l.Owner.Merge(ctx, order)
}

func (l *local) Move(ctx context.Context, order layout.Move) error {
	during, leave := l.precedence.enter(ctx, order.Initiator, order.Partition)
	defer leave()
	err := l.node.config.Cluster.Move(during, order)
	if err != nil && during.Err() != nil && ctx.Err() == nil {
		return context.Cause(during)
	}
	return err
}
