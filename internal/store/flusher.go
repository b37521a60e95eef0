package store

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

const (
	// idleFlush is the quiet after which caches are flushed, since scans are fastest on leaves.
	idleFlush = time.Second
	// oldestFlush bounds how long a trickle of writes holds back the logs.
	oldestFlush = 15 * time.Second
)

// flushSteps is the parts in which full caches are flushed, so that room comes back a little at a time.
const flushSteps = 8

// keepFlushing flushes the caches when they are half full, idle or old.
func (s *Store) keepFlushing() {
	ticker := time.NewTicker(idleFlush)
	defer ticker.Stop()
	for lastCached := int64(0); ; {
		s.borrow()
		var err error
		select {
		case <-s.ctx.Done():
			return
		case <-s.flushDue:
			// A failed flush is tried again at the next tick, not at each write.
			if !s.halfFull() || s.state.Load().flushErr != nil {
				continue
			}
			_, err = s.flushOldest(s.ctx, mvcc.Latest, (*btree.Edit).Update)
			lastCached = 0
		case <-ticker.C:
			through, cached := s.clock.Time().Before(oldestFlush), s.cached.Load()
			if cached == lastCached || s.state.Load().flushErr != nil {
				through = s.newestCached()
			}
			err, lastCached = s.flushThrough(s.ctx, through, s.updateGently), cached
		}
		if err != nil && s.ctx.Err() == nil {
			s.settings.Logger.Error("a flush failed", "cause", err)
		}
		if err != nil || s.state.Load().flushErr != nil {
			s.update(func(st *state) { st.flushErr = err })
		}
		if s.halfFull() {
			signal(s.flushDue)
		}
		signal(s.upkeepDue)
	}
}

func (s *Store) halfFull() bool { return s.cached.Load() > s.cacheLimit()/2 }

// cacheLimit leaves out of the loan what the flush of a large row needs for its copies.
func (s *Store) cacheLimit() int64 {
	const copies = 8
	return s.settings.CacheBytes() + max(s.borrowed.Load()-copies*s.largeRow.Load(), 0)
}

// borrow lends the write caches what the page cache leaves idle, as in a load, since larger flushes write less.
// That changes only between flushes, so that writers do not stall when reads take it back.
func (s *Store) borrow() {
	before := s.cacheLimit()
	if s.largeRow.Load() > 0 && !slices.ContainsFunc(s.state.Load().all(nil), (*replica).hasLargeRow) {
		s.largeRow.Store(0)
	}
	s.borrowed.Store(s.settings.LoanBytes(s.forest.CachedBytes()))
	if s.cacheLimit() > before && s.cached.Load() > before/2 {
		// Writers may be waiting for a flush that is no longer due.
		s.update(func(*state) {})
	}
}

func (s *Store) newestCached() (newest mvcc.Timestamp) {
	for _, p := range s.state.Load().all(nil) {
		for _, c := range p.Caches {
			newest = max(newest, c.Newest())
		}
	}
	return newest
}

// Flush implements node.Store.
func (s *Store) Flush(ctx context.Context) error {
	if err := s.absorbed(ctx); err != nil {
		return err
	}
	return s.flushThrough(ctx, s.newestCached(), (*btree.Edit).Update)
}

// flushThrough flushes until no cache has a version at or below a timestamp.
func (s *Store) flushThrough(ctx context.Context, through mvcc.Timestamp, merge merger) (err error) {
	for more := true; more && err == nil; {
		more, err = s.flushOldest(ctx, through, merge)
	}
	return err
}

// flushOldest takes one step of flushThrough, and reports whether there is more to do.
func (s *Store) flushOldest(ctx context.Context, through mvcc.Timestamp, merge merger) (more bool, _ error) {
	err := s.maintain(ctx, func(ctx context.Context) error {
		due := s.state.Load().all(func(p *replica) bool { return p.hasCached() && p.Oldest() <= through })
		slices.SortFunc(due, func(a, b *replica) int { return cmp.Compare(a.Oldest(), b.Oldest()) })
		count, bytes, step := 0, int64(0), s.settings.CacheBytes()/flushSteps
		for ; count < len(due) && bytes < step; count++ {
			for _, c := range due[count].Caches {
				bytes += c.Bytes()
			}
		}
		more = count < len(due)
		start := time.Now()
		err := s.flushAbove(ctx, due[:count], 0, merge)
		if err == nil && bytes >= step {
			s.throttle.measure(bytes, time.Since(start))
		}
		if errors.Is(err, errs.ErrCorrupt) || errors.Is(err, errs.ErrTooLarge) {
			// The fault lies in one table, and must not keep the others in memory.
			for _, partitions := range s.state.Load().tables {
				if slices.ContainsFunc(partitions, (*replica).hasCached) {
					_ = s.flush(ctx, partitions)
				}
			}
		}
		return err
	})
	return more, err
}
