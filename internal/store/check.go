package store

import (
	"context"
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi/internal/backend"
	"github.com/kivi-engine/kivi/internal/block"
	"github.com/kivi-engine/kivi/internal/btree"
	"github.com/kivi-engine/kivi/internal/fault"
)

// Check implements node.Owner. Transactions, flushes and moves go on meanwhile.
func (s *Store) Check(ctx context.Context) (checked backend.Checked, err error) {
	defer fault.Recover(&err)
	if _, err := s.serving(ctx, 0); err != nil {
		return checked, err
	}
	pin := s.blocks.Pin()
	defer pin.Release()
	var st *state
	var live map[block.SegmentID]int64
	err = s.maintain(ctx, func(context.Context) error {
		st, live = s.state.Load(), s.blocks.Live()
		return nil
	})
	if err != nil {
		return checked, err
	}
	var census btree.Census
	for _, p := range st.all(nil) {
		if err := p.Tree.Check(ctx, p.Range, &census); err != nil {
			return checked, err
		}
		if p.Tree.Horizon() > p.flushed {
			census.Damage = append(census.Damage, fmt.Errorf("table %q: %w: a tree's horizon lies above its flush mark", p.table().Name, fault.ErrCorrupt))
		}
	}
	for _, t := range st.layout.Tables() {
		for _, placed := range t.Partitions {
			if placed.HeldBy(s.id) {
				checked.Partitions++
				if _, err := st.copies(nil, t, placed.Range); err != nil {
					census.Damage = append(census.Damage, err)
				}
			}
		}
	}
	checked.Leaves = census.Leaves
	for _, bytes := range census.Bytes {
		checked.Bytes += bytes
	}
	if err = errors.Join(census.Damage...); err == nil {
		err = s.blocks.CheckSegments(live, census.Bytes)
	}
	return checked, errors.Join(err, s.log.Check(), s.catalog.Check())
}
