package store

import (
	"context"
	"slices"
	"time"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/admission"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/lsmcache"
)

// flush merges the caches of some partitions into their trees, in one catalog write. The caller is in maintain.
func (s *Store) flush(ctx context.Context, partitions []*replica) error {
	return s.flushAbove(ctx, partitions, 0, (*btree.Edit).Update)
}

type merger = func(*btree.Edit, *btree.Tree, btree.Versions, btree.Retention) (*btree.Tree, error)

// flushAbove is flush, given a timestamp through which every commit has arrived.
func (s *Store) flushAbove(ctx context.Context, partitions []*replica, arrived mvcc.Timestamp, merge merger) error {
	if len(partitions) == 0 {
		return nil
	}
	frozen := s.freeze(partitions, arrived)
	retention := s.retention()
	if slices.ContainsFunc(frozen, (*replica).hasLargeRow) {
		retention = s.awaitReports(ctx, retention)
	}
	return s.rebuildEach(ctx, frozen, func(edit *btree.Edit, p *replica) (*replica, error) {
		tree := p.Tree.WithRangeTombstones(lsmcache.RangeTombstones(p.Range, mvcc.Latest, p.Caches[1:]...))
		tree, err := merge(edit, tree, lsmcache.Sorted(p.Range, p.Caches[1:]...), upToMark(retention, p.mark))
		flushed := p.withTree(tree)
		flushed.Caches, flushed.flushed = []*lsmcache.Cache{p.Caches[0]}, p.mark
		return flushed, err
	})
}

// retention returns what the cluster's readers let go of.
func (s *Store) retention() btree.Retention {
	watermark, gaps := s.clock.Unread()
	return btree.Retention{GCWatermark: watermark, Gaps: gaps}
}

// awaitReports gives the other nodes a moment to report that they have reached the present snapshot. Until they
// have, a row that was just replaced must be written again beside its successor, which for a large one costs more than the wait.
func (s *Store) awaitReports(ctx context.Context, r btree.Retention) btree.Retention {
	const tries, pause = 10, 25 * time.Millisecond
	snapshot := s.clock.Snapshot()
	for range tries {
		if len(r.Gaps) == 0 || r.Gaps[len(r.Gaps)-1].To >= snapshot || wait.Sleep(ctx, pause) != nil {
			break
		}
		r = s.retention()
	}
	return r
}

func (p *replica) hasLargeRow() bool {
	return slices.ContainsFunc(p.Caches, func(c *lsmcache.Cache) bool { return c.Largest() > admission.LargeBytes })
}

// upToMark fits a retention to a tree that has every commit through a mark.
func upToMark(r btree.Retention, mark mvcc.Timestamp) btree.Retention {
	r.GCWatermark, r.Complete = min(r.GCWatermark, mark), mark
	return r
}

// freeze puts a new cache in front of each partition, and raises its mark.
func (s *Store) freeze(partitions []*replica, arrived mvcc.Timestamp) []*replica {
	// Every commit through this snapshot is in the caches already.
	snapshot := max(s.clock.Snapshot(), arrived)
	frozen := make([]*replica, len(partitions))
	s.update(func(st *state) {
		for i, p := range partitions {
			frozen[i] = p.withTree(st.newest(p))
			if st.layout.Table(p.table().ID) == nil {
				// Its rows may be of a schema that is gone.
				frozen[i].Caches = []*lsmcache.Cache{{}}
			} else if !p.Caches[0].Empty() {
				frozen[i].Caches = slices.Insert(slices.Clone(p.Caches), 0, new(lsmcache.Cache))
			}
			mark := snapshot
			for _, staged := range st.stagedIn(p.table().ID) {
				mark = min(mark, staged.Commit-1)
			}
			if !p.arriving && !st.recovering {
				frozen[i].mark = max(p.mark, mark)
			}
		}
		st.replace(partitions, frozen)
	})
	return frozen
}
