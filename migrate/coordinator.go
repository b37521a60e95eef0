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
	// revision names the move, once it has been recorded.
	revision layout.Revision
	// unlock is called once the layout surely has no move of the partition.
	unlock   func()
	pinned   *pinned
	switched bool
}

// Move carries out an order for a partition that this node owns. Nothing is copied to a node
// that has the partition already, so a move to this node only waits for others that are under way.
func (m *Mover) Move(ctx context.Context, order layout.Move) error {
	mv, err := m.prepare(ctx, order)
	if err != nil {
		return err
	}
	if p := mv.placed(); p != nil && p.HeldBy(order.To) {
		defer mv.unlock()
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
	for _, step := range []func(context.Context) error{mv.record, mv.dualWrite, mv.pin, mv.copy, mv.drain, mv.flush, mv.warm, mv.switchOwner} {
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
	unlock, err := m.store.Lock(ctx, order.Partition)
	return &move{Mover: m, order: order, unlock: unlock}, err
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
	m.Move, m.Revision = mv.revision, mv.layouts.Latest()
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
	mv.revision = l.Revision
	return mv.ask(ctx, startBuffering)
}

// dualWrite only saves the other nodes a refusal. Safety rests on CheckRouting in this node's store, which knows of the move already.
func (mv *move) dualWrite(ctx context.Context) error {
	mv.network.Announce(ctx)
	return nil
}

func (mv *move) drain(ctx context.Context) error { return mv.ask(ctx, drainBuffer) }

func (mv *move) flush(ctx context.Context) error { return mv.ask(ctx, flushCopy) }

// warm has the destination load its page cache, if the partition had more reads during the copy than it has leaves.
func (mv *move) warm(ctx context.Context) error {
	if from := mv.pinned; mv.order.AsReplica || from.Load.Reads()-from.readsBefore <= int64(from.leavesSent) {
		return nil
	}
	return mv.ask(ctx, warmUp)
}

func (mv *move) switchOwner(ctx context.Context) error {
	_, err := mv.layouts.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) { return l.CompleteMove(mv.revision, mv.order) })
	mv.switched = err == nil
	return err
}

// end cancels the move unless the owner has switched, and reports whether it has.
// The layout decides, since the reply to a change may have been lost.
func (mv *move) end() bool {
	if mv.pinned != nil {
		mv.pinned.unpin()
	}
	ours := func(p layout.Partition) bool { return p.ID == mv.order.Partition && p.Owner == mv.self }
	if err := mv.cancel(mv.ctx, ours); err == nil {
		mv.unlock()
	} else {
		mv.background.Go(func() {
			defer mv.unlock()
			for backoff := new(wait.Backoff); err != nil && backoff.Wait(mv.ctx, err) == nil; {
				err = mv.cancel(mv.ctx, ours)
			}
		})
	}
	p := mv.placed()
	return mv.switched || p != nil && mv.order.DoneIn(p)
}
