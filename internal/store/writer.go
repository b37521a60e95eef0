package store

import (
	"cmp"
	"context"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/migrate"
)

// writesPerBatch is how many writes are applied under one state, and between two checks of the budget.
const writesPerBatch = 1024

// writer adds committed writes to the caches.
type writer struct {
	set    *partitionSet
	dir    *directory
	budget *cacheBudget
	adds   *addFolder
}

// Apply implements Client. It waits while the caches are full.
func (wr *writer) Apply(ctx context.Context, revision layout.Revision, writes mvcc.Writes) error {
	wait.NoteUrgent()
	if _, err := wr.set.layouts.Reach(ctx, revision); err != nil {
		return err
	}
	// No flush empties a move's buffer. Only the end of its copy does.
	if _, err := wr.set.await(ctx, func(st *state) bool { return st.buffers.Bytes() <= wr.budget.BufferBytes() }); err != nil {
		return err
	}
	if wr.budget.hasOutsizeRow(writes) {
		if err := wr.budget.awaitDueFlush(ctx); err != nil {
			return err
		}
	}
	prefetch(wr.set.load(), writes)
	return wr.eachWrite(ctx, writes, func(st *state, t *layout.Table, placed *layout.Partition, w mvcc.Write) error {
		if err := migrate.CheckRouting(placed, revision); err != nil {
			return err
		}
		if buffer := st.buffers.For(placed, st.self); buffer != nil {
			buffer.Apply(w)
			return nil
		}
		if !placed.HeldBy(st.self) && placed.Destination != st.self {
			return errElsewhere
		}
		return wr.add(st, t, w)
	})
}

// prefetch lets the CPU's cache misses for the first batch of writes overlap. Its caches would hold no more.
func prefetch(st *state, writes mvcc.Writes) {
	count := 0
	for w := range writes.All() {
		if partitions := st.from(w.Table, w.Key); len(partitions) > 0 {
			partitions[0].Caches[0].Prefetch(w.Key)
		}
		if count++; count == writesPerBatch {
			return
		}
	}
}

// Replay adds those of some logged writes that belong to this node.
func (wr *writer) Replay(ctx context.Context, writes mvcc.Writes) error {
	outsize := wr.budget.hasOutsizeRow(writes)
	err := wr.eachWrite(ctx, writes, func(st *state, t *layout.Table, placed *layout.Partition, w mvcc.Write) error {
		if !placed.HeldBy(st.self) {
			return nil
		}
		return wr.add(st, t, w)
	})
	if err == nil && outsize {
		// The caller's next large row should wait on disk, and not in memory.
		err = wr.budget.awaitDueFlush(ctx)
	}
	return err
}

// add puts a write in its partition's cache. It ignores a repeat, so that a replay can't bring back a version that was collected.
func (wr *writer) add(st *state, t *layout.Table, w mvcc.Write) error {
	for {
		p, err := st.find(t, w.Key)
		if err != nil {
			return err
		}
		if w.Commit > p.Frozen && !p.CatchingUp && !st.recovering {
			p.Load.Write(w.Key, len(w.Key)+len(w.Row))
		}
		switch {
		case w.Commit <= p.Frozen:
		case !w.IsAdd():
			wr.budget.cache(p, w)
		case p.CatchingUp:
			p.Adds.Add(w.Version)
		default:
			wr.set.adds.push(t.ID, w.Version)
		}
		if w.Range == nil {
			return nil
		}
		// A range tombstone goes on in the next tree, if the layout has merged partitions whose trees are still apart.
		rest, more := w.Range.Beyond(p.Range, false)
		if !more {
			return nil
		}
		w = mvcc.DeleteRange(t.ID, mvcc.RangeTombstone{Keys: rest, Commit: w.Commit})
	}
}

// eachWrite visits the writes to tables that exist, each under a state that can't be replaced meanwhile.
// A range tombstone comes as one piece for each partition.
func (wr *writer) eachWrite(ctx context.Context, writes mvcc.Writes, visit func(*state, *layout.Table, *layout.Partition, mvcc.Write) error) error {
	var st *state
	var t *layout.Table
	endBatch := func() {
		if st != nil {
			wr.set.mu.RUnlock()
		}
		st, t = nil, nil
		wr.budget.flushIfDue()
	}
	defer endBatch()
	visitPiece := func(w mvcc.Write, placed *layout.Partition) error { return visit(st, t, placed, w) }
	count := 0
	for w := range writes.All() {
		if count++; count%writesPerBatch == 1 {
			endBatch()
			if err := cmp.Or(wr.adds.limit(), wr.budget.awaitCapacity(ctx)); err != nil {
				return err
			}
			wr.set.mu.RLock()
			st = wr.set.load()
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

// HasCapacity reports whether Apply would take some writes without a pause.
func (wr *writer) HasCapacity() bool { return wr.budget.fill() < throttleFrom }

// Writable returns why the store wants no new commits, or nil.
func (wr *writer) Writable() error {
	if err := wr.set.load().flushErr; err != nil && wr.budget.full() {
		return fmt.Errorf("the caches are full, and can't be flushed: %w", err)
	}
	// Nobody knows whether a failed write of the catalog, which may have dropped a table, will be found after a restart.
	return cmp.Or(wr.dir.catalog.Err(), wr.dir.disk.Err())
}
