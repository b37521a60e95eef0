package engine

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/mvcc"
	"github.com/kivi-engine/kivi/lsmcache"
)

const (
	// idleFlush is the quiet after which caches are flushed, since scans are fastest on leaves.
	idleFlush = time.Second
	// oldestFlush bounds how long a trickle of writes holds back the logs.
	oldestFlush = 15 * time.Second
)

// keepFlushing flushes the caches when they are half full, idle or old.
func (s *Store) keepFlushing() {
	ticker := time.NewTicker(idleFlush)
	defer ticker.Stop()
	lastFlush, lastCached := time.Now(), int64(0)
	for {
		var due bool
		select {
		case <-s.ctx.Done():
			return
		case <-s.flushDue:
			// A failed flush is tried again at the next tick, not at each write.
			due = s.cached.Load() > s.settings.CacheBytes()/2 && s.state.Load().flushErr == nil
		case <-ticker.C:
			cached := s.cached.Load()
			if cached == 0 {
				lastFlush = time.Now()
			}
			due = cached > 0 && (cached == lastCached || s.state.Load().flushErr != nil || time.Since(lastFlush) > oldestFlush)
			lastCached = cached
		}
		if !due {
			continue
		}
		start, cached := time.Now(), s.cached.Load()
		err := s.flushCaches(s.ctx)
		if err == nil && cached > s.settings.CacheBytes()/2 {
			s.throttle.measure(cached, time.Since(start))
		}
		if err != nil && s.ctx.Err() == nil {
			s.settings.Logger.Error("a flush failed", "cause", err)
		}
		s.update(func(st *state) { st.flushErr = err })
		lastFlush, lastCached = time.Now(), 0
		signal(s.upkeepDue)
	}
}

// Flush implements node.Store.
func (s *Store) Flush(ctx context.Context) error {
	if err := s.absorbed(ctx); err != nil {
		return err
	}
	return s.flushCaches(ctx)
}

func (s *Store) flushCaches(ctx context.Context) error {
	return s.maintain(ctx, func(ctx context.Context) error {
		err := s.flush(ctx, s.state.Load().all((*partition).hasCached))
		if !errors.Is(err, fault.ErrCorrupt) && !errors.Is(err, fault.ErrTooLarge) {
			return err
		}
		// The fault lies in one table, and must not keep the others in memory.
		for _, partitions := range s.state.Load().tables {
			if slices.ContainsFunc(partitions, (*partition).hasCached) {
				_ = s.flush(ctx, partitions)
			}
		}
		return err
	})
}

// flush merges the caches of some partitions into their trees, and commits all of
// them at once, so the halves of a split let go of their shared cache together.
// The caller is in maintain.
func (s *Store) flush(ctx context.Context, partitions []*partition) error {
	return s.flushAbove(ctx, partitions, 0)
}

// flushAbove is flush, given a timestamp through which every commit has arrived.
func (s *Store) flushAbove(ctx context.Context, partitions []*partition, arrived mvcc.Timestamp) error {
	if len(partitions) == 0 {
		return nil
	}
	horizon := s.clock.Horizon(ctx)
	return s.rebuildEach(ctx, s.freeze(partitions, arrived), func(edit *btree.Edit, p *partition) (*partition, error) {
		tree, err := edit.Update(p.Tree, lsmcache.Sorted(p.Range, p.Caches[1:]...), min(horizon, p.mark))
		flushed := p.withTree(tree)
		flushed.Caches, flushed.flushed = []*lsmcache.Cache{p.Caches[0]}, p.mark
		return flushed, err
	})
}

// freeze puts a new cache in front of each partition, and raises its mark.
func (s *Store) freeze(partitions []*partition, arrived mvcc.Timestamp) []*partition {
	// Every commit through this snapshot is in the caches already.
	snapshot := max(s.clock.Snapshot(), arrived)
	frozen := make([]*partition, len(partitions))
	s.update(func(st *state) {
		for i, p := range partitions {
			frozen[i] = p.withTree(p.Tree)
			if p.Caches[0].Len() > 0 {
				frozen[i].Caches = slices.Insert(slices.Clone(p.Caches), 0, new(lsmcache.Cache))
			}
			mark := snapshot
			for _, staged := range st.stagedIn(p.table().ID) {
				mark = min(mark, staged.Commit-1)
			}
			if !p.arriving {
				frozen[i].mark = max(p.mark, mark)
			}
		}
		st.replace(partitions, frozen)
	})
	return frozen
}
