package migrate

import (
	"context"
	"fmt"

	"github.com/kivi-engine/kivi/internal/layout"
	"github.com/kivi-engine/kivi/internal/retry"
)

// move is one move, at its origin.
type move struct {
	*Mover
	id    layout.PartitionID
	to    layout.NodeID
	epoch layout.Revision
	// unreserve is called once the layout surely has no move of the partition.
	unreserve func()
	pinned    *origin
	switched  bool
}

// Move moves a partition that this node owns, and returns when the destination
// owns it. A move to this node only waits for others that are under way.
func (m *Mover) Move(ctx context.Context, id layout.PartitionID, to layout.NodeID) error {
	mv, err := m.prepare(ctx, id, to)
	if err != nil {
		return err
	}
	if to == m.self {
		mv.unreserve()
		return nil
	}
	for _, step := range []func(context.Context) error{mv.record, mv.dualWrite, mv.pin, mv.copy, mv.drain, mv.settle, mv.switchOwner} {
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
	return fmt.Errorf("moving partition %d: %w", id, err)
}

func (m *Mover) prepare(ctx context.Context, id layout.PartitionID, to layout.NodeID) (*move, error) {
	unreserve, err := m.store.Reserve(ctx, id)
	return &move{Mover: m, id: id, to: to, unreserve: unreserve}, err
}

func (mv *move) send(ctx context.Context, m Message) (Receipt, error) {
	m.Epoch, m.Revision = mv.epoch, mv.layouts.Latest()
	return mv.network.Deliver(ctx, mv.to, m)
}

func (mv *move) ask(ctx context.Context, what kind) error {
	_, err := mv.send(ctx, Message{Kind: what})
	return err
}

func (mv *move) record(ctx context.Context) error {
	l, err := mv.layouts.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) { return l.StartMove(mv.id, mv.self, mv.to) })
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

func (mv *move) switchOwner(ctx context.Context) error {
	_, err := mv.layouts.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) {
		if _, _, err := l.Moving(mv.epoch); err != nil {
			return nil, err
		}
		return l.EndMove(mv.epoch, true), nil
	})
	mv.switched = err == nil
	return err
}

// end cancels the move unless the owner has switched, and reports whether it has.
// The layout decides, since the reply to a change may have been lost.
func (mv *move) end() bool {
	if mv.pinned != nil {
		mv.pinned.release()
	}
	ours := func(p layout.Partition) bool { return p.ID == mv.id && p.Owner == mv.self }
	if err := mv.cancel(mv.ctx, ours); err == nil {
		mv.unreserve()
	} else {
		mv.background.Go(func() {
			defer mv.unreserve()
			for backoff := new(retry.Backoff); err != nil && backoff.Wait(mv.ctx, err) == nil; {
				err = mv.cancel(mv.ctx, ours)
			}
		})
	}
	if mv.switched {
		return true
	}
	t, i, err := mv.layouts.Current().Partition(mv.id)
	return err == nil && t.Partitions[i].Owner != mv.self
}
