package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/partition"
	"github.com/kivi-engine/kivi/lsmcache"
)

const (
	// idleFlush is the time without a write after which the caches are flushed, since scans are fastest on leaves.
	idleFlush = time.Second
	// oldestFlush bounds the age of a cached write, so that a trickle of writes does not keep the logs from being cut.
	oldestFlush = 15 * time.Second
	// flushSteps is the number of parts in which full caches are flushed, so that memory comes back a little at a time.
	flushSteps = 8
)

// flusher merges the caches into the trees.
type flusher struct {
	set      *partitionSet
	adds     *addFolder
	editor   *editor
	budget   *cacheBudget
	activity activity
	// paced makes a flush that is in no hurry give way to transactions.
	paced  bool
	logger *slog.Logger
}

// mergeFunc is a way to merge versions into a tree.
type mergeFunc = func(*btree.Edit, *btree.Tree, btree.Versions, btree.Retention) (*btree.Tree, error)

// run flushes the caches when they are half full, idle or old.
func (f *flusher) run() {
	ticker := time.NewTicker(idleFlush)
	defer ticker.Stop()
	for ctx, lastCached := f.set.open, int64(0); ; {
		f.budget.borrow()
		var err error
		select {
		case <-ctx.Done():
			return
		case <-f.budget.flushDue:
			// A failed flush is tried again at the next tick, not at each write.
			if !f.budget.halfFull() || f.set.load().flushErr != nil {
				continue
			}
			_, err = f.flushOldest(ctx, mvcc.Latest, f.yieldingUpdate)
			lastCached = 0
		case <-ticker.C:
			// If this fails, so does the flush of that table.
			_ = f.adds.foldDue()
			through, cached := f.set.snapshots.Time().Before(oldestFlush), f.set.cached.Load()
			if cached == lastCached || f.set.load().flushErr != nil {
				through = f.newestCached()
			}
			err, lastCached = f.flushThrough(ctx, through, f.pacedUpdate), cached
		}
		if err != nil && ctx.Err() == nil {
			f.logger.Error("a flush failed", "cause", err)
		}
		if err != nil || f.set.load().flushErr != nil {
			f.set.update(func(st *state) { st.flushErr = err })
		}
		f.budget.flushIfDue()
		f.editor.maintenanceDue.fire()
	}
}

// Flush merges all that has been applied so far into the trees.
func (f *flusher) Flush(ctx context.Context) error { return f.flushAll(ctx, (*btree.Edit).Update) }

func (f *flusher) flushAll(ctx context.Context, merge mergeFunc) error {
	if err := f.set.awaitStaged(ctx); err != nil {
		return err
	}
	unfolded := f.adds.foldDue()
	return cmp.Or(f.flushThrough(ctx, f.newestCached(), merge), unfolded)
}

func (f *flusher) newestCached() (newest mvcc.Timestamp) {
	for p := range f.set.load().all {
		for _, c := range p.Caches {
			newest = max(newest, c.Newest())
		}
	}
	return newest
}

// flushThrough flushes until no cache has a version at or below a timestamp.
func (f *flusher) flushThrough(ctx context.Context, through mvcc.Timestamp, merge mergeFunc) (err error) {
	for more := true; more && err == nil; {
		more, err = f.flushOldest(ctx, through, merge)
	}
	return err
}

// flushOldest takes one step of flushThrough, and reports whether there is more to do.
func (f *flusher) flushOldest(ctx context.Context, through mvcc.Timestamp, merge mergeFunc) (more bool, _ error) {
	err := f.editor.inTurn(ctx, func(ctx context.Context) error {
		due := f.set.load().filter(func(p *partition.Partition) bool { return p.HasCached() && p.Oldest() <= through })
		slices.SortFunc(due, func(a, b *partition.Partition) int { return cmp.Compare(a.Oldest(), b.Oldest()) })
		count, bytes, step := 0, int64(0), f.budget.CacheBytes()/flushSteps
		for ; count < len(due) && bytes < step; count++ {
			for _, c := range due[count].Caches {
				bytes += c.Bytes()
			}
		}
		more = count < len(due)
		start := time.Now()
		err := f.flushWith(ctx, due[:count], 0, merge)
		if err == nil && bytes >= step {
			f.budget.throttle.measure(bytes, time.Since(start))
		}
		if errors.Is(err, errs.ErrCorrupt) || errors.Is(err, errs.ErrTooLarge) {
			// The fault lies in one table, and must not keep the others in memory.
			for _, partitions := range f.set.load().tables {
				if slices.ContainsFunc(partitions, (*partition.Partition).HasCached) {
					_ = f.flushPartitions(ctx, partitions)
				}
			}
		}
		return err
	})
	return more, err
}

