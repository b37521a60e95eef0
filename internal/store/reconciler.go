package store

import (
	"context"
	"errors"
	"slices"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/partition"
	"github.com/kivi-engine/kivi/split"
)

// reconciler makes the trees follow the layout. It drops those that the node no longer needs, and has package split cut and
// join the others. It is that package's Store and Editor.
type reconciler struct {
	set     *partitionSet
	dir     *directory
	editor  *editor
	flusher *flusher
	locks   partition.Locks
}

// reconcile returns a state whose partitions are those of its layout.
func (r *reconciler) reconcile(ctx context.Context) (st *state, err error) {
	// Until the replay is over, neighbours have no common timestamp to be flushed to and joined at.
	if _, err := r.set.serving(ctx, 0); err != nil {
		return nil, err
	}
	err = r.editor.inTurn(ctx, func(ctx context.Context) error {
		st, err = r.reconcileInTurn(ctx)
		return err
	})
	return st, err
}

// reconcileInTurn is reconcile for a caller that has the editor's turn.
func (r *reconciler) reconcileInTurn(ctx context.Context) (*state, error) {
	for {
		st := r.set.load()
		var err error
		switch obsolete, mismatch := differences(st); {
		case len(obsolete) > 0:
			err = r.drop(ctx, obsolete)
		case len(mismatch) > 0:
			err = split.Reconcile(ctx, r, st.layout.Table(mismatch[0].Table().ID), mismatch)
		default:
			return st, nil
		}
		if err != nil {
			return nil, err
		}
	}
}

// differences returns all the obsolete partitions, and the first mismatch of some table.
func differences(st *state) (obsolete, mismatch []*partition.Partition) {
	for id, partitions := range st.tables {
		t := st.layout.Table(id)
		if t != nil {
			partitions = trimMatching(partitions, t.Partitions, st.self)
		}
		for _, p := range partitions {
			if st.obsolete(p) {
				obsolete = append(obsolete, p)
			}
		}
		if t != nil && mismatch == nil {
			mismatch = split.Mismatch(t, partitions)
		}
	}
	return obsolete, mismatch
}

// trimMatching leaves out the partitions at either end that are just as the layout has them, which saves a search for each.
func trimMatching(partitions []*partition.Partition, placed []layout.Partition, self layout.NodeID) []*partition.Partition {
	match := func(i, j int) bool { return placed[j].HeldBy(self) && placed[j].Range.Equal(partitions[i].Range) }
	for len(partitions) > 0 && len(placed) > 0 && match(0, 0) {
		partitions, placed = partitions[1:], placed[1:]
	}
	for i, j := len(partitions)-1, len(placed)-1; i >= 0 && j >= 0 && match(i, j); i, j = i-1, j-1 {
		partitions = partitions[:i]
	}
	return partitions
}

func (r *reconciler) drop(ctx context.Context, obsolete []*partition.Partition) error {
	r.dir.blocks.ClearQuarantine()
	err := r.editor.replaceEach(ctx, obsolete, func(edit *btree.Edit, p *partition.Partition) (*partition.Partition, error) {
		return nil, edit.Drop(p.Tree)
	})
	if !errors.Is(err, errs.ErrCorrupt) {
		return err
	}
	// The blocks of a damaged tree can't be listed, so all are freed that no other tree has.
	var kept []*btree.Tree
	for p := range r.set.load().all {
		if !slices.Contains(obsolete, p) {
			kept = append(kept, p.Tree)
		}
	}
	return r.editor.replace(ctx, obsolete, func(edit *btree.Edit) ([]*partition.Partition, error) {
		// If another tree is damaged too, the space comes back when that one is dropped.
		if err := edit.DropAllBut(kept); !errors.Is(err, errs.ErrCorrupt) {
			return nil, err
		}
		return nil, nil
	})
}

// lock takes the lock of a partition, and then returns a state that matches the newest layout.
func (r *reconciler) lock(ctx context.Context, id layout.PartitionID) (st *state, unlock func(), err error) {
	if unlock, err = r.locks.Lock(ctx, id); err != nil {
		return nil, nil, err
	}
	if _, err = r.set.layouts.Refresh(ctx); err == nil {
		st, err = r.reconcile(ctx)
	}
	if err != nil {
		unlock()
		return nil, nil, err
	}
	return st, unlock, nil
}

func (r *reconciler) AwaitStaged(ctx context.Context) error { return r.set.awaitStaged(ctx) }

func (r *reconciler) Reconcile(ctx context.Context) (*layout.Layout, error) {
	st, err := r.reconcile(ctx)
	if err != nil {
		return nil, err
	}
	return st.layout, nil
}

func (r *reconciler) Pin(id layout.PartitionID) (*partition.Partition, func(), error) {
	pin := r.dir.blocks.Pin()
	st := r.set.load()
	p, err := st.stationary(id)
	if err != nil {
		pin.Release()
		return nil, nil, err
	}
	return st.withNewestFormat(p), pin.Release, nil
}

func (r *reconciler) FlushTo(ctx context.Context, pair []*partition.Partition, complete mvcc.Timestamp) ([]*partition.Partition, error) {
	if err := r.flusher.flushWith(ctx, pair, complete, (*btree.Edit).Update); err != nil {
		return nil, err
	}
	return r.set.load().from(pair[0].Table().ID, pair[0].Range.From)[:2], nil
}

func (r *reconciler) Replace(ctx context.Context, old []*partition.Partition, build func(*btree.Edit) ([]*partition.Partition, error)) error {
	return r.editor.replace(ctx, old, build)
}
