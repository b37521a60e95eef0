package store

import (
	"context"
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/disk/block"
	"github.com/kivi-engine/kivi/split"
)

// reserve waits until nobody else splits, merges or moves a partition.
func (s *Store) reserve(ctx context.Context, id layout.PartitionID) (release func(), err error) {
	for {
		release, busy := s.tryReserve(id)
		if release != nil {
			return release, nil
		}
		select {
		case <-busy:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (s *Store) tryReserve(id layout.PartitionID) (release func(), busy <-chan struct{}) {
	free := make(chan struct{})
	if other, taken := s.reserved.LoadOrStore(id, free); taken {
		return nil, other.(chan struct{})
	}
	return func() {
		s.reserved.Delete(id)
		close(free)
	}, nil
}

// atRest returns the copy of a partition that this node owns and is not moving.
func (s *Store) atRest(st *state, id layout.PartitionID) (*replica, error) {
	t, i, err := st.layout.Stationary(id, s.id)
	if err != nil {
		return nil, err
	}
	return st.find(t, t.Partitions[i].Range.From)
}

// settled returns a state that conforms to the newest layout.
func (s *Store) settled(ctx context.Context) (*state, error) {
	if _, err := s.layouts.Refresh(ctx); err != nil {
		return nil, err
	}
	return s.conformed(ctx)
}

// reshape commits a split or a merge by writing the layout, and then makes the trees follow.
func (s *Store) reshape(ctx context.Context, edit func(*layout.Layout) (*layout.Layout, error)) error {
	l, err := s.layouts.Change(ctx, edit)
	if err != nil {
		return err
	}
	if _, err = s.conformed(context.WithoutCancel(ctx)); block.IsDamage(err) && l.Copies() > 1 {
		// The change is made and must not be repeated. The copy that can't follow it is replaced.
		return nil
	}
	return err
}

// Split implements node.Owner.
func (s *Store) Split(ctx context.Context, order layout.Order) error {
	release, err := s.reserve(ctx, order.Partition)
	if err != nil {
		return err
	}
	defer release()
	if err := s.absorbed(ctx); err != nil {
		return err
	}
	return s.split(ctx, order)
}

func (s *Store) split(ctx context.Context, order layout.Order) error {
	id := order.Partition
	pin := s.blocks.Pin()
	defer pin.Release()
	st, err := s.settled(ctx)
	if err != nil {
		return err
	}
	p, err := s.atRest(st, id)
	if err != nil {
		return err
	}
	middle := split.Middle
	if order.ByLoad {
		middle = split.MiddleOfLoad
	}
	k, err := middle(&p.withTree(st.newest(p)).Partition)
	if err != nil {
		return fmt.Errorf("partition %d of table %q can't be split: %w", id, p.table().Name, err)
	}
	return s.reshape(ctx, order.Initiator.Authorize(func(l *layout.Layout) (*layout.Layout, error) { return l.Split(id, s.id, k) }, id))
}

// splitLarge splits one partition that is due. The new layout brings upkeep back for the next.
func (s *Store) splitLarge() error {
	st := s.state.Load()
	var large []layout.Partition
	for _, p := range st.all(func(p *replica) bool { return s.settings.Split.Due(&p.Partition) && !s.unwanted(st, p) }) {
		large = append(large, *st.layout.Table(p.table().ID).Locate(p.Range.From))
	}
	for _, placed := range large {
		if placed.Owner != s.id || placed.Destination != 0 {
			continue
		}
		release, _ := s.tryReserve(placed.ID)
		if release == nil {
			continue
		}
		err := s.split(s.ctx, layout.Order{Partition: placed.ID})
		if release(); !errors.Is(err, split.ErrTooSmall) {
			return err
		}
	}
	return nil
}

// Merge implements node.Owner.
func (s *Store) Merge(ctx context.Context, order layout.Order) error {
	id := order.Partition
	// Partitions are reserved from left to right, so two merges can't wait for each other.
	release, err := s.reserve(ctx, id)
	if err != nil {
		return err
	}
	defer release()
	st, err := s.settled(ctx)
	if err != nil {
		return err
	}
	right, err := st.layout.Right(id)
	if err != nil {
		return err
	}
	if release, err = s.reserve(ctx, right.ID); err != nil {
		return err
	}
	defer release()
	return s.reshape(ctx, order.Initiator.Authorize(func(l *layout.Layout) (*layout.Layout, error) { return l.Merge(id, s.id) }, id, right.ID))
}