// flushPartitions flushes some partitions in one write of the catalog. The caller has the editor's turn.
func (f *flusher) flushPartitions(ctx context.Context, partitions []*partition.Partition) error {
	return f.flushWith(ctx, partitions, 0, (*btree.Edit).Update)
}

// flushWith is flushPartitions for a caller that may know of a timestamp, above the snapshot, through which every commit has arrived.
func (f *flusher) flushWith(ctx context.Context, partitions []*partition.Partition, complete mvcc.Timestamp, merge mergeFunc) error {
	if len(partitions) == 0 {
		return nil
	}
	if complete = max(f.set.snapshots.Snapshot(), complete); f.set.load().recovering {
		complete = 0
	}
	for _, p := range partitions {
		if err := f.adds.foldTable(p.Table().ID, complete); err != nil {
			return fmt.Errorf("table %q: %w", p.Table().Name, err)
		}
	}
	frozen := f.freeze(partitions, complete)
	retention := f.set.retention()
	if slices.ContainsFunc(frozen, hasLargeRow) {
		retention = f.awaitRetention(ctx, retention)
	}
	return f.editor.replaceEach(ctx, frozen, func(edit *btree.Edit, p *partition.Partition) (*partition.Partition, error) {
		tree := p.Tree.WithRangeTombstones(lsmcache.RangeTombstones(p.Range, mvcc.Latest, p.Caches[1:]...))
		tree, err := merge(edit, tree, lsmcache.Sorted(p.Range, p.Caches[1:]...), capRetention(retention, p.Frozen))
		flushed := p.WithTree(tree)
		flushed.Caches, flushed.Flushed = []*lsmcache.Cache{p.Caches[0]}, p.Frozen
		return flushed, err
	})
}

// freeze puts a new cache in front of each partition. Every commit through complete has been applied, so it is in a frozen cache or staged.
func (f *flusher) freeze(partitions []*partition.Partition, complete mvcc.Timestamp) []*partition.Partition {
	frozen := make([]*partition.Partition, len(partitions))
	f.set.update(func(st *state) {
		for i, p := range partitions {
			frozen[i] = st.withNewestFormat(p)
			if st.layout.Table(p.Table().ID) == nil {
				// The table has been dropped, and its rows may be of a schema that the tree can't read.
				frozen[i].Caches = []*lsmcache.Cache{{}}
			} else if !p.Caches[0].Empty() {
				frozen[i] = frozen[i].WithNewCache()
			}
			through := complete
			for _, staged := range st.stagedIn(p.Table().ID) {
				through = min(through, staged.Commit-1)
			}
			if !p.CatchingUp && !st.recovering {
				frozen[i].Frozen = max(p.Frozen, through)
			}
		}
		st.replace(partitions, frozen)
	})
	return frozen
}

// awaitRetention waits a moment for the retention to reach the present snapshot, which it lags by a heartbeat or two. Until
// then a row that was just replaced must be written beside its successor, and for a large row that costs more than the wait.
func (f *flusher) awaitRetention(ctx context.Context, r btree.Retention) btree.Retention {
	const tries, pause = 10, 25 * time.Millisecond
	snapshot := f.set.snapshots.Snapshot()
	for range tries {
		if len(r.Gaps) == 0 || r.Gaps[len(r.Gaps)-1].To >= snapshot || wait.Sleep(ctx, pause) != nil {
			break
		}
		r = f.set.retention()
	}
	return r
}

// Flushed returns the timestamp through which every tree has every commit. A replay starts above it.
func (f *flusher) Flushed() mvcc.Timestamp {
	flushed := mvcc.Latest
	for p := range f.set.load().all {
		flushed = min(flushed, p.Flushed)
	}
	return flushed
}

// Unflushed returns the oldest timestamp that is only in memory, or mvcc.Latest. The logs are needed from there on.
func (f *flusher) Unflushed() mvcc.Timestamp {
	// An add goes from a copy that is catching up to the pending ones, and then to a cache. It must not be missed on its way.
	f.set.mu.RLock()
	defer f.set.mu.RUnlock()
	st, oldest := f.set.load(), f.set.adds.oldest()
	if st.recovering {
		return 1
	}
	for p := range st.all {
		if oldest = min(oldest, p.Oldest()); p.Adds != nil {
			oldest = min(oldest, p.Adds.Oldest())
		}
	}
	for _, staged := range st.staged {
		oldest = min(oldest, staged.Commit)
	}
	for _, buffer := range st.buffers {
		oldest = min(oldest, buffer.Oldest())
	}
	return oldest
}
