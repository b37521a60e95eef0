package store

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/disk/block"
	"github.com/kivi-engine/kivi/internal/partition"
)

const (
	// Segments are rewritten in the background once their dead bytes pass twice this
	// share of the live ones, until they are down to it. A thorough compaction goes much further.
	deadShare         = 0.3
	thoroughDeadShare = 0.005
	// quietAfter is the time without a write after which even a little garbage is collected.
	quietAfter = 2 * time.Second
	// collectBytes is the size of the leaves that one step of garbage collection rewrites.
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

// compactor drops the versions that nobody can read, and gives the space of dead blocks back.
type compactor struct {
	set          *partitionSet
	dir          *directory
	editor       *editor
	flusher      *flusher
	reconciler   *reconciler
	segmentBytes int64
}

// Compact flushes the caches, collects garbage, and deletes the segments that this empties.
func (c *compactor) Compact(ctx context.Context, effort Effort) error {
	if _, err := c.reconciler.reconcile(ctx); err != nil {
		return err
	}
	if effort == Light {
		if err := c.flusher.Flush(ctx); err != nil {
			return err
		}
		return c.collectGarbage(ctx)
	}
	if err := c.flusher.flushAll(ctx, (*btree.Edit).Rewrite); err != nil {
		return err
	}
	// Idle partitions are flushed too, since a tree's GC watermark can't pass its flushed timestamp.
	err := c.editor.inTurn(ctx, func(ctx context.Context) error {
		return c.flusher.flushPartitions(ctx, slices.Collect(c.set.load().all))
	})
	if err != nil {
		return err
	}
	retention := c.set.retention()
	err = c.editor.eachPartition(ctx, func(ctx context.Context, p *partition.Partition) (bool, error) {
		return false, c.editor.replaceTree(ctx, p, func(edit *btree.Edit) (*btree.Tree, error) {
			return edit.Compact(p.Tree, capRetention(retention, p.Flushed))
		})
	})
	if err != nil {
		return err
	}
	return c.reclaim(ctx, thoroughDeadShare, c.segmentBytes/256)
}

// collectGarbage makes one pass over the partitions, collects the garbage that is worth it, and gives the space back.
func (c *compactor) collectGarbage(ctx context.Context) error {
	var damage error
	if len(c.set.load().filter(func(p *partition.Partition) bool { return p.Tree.Dirty() })) > 0 {
		pass := gcPass{compactor: c, retention: c.set.retention()}
		// A leaf that can't be read is no reason to keep the space of the others.
		damage = c.editor.eachPartition(ctx, pass.step)
	}
	return errors.Join(damage, c.reclaim(ctx, deadShare, c.segmentBytes/16))
}

// gcPass is one pass of garbage collection.
type gcPass struct {
	*compactor
	retention btree.Retention
	// thoroughDone says that the pass has had its one full step on leaves with little garbage.
	thoroughDone bool
}

// step rewrites some leaves of p, and reports whether there may be more.
func (g *gcPass) step(ctx context.Context, p *partition.Partition) (again bool, _ error) {
	if !p.Tree.Dirty() {
		return false, nil
	}
	idle := !p.HasCached() && !p.CatchingUp && len(g.set.load().staged) == 0
	if idle && p.Flushed < min(g.retention.GCWatermark, max(p.Tree.Newest(), p.Tree.RangeChanges().Newest())) {
		// This raises the flushed timestamp, so that the next pass can collect more.
		return false, g.flusher.flushPartitions(ctx, []*partition.Partition{p})
	}
	retention := capRetention(g.retention, p.Flushed)
	thorough := idle && !g.thoroughDone && p.Tree.Newest() < g.set.snapshots.Time().Before(quietAfter)
	garbage, err := p.Tree.FindGarbage(retention, thorough, collectBytes)
	if err != nil {
		return false, err
	}
	g.thoroughDone = g.thoroughDone || thorough && garbage.Bytes() >= collectBytes
	return garbage.Found(), g.editor.replaceTree(ctx, p, func(edit *btree.Edit) (*btree.Tree, error) { return edit.Collect(p.Tree, garbage, retention) })
}

// reclaim copies the live blocks out of sparse segments, which are then deleted.
func (c *compactor) reclaim(ctx context.Context, share float64, slack int64) (damage error) {
	// Writers may leave dead bytes as fast as this removes them, so the passes are bounded.
	for passes := len(c.dir.blocks.Live()); passes > 0; passes-- {
		err := c.editor.inTurn(ctx, func(ctx context.Context) error {
			sparse := c.dir.blocks.Sparse(share, slack)
			if len(sparse) == 0 {
				passes = 0
				return nil
			}
			return c.vacate(ctx, sparse)
		})
		if err != nil && !errors.Is(err, errs.ErrCorrupt) {
			return err
		}
		damage = cmp.Or(damage, err)
	}
	return damage
}

// vacate moves every block out of some segments. The caller has the editor's turn.
func (c *compactor) vacate(ctx context.Context, segments map[block.SegmentID]bool) error {
	err := c.editor.replaceEach(ctx, slices.Collect(c.set.load().all), func(edit *btree.Edit, p *partition.Partition) (*partition.Partition, error) {
		tree, err := edit.Relocate(p.Tree, segments)
		return p.WithTree(tree), err
	})
	if errors.Is(err, errs.ErrCorrupt) {
		// The healthy partitions are still moved, one by one. The segments are not tried again.
		for p := range c.set.load().all {
			_ = c.editor.replaceTree(ctx, p, func(edit *btree.Edit) (*btree.Tree, error) { return edit.Relocate(p.Tree, segments) })
		}
		c.dir.blocks.Quarantine(segments)
	}
	return err
}
