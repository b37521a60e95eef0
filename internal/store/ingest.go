package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/partition"
)

// ErrNotIngested says that a Loader's leaves can't become part of a tree: their partition has changed, or has other versions among their keys.
var ErrNotIngested = errors.New("the keys of a load are not vacant")

// Loader writes rows with rising keys straight to the leaves of a tree of its own, and then ingests that tree into a partition.
// Its commit is a write of the catalog, and is in no log. It is for one goroutine at a time.
type Loader struct {
	store *Store
	view  *row.View
	edit  *btree.Edit
	// bulk is set until the tree is finished.
	bulk *btree.Bulk
	tree *btree.Tree
	// Prepare sets these three.
	unlock func()
	id     layout.PartitionID
	keys   key.Range
	// committed says that the edit has been ended by a commit, successful or not.
	committed bool
}

// Load starts a loader. The caller closes it.
func (s *Store) Load(view *row.View) *Loader {
	edit := s.forest.Edit(s.set.open)
	return &Loader{store: s, view: view, edit: edit, bulk: edit.Bulk(view.Stored)}
}

// Add appends the rows of a batch.
func (l *Loader) Add(b *vector.Batch) error {
	if err := l.store.disk.Err(); err != nil {
		return err
	}
	return l.bulk.Add(l.view.StoredVectors(b.Columns, b.Len), b.Len)
}

func (l *Loader) finish() (err error) {
	if bulk := l.bulk; bulk != nil {
		l.bulk = nil
		l.tree, err = bulk.Finish()
	}
	return err
}

// Prepare makes the leaves durable, and keeps the partition that has their keys from being split, merged or moved.
func (l *Loader) Prepare(ctx context.Context, keys key.Range) (err error) {
	s := l.store
	if err := cmp.Or(l.finish(), l.edit.Sync(), s.set.awaitStaged(ctx)); err != nil {
		return err
	}
	t := s.set.load().layout.Table(l.view.ID)
	if t == nil {
		return ErrNotIngested
	}
	l.id, l.keys = t.Locate(keys.From).ID, keys
	_, l.unlock, err = s.reconciler.lock(ctx, l.id)
	return err
}

// Ingest commits the leaves at a timestamp. After ErrNotIngested, from this call or from Prepare, nothing has changed.
func (l *Loader) Ingest(commit mvcc.Timestamp) error {
	s := l.store
	return s.editor.inTurn(s.set.open, func(context.Context) error {
		st := s.set.load()
		p, err := st.stationary(l.id)
		if err != nil || !p.Range.Covers(l.keys) || len(st.layout.Table(l.view.ID).Locate(l.keys.From).Replicas) > 0 {
			return ErrNotIngested
		}
		if vacant, err := st.withStaged(p).Vacant(l.keys); err != nil || !vacant {
			return cmp.Or(err, ErrNotIngested)
		}
		if err := s.Writable(); err != nil {
			return err
		}
		tree, err := l.edit.Ingest(p.Tree, l.tree, l.keys, commit)
		if err != nil {
			return err
		}
		l.committed = true
		if err = s.editor.commit(l.edit, []*partition.Partition{p}, []*partition.Partition{p.WithTree(tree)}); err != nil && s.catalog.Err() != nil {
			return fmt.Errorf("%w: %w", errs.ErrCommitUnknown, err)
		}
		s.editor.maintenanceDue.fire()
		return err
	})
}

// Rows reads the rows back, for a caller that commits them as ordinary writes instead.
func (l *Loader) Rows() (vector.Stream, error) {
	l.unlockPartition()
	if err := l.finish(); err != nil {
		return nil, err
	}
	return partition.NewSource([]*partition.Partition{partition.New(l.tree, key.Range{}, 0)}, partition.Selection{View: l.view}, nil).Scan(0), nil
}

func (l *Loader) unlockPartition() {
	if l.unlock != nil {
		l.unlock()
		l.unlock = nil
	}
}

// Close frees the leaves, unless they have been ingested.
func (l *Loader) Close() {
	if l.unlockPartition(); !l.committed {
		l.edit.Abort()
	}
}
