package split

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/disk/block"
	"github.com/kivi-engine/kivi/internal/partition"
)

// Policy says when a partition splits by itself.
type Policy struct {
	// MaxBytes is the size of a tree beyond which it splits. Caches don't count, since their rows may replace the tree's.
	MaxBytes int64
}

// DefaultPolicy keeps a move to a few seconds.
var DefaultPolicy = Policy{MaxBytes: 256 << 20}

// Store is a node's partitions.
type Store interface {
	// AwaitStaged waits until the caches have absorbed the large commits so far.
	AwaitStaged(ctx context.Context) error
	// Reconcile returns the node's layout once the trees match it. It calls [Mismatch] and [Reconcile] to get there.
	Reconcile(ctx context.Context) (*layout.Layout, error)
	// Pin returns a partition that the node owns and is not moving. It stays readable until unpin is called.
	Pin(id layout.PartitionID) (p *partition.Partition, unpin func(), err error)
}

// Splitter splits and merges the partitions that a node owns. It is safe for many goroutines.
type Splitter struct {
	Self    layout.NodeID
	Layouts *layout.Keeper
	Locks   *partition.Locks
	Store   Store
	Policy  Policy
}

// Split cuts a partition at its middle row, or at the middle of its load.
func (s *Splitter) Split(ctx context.Context, order layout.Order) error {
	unlock, err := s.Locks.Lock(ctx, order.Partition)
	if err != nil {
		return err
	}
	defer unlock()
	if err := s.Store.AwaitStaged(ctx); err != nil {
		return err
	}
	return s.splitLocked(ctx, order)
}

// SplitLarge splits one of the node's partitions that has outgrown the policy, if it finds one that nobody has locked.
func (s *Splitter) SplitLarge(ctx context.Context, l *layout.Layout, partitions iter.Seq[*partition.Partition]) error {
	for p := range partitions {
		t := l.Table(p.Table().ID)
		if t == nil || p.Tree.Bytes() <= s.Policy.MaxBytes || p.Tree.Rows() < 2 {
			continue
		}
		placed := t.Locate(p.Range.From)
		if placed.Owner != s.Self || placed.Destination != 0 {
			continue
		}
		if unlock, _ := s.Locks.TryLock(placed.ID); unlock != nil {
			err := s.splitLocked(ctx, layout.Order{Partition: placed.ID})
			if unlock(); !errors.Is(err, ErrTooSmall) {
				return err
			}
		}
	}
	return nil
}

func (s *Splitter) splitLocked(ctx context.Context, order layout.Order) error {
	if _, err := s.catchUp(ctx); err != nil {
		return err
	}
	id := order.Partition
	p, unpin, err := s.Store.Pin(id)
	if err != nil {
		return err
	}
	defer unpin()
	middle := middleRow
	if order.ByLoad {
		middle = middleOfLoad
	}
	k, err := middle(p)
	if err != nil {
		return fmt.Errorf("partition %d of table %q can't be split: %w", id, p.Table().Name, err)
	}
	return s.commit(ctx, order.Initiator.Authorize(func(l *layout.Layout) (*layout.Layout, error) { return l.Split(id, s.Self, k) }, id))
}

// Merge joins a partition with its right neighbour. It gives errs.ErrRedirect unless the two are aligned.
func (s *Splitter) Merge(ctx context.Context, order layout.Order) error {
	id := order.Partition
	// Partitions are locked from left to right, so two merges can't wait for each other.
	unlockLeft, err := s.Locks.Lock(ctx, id)
	if err != nil {
		return err
	}
	defer unlockLeft()
	l, err := s.catchUp(ctx)
	if err != nil {
		return err
	}
	right, err := l.Right(id)
	if err != nil {
		return err
	}
	unlockRight, err := s.Locks.Lock(ctx, right.ID)
	if err != nil {
		return err
	}
	defer unlockRight()
	return s.commit(ctx, order.Initiator.Authorize(func(l *layout.Layout) (*layout.Layout, error) { return l.Merge(id, s.Self) }, id, right.ID))
}

// Align returns the next move that must come before a merge, and the node that runs it, or zero if there is none.
// The moves bring the right neighbour to the nodes of the left one, so that the merge loses no copy.
func Align(l *layout.Layout, order layout.Order) (move layout.Move, origin layout.NodeID, _ error) {
	right, err := l.Right(order.Partition)
	if err != nil {
		return move, 0, err
	}
	t, i, _ := l.Partition(order.Partition)
	left := t.Partitions[i]
	move = layout.Move{Partition: right.ID, To: left.Owner, Initiator: order.Initiator}
	if right.Owner == left.Owner {
		missing := slices.DeleteFunc(l.OnlyUp(left.Replicas), right.HeldBy)
		if len(missing) == 0 {
			return move, 0, nil
		}
		move.To, move.AsReplica = missing[0], true
		if extra := slices.DeleteFunc(slices.Clone(right.Replicas), left.HeldBy); len(extra) > 0 {
			move.Instead = extra[0]
		}
	}
	return move, right.Owner, l.CheckOnline(t, right.Owner)
}

// catchUp returns the newest layout, once the trees match it.
func (s *Splitter) catchUp(ctx context.Context) (*layout.Layout, error) {
	if _, err := s.Layouts.Refresh(ctx); err != nil {
		return nil, err
	}
	return s.Store.Reconcile(ctx)
}

// commit writes the layout, and then waits for this node's trees to follow. Those of other nodes do so in the background.
func (s *Splitter) commit(ctx context.Context, edit func(*layout.Layout) (*layout.Layout, error)) error {
	l, err := s.Layouts.Change(ctx, edit)
	if err != nil {
		return err
	}
	if _, err = s.Store.Reconcile(context.WithoutCancel(ctx)); block.IsDamage(err) && l.Copies() > 1 {
		// The change is committed and must not be repeated. A copy that is too damaged to follow it is replaced.
		return nil
	}
	return err
}
