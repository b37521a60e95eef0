package balancer

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
)

// execute runs actions, one at a time for each node, and waits for them. It does not wait for a node to be added or removed.
func (b *Balancer) execute(ctx context.Context, l *layout.Layout, actions []Action) {
	queues := map[layout.NodeID][]Action{}
	for _, a := range actions {
		if a.Kind != AddNode && a.Kind != RemoveNode {
			queues[a.From] = append(queues[a.From], a)
			continue
		}
		select {
		case b.scaling <- struct{}{}:
			b.tasks.Go(func() {
				defer func() { <-b.scaling }()
				b.try(ctx, l, a)
			})
		default:
		}
	}
	var nodes sync.WaitGroup
	for _, queue := range queues {
		nodes.Go(func() {
			for _, a := range queue {
				if b.Leads() && stillDue(b.Layouts.Current(), a) {
					b.try(ctx, l, a)
				}
			}
		})
	}
	nodes.Wait()
}

// stillDue reports whether a queued action is still wanted. The layout itself refuses an action on a partition that a user has placed.
func stillDue(l *layout.Layout, a Action) bool {
	if !a.Drains {
		return !l.Paused
	}
	t, i, err := l.Partition(a.Partition)
	return err == nil && t.Partitions[i].HeldBy(a.From) && l.Node(a.From).Stage == layout.Draining
}

func (b *Balancer) try(ctx context.Context, l *layout.Layout, a Action) {
	if err := b.do(ctx, l, a); ctx.Err() == nil {
		b.record(b.describe(l, a), err)
	}
}

func (b *Balancer) do(ctx context.Context, l *layout.Layout, a Action) (err error) {
	defer errs.Recover(&err)
	initiator := layout.Initiator{Kind: layout.ByBalancer, At: b.Now()}
	if a.Drains {
		initiator.Kind = layout.BySystem
	}
	switch order := (layout.Order{Partition: a.Partition, Initiator: initiator, ByLoad: a.Kind == SplitByLoad}); a.Kind {
	case SplitByLoad, SplitByRows:
		return b.Split(ctx, order)
	case Merge:
		return b.Merge(ctx, order)
	case Move:
		move := layout.Move{Partition: a.Partition, To: a.To, Initiator: initiator}
		if t, i, _ := l.Partition(a.Partition); t.Partitions[i].Owner != a.From {
			move.AsReplica, move.Instead = true, a.From
		}
		return b.Move(ctx, move)
	case Drop:
		return b.drop(ctx, a)
	case Refer:
		return b.Refer(ctx, a.From, backend.Referral{To: a.To, Clients: a.Clients})
	case AddNode:
		return b.runCommand(ctx, "out", l.Address(b.Self))
	case RemoveNode:
		if err := b.Drain(ctx, l.Address(a.From)); err != nil {
			return err
		}
		return b.runCommand(ctx, "in", l.Address(a.From))
	default:
		return errors.ErrUnsupported
	}
}

// drop gives up a replica, unless the owner has gone down meanwhile.
func (b *Balancer) drop(ctx context.Context, a Action) error {
	_, err := b.Layouts.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) {
		return l.WithoutReplicas(func(p *layout.Partition) []layout.NodeID {
			if p.ID == a.Partition && l.IsUp(p.Owner) && p.Owner != a.From {
				return []layout.NodeID{a.From}
			}
			return nil
		}), nil
	})
	return err
}

// describe puts an action that was planned for the layout l into words.
func (b *Balancer) describe(l *layout.Layout, a Action) backend.BalancerAction {
	var partition, what string
	if t, _, err := l.Partition(a.Partition); err == nil {
		partition = fmt.Sprintf("partition %d of %q", a.Partition, l.Title(t))
	}
	switch a.Kind {
	case Move:
		what = fmt.Sprintf("move %s from node %d to node %d", partition, a.From, a.To)
	case Drop:
		what = fmt.Sprintf("drop the copy of %s on node %d", partition, a.From)
	case SplitByLoad:
		what = "split " + partition + " at the middle of its load"
	case SplitByRows:
		what = "split " + partition + " at its middle row"
	case Merge:
		what = "merge " + partition + " with its right neighbour"
	case Refer:
		what = fmt.Sprintf("send %d of the clients of node %d to node %d", a.Clients, a.From, a.To)
	case AddNode:
		what = "add a node"
	case RemoveNode:
		what = fmt.Sprintf("drain and remove node %d", a.From)
	}
	return backend.BalancerAction{At: b.Now(), What: what, Why: a.Reason}
}
