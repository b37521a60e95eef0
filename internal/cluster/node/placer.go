package node

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/store"
	"github.com/kivi-engine/kivi/split"
)

// placer lists partitions, and sends each split, merge and move to the node that owns the partition.
type placer struct{ *env }

// Partitions implements backend.DB.
func (pl placer) Partitions(ctx context.Context, name string) (table *schema.Table, partitions []backend.Partition, err error) {
	err = pl.withNewest(ctx, func(l *layout.Layout) error {
		t, err := l.NamedOrIndex(name)
		if err != nil {
			return err
		}
		table, partitions = t.Table, nil
		sizes := map[layout.NodeID]map[layout.PartitionID]store.Size{}
		for _, p := range t.Partitions {
			if sizes[p.Owner] == nil && l.IsUp(p.Owner) {
				if sizes[p.Owner], err = pl.peer(p.Owner).Sizes(ctx, l.Revision, t.ID); err != nil {
					return err
				}
			}
			size := sizes[p.Owner][p.ID]
			listed := backend.Partition{ID: p.ID, Node: pl.address(l, p.Owner), Range: p.Range, Rows: size.Rows, Bytes: size.Bytes}
			for _, id := range l.OnlyUp(p.Replicas) {
				listed.Replicas = append(listed.Replicas, l.Address(id))
			}
			partitions = append(partitions, listed)
		}
		return nil
	})
	return table, partitions, err
}

// atOwner runs an operation on the node that owns a partition, and then tells everyone of its effect.
func (pl placer) atOwner(ctx context.Context, id layout.PartitionID, run func(*layout.Layout, layout.NodeID) error) error {
	if pl.config.ReadOnly {
		return errReadOnly
	}
	retry := pl.retryWhileRepairing(ctx)
	err := pl.withNewest(ctx, func(l *layout.Layout) error {
		t, i, err := l.Partition(id)
		if err != nil {
			return err
		}
		if err := l.CheckOnline(t, t.Partitions[i].Owner); err != nil {
			return err
		}
		return notRetried(retry(run(l, t.Partitions[i].Owner)))
	})
	if err == nil {
		if _, err := pl.config.Layouts.Refresh(ctx); err == nil {
			pl.Announce(ctx)
		}
	}
	return err
}

// Split implements backend.DB.
func (pl placer) Split(ctx context.Context, id layout.PartitionID) error {
	return pl.split(ctx, layout.Order{Partition: id, Initiator: pl.byUser()})
}

func (pl placer) byUser() layout.Initiator {
	return layout.Initiator{Kind: layout.ByUser, At: pl.manager.Snapshots.Time()}
}

func (pl placer) split(ctx context.Context, order layout.Order) error {
	return pl.atOwner(ctx, order.Partition, func(_ *layout.Layout, owner layout.NodeID) error { return pl.peer(owner).Split(ctx, order) })
}

// Merge implements backend.DB.
func (pl placer) Merge(ctx context.Context, id layout.PartitionID) error {
	err := pl.merge(ctx, layout.Order{Partition: id, Initiator: pl.byUser()})
	if err == nil {
		pl.freeSpace(ctx)
	}
	return err
}

func (pl placer) merge(ctx context.Context, order layout.Order) error {
	return pl.atOwner(ctx, order.Partition, func(l *layout.Layout, owner layout.NodeID) error {
		move, origin, err := split.Align(l, order)
		switch {
		case err != nil:
			return err
		case origin != 0:
			// The next step is worked out from the next layout.
			return cmp.Or(pl.peer(origin).Move(ctx, move), errs.ErrRedirect)
		default:
			return pl.peer(owner).Merge(ctx, order)
		}
	})
}

// Move implements backend.DB.
func (pl placer) Move(ctx context.Context, id layout.PartitionID, address string) error {
	err := pl.move(ctx, id, address)
	if err != nil && ctx.Err() != nil && pl.Moved(id, address) {
		return nil
	}
	return err
}

// Moved waits for a move that was given up to end, and reports whether it was too late to cancel.
func (pl placer) Moved(id layout.PartitionID, address string) (moved bool) {
	ctx, cancel := context.WithTimeout(pl.ctx, briefWait)
	defer cancel()
	_ = pl.atOwner(ctx, id, func(l *layout.Layout, owner layout.NodeID) error {
		if moved = pl.address(l, owner) == address; moved || pl.config.Cluster == nil {
			return nil
		}
		return pl.peer(owner).Move(ctx, layout.Move{Partition: id, To: owner})
	})
	return moved
}

func (pl placer) move(ctx context.Context, id layout.PartitionID, address string) error {
	return pl.atOwner(ctx, id, func(l *layout.Layout, owner layout.NodeID) error {
		if pl.config.Cluster == nil && address == "" {
			return nil
		}
		if pl.config.Cluster == nil {
			return errs.Unsupported("an embedded store has no node at %q to move to; serve the directory and join a second node", address)
		}
		to, err := l.At(address)
		if err != nil {
			return err
		}
		return pl.peer(owner).Move(ctx, layout.Move{Partition: id, To: to.ID, Initiator: pl.byUser()})
	})
}

// retryWhileRepairing returns a function that turns errs.ErrCorrupt into errs.ErrRedirect, for as long as a repair may take.
func (pl placer) retryWhileRepairing(ctx context.Context) func(error) error {
	var since time.Time
	return func(err error) error {
		if !errors.Is(err, errs.ErrCorrupt) || pl.config.Layouts.Current().Copies() == 1 {
			return err
		}
		if since = cmp.Or(since, time.Now()); time.Since(since) > repairTime || wait.Sleep(ctx, repairPause) != nil {
			return err
		}
		return errs.ErrRedirect
	}
}
