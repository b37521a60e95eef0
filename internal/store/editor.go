package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/partition"
)

// editor replaces partitions and their trees, durably. One caller at a time has the turn:
// a flush, a cut, a join, a drop or a step of garbage collection. Reads and writes go on meanwhile.
type editor struct {
	set  *partitionSet
	dir  *directory
	turn chan struct{}
	// waiting counts the callers that want the turn, but for the store's own background work.
	waiting atomic.Int32
	// maintenanceDue is fired after a change that may leave something to reconcile, to split or to collect.
	maintenanceDue trigger
}

// inTurn runs work while nobody else replaces partitions. The context of work also ends when the store closes.
func (e *editor) inTurn(ctx context.Context, work func(context.Context) error) (err error) {
	defer errs.Recover(&err)
	if err := e.awaitTurn(ctx); err != nil {
		return err
	}
	defer func() { <-e.turn }()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(e.set.open, func() { cancel(errs.ErrDatabaseClosed) })()
	return work(ctx)
}

func (e *editor) awaitTurn(ctx context.Context) error {
	if ctx != e.set.open {
		e.waiting.Add(1)
		defer e.waiting.Add(-1)
	}
	select {
	case e.turn <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-e.set.open.Done():
		return errs.ErrDatabaseClosed
	}
}

// eachPartition gives each partition a turn, and further turns for as long as step asks for them.
// Flushes and splits go on between the turns. After an error it goes on with the next table.
func (e *editor) eachPartition(ctx context.Context, step func(context.Context, *partition.Partition) (again bool, _ error)) (failures error) {
	// Only the ids are kept, since an old state would keep its caches in memory.
	for _, table := range slices.Collect(maps.Keys(e.set.load().tables)) {
		var from []byte
		for more := true; more && ctx.Err() == nil; {
			more = false
			err := e.inTurn(ctx, func(ctx context.Context) error {
				rest := e.set.load().from(table, from)
				if len(rest) == 0 {
					return nil
				}
				again, err := step(ctx, rest[0])
				if more = err == nil && (again || len(rest) > 1); !again {
					from = rest[0].Range.To
				}
				return err
			})
			failures = errors.Join(failures, err)
		}
	}
	return cmp.Or(ctx.Err(), failures)
}

// The caller of the remaining methods has the turn.

// commit swaps some partitions for those that an edit has made, in one synced write of the catalog, and ends the edit.
func (e *editor) commit(edit *btree.Edit, removed, added []*partition.Partition) error {
	live, err := edit.Prepare()
	if err != nil {
		edit.Abort()
		return err
	}
	if err := e.dir.catalog.Replace(encodePartitions(removed), encodePartitions(added), live); err != nil {
		// The write may have reached the disk, so the old blocks and the new must both stay.
		return err
	}
	e.set.update(func(st *state) {
		st.replace(removed, added)
		st.edits++
	})
	edit.Commit()
	return nil
}

// replace commits the partitions that build makes in place of some old ones.
func (e *editor) replace(ctx context.Context, old []*partition.Partition, build func(*btree.Edit) ([]*partition.Partition, error)) error {
	if err := e.dir.disk.Err(); err != nil {
		return err
	}
	edit := e.dir.forest.Edit(ctx)
	added, err := build(edit)
	if err != nil {
		edit.Abort()
		return err
	}
	return e.commit(edit, old, added)
}

// replaceEach is replace for a change of each partition by itself. If build returns nil, the partition is dropped.
func (e *editor) replaceEach(ctx context.Context, old []*partition.Partition, build func(*btree.Edit, *partition.Partition) (*partition.Partition, error)) error {
	if len(old) == 0 {
		return nil
	}
	return e.replace(ctx, old, func(edit *btree.Edit) (added []*partition.Partition, _ error) {
		for _, p := range old {
			changed, err := build(edit, p)
			if err != nil {
				return nil, fmt.Errorf("table %q: %w", p.Table().Name, err)
			}
			if changed != nil {
				added = append(added, changed)
			}
		}
		return added, nil
	})
}

var errUnchanged = errors.New("there is nothing to commit")

// replaceTree commits the tree that build makes for one partition, unless that is the same tree.
func (e *editor) replaceTree(ctx context.Context, p *partition.Partition, build func(*btree.Edit) (*btree.Tree, error)) error {
	err := e.replaceEach(ctx, []*partition.Partition{p}, func(edit *btree.Edit, p *partition.Partition) (*partition.Partition, error) {
		tree, err := build(edit)
		if err == nil && tree == p.Tree {
			err = errUnchanged
		}
		return p.WithTree(tree), err
	})
	if errors.Is(err, errUnchanged) {
		return nil
	}
	return err
}
