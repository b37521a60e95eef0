package store

import (
	"cmp"
	"errors"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/disk/block"
	"github.com/kivi-engine/kivi/internal/partition"
)

// backlogBytes is the backlog at which a writer folds the pending adds. That matters on a copy that nobody reads.
const backlogBytes = 128 << 10

// addFolder turns pending adds into rows in the caches, under the adds' own timestamps. Whoever reads or flushes at a snapshot first has it
// fold the adds up to there, so caches, trees and backups only ever hold rows and tombstones. A repeat of an add finds its row, and is dropped.
type addFolder struct {
	set    *partitionSet
	dir    *directory
	budget *cacheBudget
	// served is not set for an embedded store. That replays only the adds that it had in memory before.
	served  bool
	spilled spilledAdds
}

// foldPass is one pass over adds, in the order of their timestamps. An add whose row is damaged stays pending, and so do the later adds of
// that row. The others go on, since damage must cost only the rows that it has hit.
type foldPass struct {
	stuck  map[tableKey]bool
	damage error
	// largest is the size of the largest row so far.
	largest int
}

type tableKey struct {
	table schema.TableID
	key   string
}

// foldTable folds the adds of a table through a timestamp, up to which the store has every commit. Whatever it can't fold stays pending.
func (f *addFolder) foldTable(table schema.TableID, through mvcc.Timestamp) error {
	q := f.set.adds.queues()[table]
	if q == nil || q.oldest() > through {
		return nil
	}
	defer f.budget.flushIfDue()
	var pass foldPass
	err := f.set.adds.take(q, through, func(adds []mvcc.Version) error { return f.fold(&pass, table, adds) })
	if pass.largest > 0 {
		q.rowBytes.Store(int64(pass.largest))
	}
	return cmp.Or(err, pass.damage)
}

// foldToRead is foldTable for a read, which need not fail unless it wants one of the rows that are left. It returns nil if none is.
func (f *addFolder) foldToRead(table schema.TableID, snapshot mvcc.Timestamp) *partition.Unfolded {
	err := f.foldTable(table, snapshot)
	if err == nil {
		return nil
	}
	var keys []key.Range
	for _, add := range f.set.adds.queues()[table].all() {
		if add.Commit <= snapshot {
			keys = append(keys, key.Only(add.Key))
		}
	}
	return &partition.Unfolded{Keys: key.Union(keys), Cause: err}
}

// foldDue folds all adds that the snapshot has passed. A table that fails does not hold up the others.
func (f *addFolder) foldDue() (err error) {
	snapshot, st := f.set.snapshots.Snapshot(), f.set.load()
	if st.recovering {
		return nil
	}
	for table, q := range f.set.adds.queues() {
		if err = errors.Join(err, f.foldTable(table, snapshot)); st.layout.Table(table) == nil && q.oldest() == mvcc.Latest {
			f.set.adds.change(func(queues map[schema.TableID]*addQueue) { delete(queues, table) })
		}
	}
	return err
}

// fold folds the next adds of a pass, or makes them pending again.
func (f *addFolder) fold(pass *foldPass, table schema.TableID, adds []mvcc.Version) error {
	pin := f.dir.blocks.Pin()
	defer pin.Release()
	for _, add := range adds {
		st := f.set.load()
		t, p := st.layout.Table(table), st.folding(table, add)
		if t == nil || p == nil {
			continue
		}
		if pass.stuck[tableKey{table, string(add.Key)}] {
			f.set.adds.push(table, add)
			continue
		}
		switch data, err := st.withStaged(p).Fold(t.Format, add); {
		case block.IsDamage(err):
			if pass.stuck == nil {
				pass.stuck, pass.damage = map[tableKey]bool{}, err
			}
			pass.stuck[tableKey{table, string(add.Key)}] = true
			f.set.adds.push(table, add)
		case err != nil:
			return err
		case data != nil:
			add.Row, pass.largest = data, max(pass.largest, len(data))
			f.cache(table, add)
		}
	}
	return nil
}

// cache adds the row that an add has made, unless its partition has gone meanwhile.
func (f *addFolder) cache(table schema.TableID, v mvcc.Version) {
	f.set.mu.RLock()
	defer f.set.mu.RUnlock()
	if p := f.set.load().folding(table, v); p != nil {
		f.budget.cache(p, mvcc.Write{Table: table, Version: v})
	}
}

// limit keeps the pending adds, and the rows that they will become, within their memory.
// Only a failure to spill them is returned: one of a fold comes up again at a flush.
func (f *addFolder) limit() error {
	switch pending := &f.set.adds; {
	case pending.backlog.Load() < backlogBytes:
	case !f.set.load().recovering:
		pending.backlog.Store(0)
		_ = f.foldDue()
	case pending.bytes.Load() > f.budget.BufferBytes() && f.served:
		return f.spillUnlessBusy()
	}
	return nil
}
