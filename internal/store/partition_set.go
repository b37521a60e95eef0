package store

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/loadstats"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/lsmcache"
)

// partitionSet publishes the states of a store, and lets its other parts wait for one.
type partitionSet struct {
	// open ends when the store closes. The background work runs under it.
	open         context.Context
	measuresLoad bool
	// Start sets these two.
	layouts   *layout.Keeper
	snapshots Snapshots

	// Readers only load current. Writes to the caches share mu, and an update excludes them.
	current atomic.Pointer[state]
	mu      sync.RWMutex
	updated wait.Signal
	// cached is the bytes in all caches.
	cached atomic.Int64
	adds   pendingAdds
}

func (s *partitionSet) load() *state { return s.current.Load() }

// update publishes a changed copy of the state, at a moment when no write is half applied.
func (s *partitionSet) update(change func(*state)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	next := *s.load()
	change(&next)
	var cached int64
	// Splits leave caches that many partitions share.
	counted := map[*lsmcache.Cache]bool{}
	for p := range next.all {
		if p.Load == nil && s.measuresLoad {
			// Only a partition that no reader has seen yet lacks a meter, so it can still be changed.
			p.Load = new(loadstats.Meter)
		}
		for _, c := range p.Caches {
			if size := c.Bytes(); size > 0 && !counted[c] {
				cached, counted[c] = cached+size, true
			}
		}
	}
	s.cached.Store(cached)
	s.current.Store(&next)
	s.updated.Notify()
}

// await returns the first state that passes a test.
func (s *partitionSet) await(ctx context.Context, passes func(*state) bool) (*state, error) {
	for {
		st := s.load()
		if passes(st) {
			return st, nil
		}
		updated := s.updated.Next()
		if s.load() != st {
			continue
		}
		select {
		case <-updated:
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-s.open.Done():
			return nil, errs.ErrDatabaseClosed
		}
	}
}

// serving returns a state that has recovered, and whose layout has reached a revision.
func (s *partitionSet) serving(ctx context.Context, revision layout.Revision) (*state, error) {
	if st := s.load(); !st.recovering && st.layout.Revision >= revision {
		return st, nil
	}
	if _, err := s.layouts.Reach(ctx, revision); err != nil {
		return nil, err
	}
	return s.await(ctx, func(st *state) bool { return !st.recovering })
}

// awaitStaged waits until the caches have absorbed the large commits that are staged now.
func (s *partitionSet) awaitStaged(ctx context.Context) error {
	staged := s.load().staged
	if len(staged) == 0 {
		return nil
	}
	pending := func(st *state) bool { return slices.Contains(st.staged, staged[len(staged)-1]) }
	st, err := s.await(ctx, func(st *state) bool { return !pending(st) || st.flushErr != nil || st.absorbErr != nil })
	if err == nil && pending(st) {
		return errors.Join(st.flushErr, st.absorbErr)
	}
	return err
}

// retention returns the versions that an edit of a tree may drop.
func (s *partitionSet) retention() btree.Retention {
	watermark, gaps := s.snapshots.Unread()
	return btree.Retention{GCWatermark: watermark, Gaps: gaps}
}

// capRetention fits a retention to a tree that has every commit through a timestamp.
func capRetention(r btree.Retention, flushed mvcc.Timestamp) btree.Retention {
	r.GCWatermark, r.Complete = min(r.GCWatermark, flushed), flushed
	return r
}
