package engine

import (
	"context"

	"github.com/kivi-engine/kivi/btree"
)

// Segments are rewritten in the background once the dead bytes pass twice this
// share of the live ones, until they are down to it. Compact goes much further.
const (
	deadShare        = 0.4
	compactDeadShare = 0.005
)

// Compact implements node.Owner.
func (s *Store) Compact(ctx context.Context) error {
	if _, err := s.conformed(ctx); err != nil {
		return err
	}
	if err := s.absorbed(ctx); err != nil {
		return err
	}
	return s.maintain(ctx, func(ctx context.Context) error {
		// Idle partitions too, since a horizon can't pass its mark.
		if err := s.flush(ctx, s.state.Load().all(nil)); err != nil {
			return err
		}
		horizon := s.clock.Horizon(ctx)
		err := s.rebuildEach(ctx, s.state.Load().all(nil), func(edit *btree.Edit, p *partition) (*partition, error) {
			tree, err := edit.Compact(p.Tree, min(horizon, p.flushed))
			return p.withTree(tree), err
		})
		if err != nil {
			return err
		}
		return s.reclaim(ctx, compactDeadShare, s.settings.SegmentBytes/256)
	})
}

// reclaim copies the live blocks out of sparse segments, which are then deleted. The caller is in maintain.
func (s *Store) reclaim(ctx context.Context, share float64, slack int64) error {
	sparse := s.blocks.Sparse(share, slack)
	if len(sparse) == 0 {
		return nil
	}
	return s.rebuildEach(ctx, s.state.Load().all(nil), func(edit *btree.Edit, p *partition) (*partition, error) {
		tree, err := edit.Relocate(p.Tree, sparse)
		return p.withTree(tree), err
	})
}
