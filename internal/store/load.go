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

// Loader builds leaves in a node's own store, for one goroutine at a time.
type Loader interface {
	Add(b *vector.Batch) error
	// Prepare makes the leaves durable, and keeps the partition that has their keys in its place.
	Prepare(ctx context.Context, keys key.Range) error
	// Ingest commits them. After ErrNoGraft, from either call, nothing has changed.
	Ingest(commit mvcc.Timestamp) error
	// Rows reads them back instead.
	Rows() (vector.Stream, error)
	Close()
}

// ErrNotIngested says that leaves can't be grafted: their partition has changed, or has other versions among them.
var ErrNotIngested = errors.New("the keys of a load are not vacant")

// loader writes rows straight to leaves, beside the partitions, and then grafts them into one.
// Its commit is a write of the catalog, and is in no log.
type loader struct {
	store *Store
	view  *row.View
	edit  *btree.Edit
	// bulk is set until there is a tree.
	bulk *btree.Bulk
	tree *btree.Tree
	// release, if it is set, frees the partition that has been reserved.
	release func()
	id      layout.PartitionID
	keys    key.Range
	// spent says that the edit has gone into a commit.
	spent bool
}

// Load implements node.Store.
func (s *Store) Load(view *row.View) Loader {
	edit := s.forest.Edit(s.ctx)
	return &loader{store: s, view: view, edit: edit, bulk: edit.Bulk(view.Stored)}
}

func (l *loader) Add(b *vector.Batch) error {
	if err := l.store.disk.Err(); err != nil {
		return err
	}
	return l.bulk.Add(l.view.StoredVectors(b.Columns, b.Len), b.Len)
}

func (l *loader) finish() (err error) {
	if bulk := l.bulk; bulk != nil {
		l.bulk = nil
		l.tree, err = bulk.Finish()
	}
	return err
}

func (l *loader) Rows() (vector.Stream, error) {
	l.unreserve()
	if err := l.finish(); err != nil {
		return nil, err
	}
	return partition.NewSource([]*partition.Partition{{Tree: l.tree}}, partition.Selection{View: l.view}, nil).Scan(0), nil
}

func (l *loader) Prepare(ctx context.Context, keys key.Range) error {
	s := l.store
	if err := cmp.Or(l.finish(), l.edit.Sync(), s.absorbed(ctx)); err != nil {
		return err
	}
	t := s.state.Load().layout.Table(l.view.ID)
	if t == nil {
		return ErrNotIngested
	}
	l.id, l.keys = t.Locate(keys.From).ID, keys
	var err error
	if l.release, err = s.reserve(ctx, l.id); err == nil {
		_, err = s.settled(ctx)
	}
	return err
}

func (l *loader) Ingest(commit mvcc.Timestamp) error {
	s := l.store
	return s.maintain(s.ctx, func(context.Context) error {
		st := s.state.Load()
		p, err := s.atRest(st, l.id)
		if err != nil || !p.Range.Covers(l.keys) || len(st.layout.Table(l.view.ID).Locate(l.keys.From).Replicas) > 0 {
			return ErrNotIngested
		}
		if vacant, err := st.readable(p).Vacant(l.keys); err != nil || !vacant {
			return cmp.Or(err, ErrNotIngested)
		}
		if err := s.Writable(); err != nil {
			return err
		}
		tree, err := l.edit.Ingest(p.Tree, l.tree, l.keys, commit)
		if err != nil {
			return err
		}
		l.spent = true
		if err = s.commit(l.edit, []*replica{p}, []*replica{p.withTree(tree)}); err != nil && s.catalog.Err() != nil {
			return fmt.Errorf("%w: %w", errs.ErrCommitUnknown, err)
		}
		signal(s.upkeepDue)
		return err
	})
}

func (l *loader) unreserve() {
	if l.release != nil {
		l.release()
		l.release = nil
	}
}

func (l *loader) Close() {
	if l.unreserve(); !l.spent {
		l.edit.Abort()
	}
}
