package node

import (
	"cmp"
	"context"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/store"
)

// withNewest is Manager.Route from the newest layout.
func (n *Node) withNewest(ctx context.Context, try func(*layout.Layout) error) error {
	l, err := n.manager.NewestLayout(ctx)
	if err != nil {
		return err
	}
	return n.manager.Route(ctx, l.Revision, try)
}

// Partitions implements backend.DB.
func (n *Node) Partitions(ctx context.Context, name string) (table *schema.Table, partitions []backend.Partition, err error) {
	err = n.withNewest(ctx, func(l *layout.Layout) error {
		t, err := l.NamedOrIndex(name)
		if err != nil {
			return err
		}
		table, partitions = t.Table, nil
		sizes := map[layout.NodeID]map[layout.PartitionID]store.Size{}
		for _, p := range t.Partitions {
			if sizes[p.Owner] == nil && l.IsUp(p.Owner) {
				if sizes[p.Owner], err = n.peer(p.Owner).Sizes(ctx, l.Revision, t.ID); err != nil {
					return err
				}
			}
			size := sizes[p.Owner][p.ID]
			listed := backend.Partition{ID: p.ID, Node: n.address(l, p.Owner), Range: p.Range, Rows: size.Rows, Bytes: size.Bytes}
			for _, id := range l.OnlyUp(p.Replicas) {
				listed.Replicas = append(listed.Replicas, l.Address(id))
			}
			partitions = append(partitions, listed)
		}
		return nil
	})
	return table, partitions, err
}

func (n *Node) address(l *layout.Layout, id layout.NodeID) string {
	if n.config.Cluster == nil {
		return ""
	}
	return l.Address(id)
}

// atOwner runs an operation on the node that owns a partition, and then tells everyone of its effect.
func (n *Node) atOwner(ctx context.Context, id layout.PartitionID, run func(*layout.Layout, layout.NodeID) error) error {
	if n.config.ReadOnly {
		return errReadOnly
	}
	outlast := n.outlastDamage(ctx)
	err := n.withNewest(ctx, func(l *layout.Layout) error {
		t, i, err := l.Partition(id)
		if err != nil {
			return err
		}
		if err := l.CheckOnline(t, t.Partitions[i].Owner); err != nil {
			return err
		}
		return final(outlast(run(l, t.Partitions[i].Owner)))
	})
	if err == nil {
		if _, err := n.config.Layouts.Refresh(ctx); err == nil {
			n.Announce(ctx)
		}
	}
	return err
}

// Split implements backend.DB.
func (n *Node) Split(ctx context.Context, id layout.PartitionID) error {
	return n.split(ctx, layout.Order{Partition: id, Initiator: n.byHand()})
}

func (n *Node) byHand() layout.Initiator {
	return layout.Initiator{Kind: layout.ByUser, At: n.manager.Time()}
}

func (n *Node) split(ctx context.Context, order layout.Order) error {
	return n.atOwner(ctx, order.Partition, func(_ *layout.Layout, owner layout.NodeID) error { return n.peer(owner).Split(ctx, order) })
}

// Merge implements backend.DB.
func (n *Node) Merge(ctx context.Context, id layout.PartitionID) error {
	err := n.merge(ctx, layout.Order{Partition: id, Initiator: n.byHand()})
	if err == nil {
		n.tidy(ctx)
	}
	return err
}

func (n *Node) merge(ctx context.Context, order layout.Order) error {
	return n.atOwner(ctx, order.Partition, func(l *layout.Layout, owner layout.NodeID) error {
		if err := n.align(ctx, l, order.Partition, order.Initiator); err != nil {
			return err
		}
		return n.peer(owner).Merge(ctx, order)
	})
}

// align brings a partition's right neighbour to the same nodes, so that their merge loses no copy.
func (n *Node) align(ctx context.Context, l *layout.Layout, id layout.PartitionID, initiator layout.Initiator) error {
	right, err := l.Right(id)
	if err != nil {
		return err
	}
	t, i, _ := l.Partition(id)
	left := t.Partitions[i]
	order := layout.Move{Partition: right.ID, To: left.Owner, Initiator: initiator}
	if right.Owner == left.Owner {
		missing := slices.DeleteFunc(l.OnlyUp(left.Replicas), right.HeldBy)
		if len(missing) == 0 {
			return nil
		}
		order.To, order.AsReplica = missing[0], true
		if extra := slices.DeleteFunc(slices.Clone(right.Replicas), left.HeldBy); len(extra) > 0 {
			order.Instead = extra[0]
		}
	}
	if err := l.CheckOnline(t, right.Owner); err != nil {
		return err
	}
	// The next step is worked out from the next layout.
	return cmp.Or(n.peer(right.Owner).Move(ctx, order), errs.ErrRedirect)
}

// Move implements backend.DB.
func (n *Node) Move(ctx context.Context, id layout.PartitionID, address string) error {
	err := n.move(ctx, id, address)
	if err != nil && ctx.Err() != nil && n.Moved(id, address) {
		return nil
	}
	return err
}

// Moved waits for a move that was given up to end, and reports whether it was too late to cancel.
func (n *Node) Moved(id layout.PartitionID, address string) (moved bool) {
	ctx, cancel := context.WithTimeout(n.ctx, announceTimeout)
	defer cancel()
	_ = n.atOwner(ctx, id, func(l *layout.Layout, owner layout.NodeID) error {
		if moved = n.address(l, owner) == address; moved || n.config.Cluster == nil {
			return nil
		}
		return n.peer(owner).Move(ctx, layout.Move{Partition: id, To: owner})
	})
	return moved
}

func (n *Node) move(ctx context.Context, id layout.PartitionID, address string) error {
	return n.atOwner(ctx, id, func(l *layout.Layout, owner layout.NodeID) error {
		if n.config.Cluster == nil && address == "" {
			return nil
		}
		if n.config.Cluster == nil {
			return errs.Unsupported("an embedded store has no node at %q to move to; serve the directory and join a second node", address)
		}
		to, err := l.At(address)
		if err != nil {
			return err
		}
		return n.peer(owner).Move(ctx, layout.Move{Partition: id, To: to.ID, Initiator: n.byHand()})
	})
}
