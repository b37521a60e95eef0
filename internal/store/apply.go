package store

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/kivi-engine/kivi/internal/base/admission"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// writesPerTurn is how many writes go in between checks for room, and chances for a new state.
const writesPerTurn = 1024

var errOldEpoch = fmt.Errorf("the partition has started to move: %w", errs.ErrRedirect)

// Apply implements Site. It waits while the caches are full.
func (s *Store) Apply(ctx context.Context, revision layout.Revision, writes mvcc.Writes) error {
	if _, err := s.layouts.Reach(ctx, revision); err != nil {
		return err
	}
	// Only the end of a copy empties a buffer.
	if _, err := s.await(ctx, func(st *state) bool { return st.buffered() <= s.settings.BufferBytes() }); err != nil {
		return err
	}
	if s.bringsLargeRows(writes) {
		if err := s.awaitDueFlush(ctx); err != nil {
			return err
		}
	}
	s.state.Load().expect(writes)
	return s.eachWrite(ctx, writes, func(st *state, t *layout.Table, placed *layout.Partition, w mvcc.Write) error {
		switch {
		case revision < placed.MoveRevision:
			// Its sender may have left the destination out.
			return errOldEpoch
		case placed.Destination == s.id && st.buffers[placed.MoveRevision] != nil:
			st.buffers[placed.MoveRevision].Apply(w)
			return nil
		case placed.HeldBy(s.id) || placed.Destination == s.id:
			return s.add(st, t, w)
		default:
			return errElsewhere
		}
	})
}

// expect lets the cache misses of the first writes overlap. The processor's own caches hold no more than those.
func (st *state) expect(writes mvcc.Writes) {
	count := 0
	for w := range writes.All() {
		if partitions := st.from(w.Table, w.Key); len(partitions) > 0 {
			partitions[0].Caches[0].Prefetch(w.Key)
		}
		if count++; count == writesPerTurn {
			return
		}
	}
}

// Replay implements node.Store.
func (s *Store) Replay(ctx context.Context, writes mvcc.Writes) error {
	large := s.bringsLargeRows(writes)
	err := s.eachWrite(ctx, writes, func(st *state, t *layout.Table, placed *layout.Partition, w mvcc.Write) error {
		if !placed.HeldBy(s.id) {
			return nil
		}
		return s.add(st, t, w)
	})
	if err == nil && large {
		// The caller's next large row should wait on disk, and not in memory.
		err = s.awaitDueFlush(ctx)
	}
	return err
}

// bringsLargeRows reports whether some writes have a row that takes a good part of the caches.
func (s *Store) bringsLargeRows(writes mvcc.Writes) bool {
	if large := int(s.settings.RequestBytes() / 4); len(writes) > large {
		for w := range writes.All() {
			if len(w.Row) > large {
				return true
			}
		}
	}
	return false
}

// awaitDueFlush waits for one flush if one is due. Large rows must not fill the caches while that makes its copies of others.
func (s *Store) awaitDueFlush(ctx context.Context) error {
	edits := s.state.Load().edits
	if s.halfFull() {
		signal(s.flushDue)
	}
	_, err := s.await(ctx, func(st *state) bool { return st.edits != edits || !s.halfFull() || st.flushErr != nil })
	return err
}

// Recovered implements node.Store.
func (s *Store) Recovered(admitted layout.Revision) {
	s.update(func(st *state) {
		st.replayed = &admitted
		s.checkReplayed(st)
	})
	signal(s.upkeepDue)
}

// checkReplayed stops the reads and the marks while the node may have missed a write.
func (s *Store) checkReplayed(st *state) {
	n := st.layout.Node(s.id)
	st.recovering = st.replayed == nil || n.Down || n.JoinRevision != *st.replayed
}

// Recovering implements node.Store.
func (s *Store) Recovering() bool { return s.state.Load().recovering }

