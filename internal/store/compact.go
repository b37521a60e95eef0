package store

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/disk/block"
)

const (
	// Segments are rewritten in the background once the dead bytes pass twice this
	// share of the live ones, until they are down to it. Compact goes much further.
	deadShare        = 0.3
	compactDeadShare = 0.005

	// quietAfter is the time without a write after which even a little garbage is collected.
	quietAfter = 2 * time.Second
	// collectBytes is the leaves that one step rewrites. Light garbage gets one step at each upkeep.
	collectBytes = 16 << 20
)

// Effort is how far a compaction goes. The numbers are sent: only append.
type Effort uint8

const (
	// Thorough drops all that nobody can read.
	Thorough Effort = iota
	// Light does now what the background work would do soon.
	Light
)

// Compact implements node.Owner.
func (s *Store) Compact(ctx context.Context, effort Effort) error {
	if _, err := s.conformed(ctx); err != nil {
		return err
	}
	if effort == Light {
		if err := s.Flush(ctx); err != nil {
			return err
		}
		return s.tidy(ctx)
	}
	if err := s.absorbed(ctx); err != nil {
		return err
	}
	if err := s.flushThrough(ctx, s.newestCached(), (*btree.Edit).Rewrite); err != nil {
		return err
	}
	// Idle partitions too, since a horizon can't pass its mark.
	err := s.maintain(ctx, func(ctx context.Context) error { return s.flush(ctx, s.state.Load().all(nil)) })
	if err != nil {
		return err
	}
	retention := s.retention()
	err = s.eachPartition(ctx, func(ctx context.Context, p *replica) (bool, error) {
		return false, s.rewrite(ctx, p, func(edit *btree.Edit) (*btree.Tree, error) {
			return edit.Compact(p.Tree, upToMark(retention, p.flushed))
		})
	})
	if err != nil {
		return err
	}
	return s.reclaim(ctx, compactDeadShare, s.settings.SegmentBytes/256)
}

// tidy collects the garbage that is worth it, and gives the space back.
func (s *Store) tidy(ctx context.Context) error {
	var damage error
	if len(s.state.Load().all(func(p *replica) bool { return p.Tree.Dirty() })) > 0 {
		c := collector{Store: s, retention: s.retention()}
		// A leaf that can't be read is no reason to keep the space of the others.
		damage = s.eachPartition(ctx, c.step)
	}
	return errors.Join(damage, s.reclaim(ctx, deadShare, s.settings.SegmentBytes/16))
}

// collector is one pass over the partitions.
type collector struct {
	*Store
	retention btree.Retention
	// thoroughDone says that the pass has had its step on light garbage.
	thoroughDone bool
}

// step rewrites some leaves of p, and reports whether there may be more.
func (c *collector) step(ctx context.Context, p *replica) (again bool, _ error) {
	if !p.Tree.Dirty() {
		return false, nil
	}
	idle := !p.hasCached() && !p.arriving && len(c.state.Load().staged) == 0
	if idle && p.flushed < min(c.retention.GCWatermark, max(p.Tree.Newest(), p.Tree.RangeChanges().Newest())) {
		// It raises the mark, for the next pass.
		return false, c.flush(ctx, []*replica{p})
	}
	retention := upToMark(c.retention, p.flushed)
	thorough := idle && !c.thoroughDone && p.Tree.Newest() < c.clock.Time().Before(quietAfter)
	garbage, err := p.Tree.FindGarbage(retention.GCWatermark, thorough, collectBytes)
	if err != nil {
		return false, err
	}
	c.thoroughDone = c.thoroughDone || thorough && garbage.Bytes() >= collectBytes
	return garbage.Found(), c.rewrite(ctx, p, func(edit *btree.Edit) (*btree.Tree, error) { return edit.Collect(p.Tree, garbage, retention) })
}

// reclaim copies the live blocks out of sparse segments, which are then deleted.
func (s *Store) reclaim(ctx context.Context, share float64, slack int64) (damage error) {
	// Writers may leave dead bytes as fast as they go, so the passes are bounded.
	for passes := len(s.blocks.Live()); passes > 0; passes-- {
		err := s.maintain(ctx, func(ctx context.Context) error {
			sparse := s.blocks.Sparse(share, slack)
			if len(sparse) == 0 {
				passes = 0
				return nil
			}
			return s.vacate(ctx, sparse)
		})
		if err != nil && !errors.Is(err, errs.ErrCorrupt) {
			return err
		}
		damage = cmp.Or(damage, err)
	}
	return damage
}

// vacate moves every block out of some segments. The caller is in maintain.
func (s *Store) vacate(ctx context.Context, segments map[block.SegmentID]bool) error {
	err := s.rebuildEach(ctx, s.state.Load().all(nil), func(edit *btree.Edit, p *replica) (*replica, error) {
		tree, err := edit.Relocate(p.Tree, segments)
		return p.withTree(tree), err
	})
	if errors.Is(err, errs.ErrCorrupt) {
		// The healthy partitions still leave, and what stays is not tried again.
		for _, p := range s.state.Load().all(nil) {
			_ = s.rewrite(ctx, p, func(edit *btree.Edit) (*btree.Tree, error) { return edit.Relocate(p.Tree, segments) })
		}
		s.blocks.Quarantine(segments)
	}
	return err
}
