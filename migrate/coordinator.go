package migrate

import (
	"context"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/wait"
)

// move is one move, at its origin.
type move struct {
	*Mover
	order layout.Move
	epoch layout.Revision
	// unreserve is called once the layout surely has no move of the partition.
	unreserve func()
	pinned    *origin
	switched  bool
}

// Move carries out an order for a partition that this node owns. Nothing is copied to a node
// that has the partition already, so a move to this node only waits for others that are under way.
func (m *Mover) Move(ctx context.Context, order layout.Move) error {
	mv, err := m.prepare(ctx, order)
	if err != nil {
		return err
	}
	if p := mv.placed(); p != nil && p.HeldBy(order.To) {
		defer mv.unreserve()
		if order.DoneIn(p) && order.Initiator.Kind != layout.ByUser {
			return nil
		}
		_, err = m.layouts.Change(ctx, order.Initiator.Authorize(func(l *layout.Layout) (*layout.Layout, error) {
			if order.DoneIn(p) {
				return l, nil
			}
			return l.Promoted(order.Partition, m.self, order.To)
		}, order.Partition))
		return err
	}
	for _, step := range []func(context.Context) error{mv.record, mv.dualWrite, mv.pin, mv.copy, mv.drain, mv.settle, mv.warm, mv.switchOwner} {
		if err = ctx.Err(); err == nil {
			err = step(ctx)
		}
		if err != nil {
			break
		}
	}
	if mv.end() {
		return nil
	}
	return fmt.Errorf("moving partition %d: %w", order.Partition, err)
}

func (m *Mover) prepare(ctx context.Context, order layout.Move) (*move, error) {
	unreserve, err := m.store.Reserve(ctx, order.Partition)
	return &move{Mover: m, order: order, unreserve: unreserve}, err
}

// placed returns the partition as the layout has it now, or nil.
func (mv *move) placed() *layout.Partition {
	t, i, err := mv.layouts.Current().Partition(mv.order.Partition)
	if err != nil {
		return nil
	}
	return &t.Partitions[i]
}

func (mv *move) send(ctx context.Context, m Message) (Receipt, error) {
	m.Move, m.Revision = mv.epoch, mv.layouts.Latest()
	return mv.network.Deliver(ctx, mv.order.To, m)
}

func (mv *move) ask(ctx context.Context, what kind) error {
	_, err := mv.send(ctx, Message{Kind: what})
	return err
}

func (mv *move) record(ctx context.Context) error {
	if mv.layouts.Current().IsUp(mv.order.To) {
		if err := mv.ask(ctx, areYouReady); err != nil {
			return err
		}
	}
	l, err := mv.layouts.Change(ctx, mv.order.Initiator.Authorize(func(l *layout.Layout) (*layout.Layout, error) {
		return l.StartMove(mv.order.Partition, mv.self, mv.order.To)
	}, mv.order.Partition))
	if err != nil {
		return err
	}
	mv.epoch = l.Revision
	return mv.ask(ctx, startBuffering)
}

// dualWrite only saves the managers a refusal. Safety rests on this node's store, which has the epoch already.
func (mv *move) dualWrite(ctx context.Context) error {
	mv.network.Announce(ctx)
	return nil
}

func (mv *move) drain(ctx context.Context) error { return mv.ask(ctx, drainBuffer) }

func (mv *move) settle(ctx context.Context) error { return mv.ask(ctx, settle) }

// warm spares the readers a cold cache, if there have been more of them during the copy than leaves to load.
func (mv *move) warm(ctx context.Context) error {
	if from := mv.pinned; mv.order.AsReplica || from.Load.Reads()-from.reads <= int64(from.leaves) {
		return nil
	}
	return mv.ask(ctx, warmUp)
}

func (mv *move) switchOwner(ctx context.Context) error {
	_, err := mv.layouts.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) { return l.CompleteMove(mv.epoch, mv.order) })
	mv.switched = err == nil
	return err
}

// end cancels the move unless the owner has switched, and reports whether it has.
// The layout decides, since the reply to a change may have been lost.
func (mv *move) end() bool {
	if mv.pinned != nil {
		mv.pinned.release()
	}
	ours := func(p layout.Partition) bool { return p.ID == mv.order.Partition && p.Owner == mv.self }
	if err := mv.cancel(mv.ctx, ours); err == nil {
		mv.unreserve()
	} else {
		mv.background.Go(func() {
			defer mv.unreserve()
			for backoff := new(wait.Backoff); err != nil && backoff.Wait(mv.ctx, err) == nil; {
				err = mv.cancel(mv.ctx, ours)
			}
		})
	}
	p := mv.placed()
	return mv.switched || p != nil && mv.order.DoneIn(p)
}