// add ignores a repeat, so that a replay can't bring back a version that was collected.
func (s *Store) add(st *state, t *layout.Table, w mvcc.Write) error {
	for {
		p, err := st.find(t, w.Key)
		if err != nil {
			return err
		}
		if w.Commit > p.mark {
			if !p.arriving && !st.recovering {
				p.Load.Write(w.Key, len(w.Key)+len(w.Row))
			}
			if len(w.Row) > admission.LargeBytes {
				s.largeRow.Store(int64(len(w.Row)))
			}
			s.cached.Add(p.Caches[0].Apply(w))
		}
		if w.Range == nil {
			return nil
		}
		// The layout may have merged partitions whose trees are still apart.
		rest, more := w.Range.Beyond(p.Range, false)
		if !more {
			return nil
		}
		w = mvcc.DeleteRange(t.ID, mvcc.RangeTombstone{Keys: rest, Commit: w.Commit})
	}
}

// eachWrite visits the writes to tables that exist, each under a state that can't change meanwhile. An erasure comes in a piece for each partition.
func (s *Store) eachWrite(ctx context.Context, writes mvcc.Writes, visit func(*state, *layout.Table, *layout.Partition, mvcc.Write) error) error {
	var st *state
	var t *layout.Table
	endTurn := func() {
		if st != nil {
			s.mu.RUnlock()
		}
		if st, t = nil, nil; s.halfFull() {
			signal(s.flushDue)
		}
	}
	defer endTurn()
	visitPiece := func(w mvcc.Write, placed *layout.Partition) error { return visit(st, t, placed, w) }
	count := 0
	for w := range writes.All() {
		if count++; count%writesPerTurn == 1 {
			endTurn()
			if err := s.awaitRoom(ctx); err != nil {
				return err
			}
			s.mu.RLock()
			st = s.state.Load()
		}
		if t == nil || t.ID != w.Table {
			if t = st.layout.Table(w.Table); t == nil {
				continue
			}
		}
		if err := t.Divide(w, visitPiece); err != nil {
			return err
		}
	}
	return nil
}

// awaitRoom waits for the flush that makes room in the caches. If flushes fail it lets the
// writes in, since they are logged already, unless they would take all memory. Writable stops further ones.
func (s *Store) awaitRoom(ctx context.Context) error {
	const overdraftBytes = 256 << 20
	time.Sleep(s.throttle.pause(s.cached.Load(), s.cacheLimit()))
	st, err := s.await(ctx, func(st *state) bool {
		if s.cached.Load() <= s.cacheLimit() {
			return true
		}
		signal(s.flushDue)
		return st.flushErr != nil
	})
	if err == nil && st.flushErr != nil && s.cached.Load() > s.cacheLimit()+overdraftBytes {
		return fmt.Errorf("the logged commits don't fit in the memory budget, and can't be flushed: %w", st.flushErr)
	}
	return err
}

// HasCapacity implements node.Store.
func (s *Store) HasCapacity() bool {
	return float64(s.cached.Load()) < throttleFrom*float64(s.cacheLimit())
}

// Writable implements node.Store.
func (s *Store) Writable() error {
	if err := s.state.Load().flushErr; err != nil && s.cached.Load() > s.cacheLimit() {
		return fmt.Errorf("the caches are full, and can't be flushed: %w", err)
	}
	// Nobody knows whether the catalog's last write, which may have dropped a table, will be found.
	return cmp.Or(s.catalog.Err(), s.disk.Err())
}

func (st *state) buffered() (bytes int64) {
	for _, buffer := range st.buffers {
		bytes += buffer.Bytes()
	}
	return bytes
}

// Flushed implements node.Store.
func (s *Store) Flushed() mvcc.Timestamp {
	mark := mvcc.Latest
	for _, p := range s.state.Load().all(nil) {
		mark = min(mark, p.flushed)
	}
	return mark
}

// Unflushed implements node.Store.
func (s *Store) Unflushed() mvcc.Timestamp {
	st := s.state.Load()
	if st.recovering {
		return 1
	}
	oldest := mvcc.Latest
	for _, p := range st.all(nil) {
		oldest = min(oldest, p.Oldest())
	}
	for _, staged := range st.staged {
		oldest = min(oldest, staged.Commit)
	}
	for _, buffer := range st.buffers {
		oldest = min(oldest, buffer.Oldest())
	}
	return oldest
}
