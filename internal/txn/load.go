package txn

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// Load implements backend.Txn.
func (tx *Txn) Load(table *row.Format, b *vector.Batch) (accepted int, err error) {
	d, err := tx.Definition(table.ID)
	if err = cmp.Or(tx.m.ReadOnly, tx.aborted, err); err != nil {
		return -1, err
	}
	if b.Len == 0 {
		return 0, nil
	}
	for _, position := range d.Key {
		if at := b.Columns[position].Nulls.Next(0); at >= 0 {
			return at, fmt.Errorf("table %q, column %q: a key column can't be NULL", d.Name, d.Columns[position].Name)
		}
	}
	leave, err := tx.Admit(int64(b.Size()))
	if err != nil {
		return -1, err
	}
	defer leave()
	switch taken, err := tx.addToBulk(d, b); {
	case err != nil:
		return -1, tx.abort(err)
	case taken:
		return b.Len, nil
	}
	if _, err := tx.open(table); err != nil {
		return -1, err
	}
	accepted, err = tx.writer.load(d, &vector.Batches{b}, true)
	if err != nil && !errors.Is(err, errs.ErrDuplicateKey) && !errors.Is(err, errs.ErrTooLarge) && !errors.Is(err, errs.ErrForeignKey) {
		accepted = -1
	}
	return accepted, err
}

// load writes the rows of a stream one by one. With check, it refuses a key that exists.
func (w *writer) load(table *layout.Definition, rows vector.Stream, check bool) (accepted int, _ error) {
	var k, data []byte
	var all *links
	if len(table.ForeignKeys) > 0 {
		var err error
		if all, err = w.reader.linksOf(table); err != nil {
			return 0, err
		}
	}
	defer func() { w.reader.prefetched = nil }()
	err := vector.EachRow(w.ctx, rows, func(b *vector.Batch, at int) (_ bool, err error) {
		if check && at == b.NextLive(0) {
			if err := w.reader.prefetchFor(table, b); err != nil {
				return false, err
			}
		}
		data = table.At(data, b.Columns, at)
		k = table.AppendKey(k[:0], data)
		if err = table.CheckSize(k, data); err == nil && len(table.ForeignKeys) > 0 {
			err = w.reader.checkParents(table, all, rowChange{new: data})
		}
		if err == nil && check {
			err = w.insert(table, k, data)
		} else if err == nil {
			err = w.replace(table, k, nil, data)
		}
		if err == nil {
			accepted++
		}
		return true, err
	})
	return accepted, err
}

// prefetchFor reads ahead the keys, the unique index entries and the parents of the rows of a batch.
func (r *reader) prefetchFor(table *layout.Definition, b *vector.Batch) error {
	// Under Locking the keys are not locked yet.
	if r.locking() || !r.layouts.Current().Clustered {
		return nil
	}
	var keys lock.Spans
	var k, data []byte
	for at := b.NextLive(0); at >= 0; at = b.NextLive(at + 1) {
		data = table.At(data, b.Columns, at)
		if k = table.AppendKey(k[:0], data); table.CheckSize(k, data) != nil {
			break
		}
		keys = keys.Append(lock.KeySpan(table.ID, k))
		if all := r.links[table.ID]; all != nil {
			for _, l := range all.parents {
				if parent := l.newParent(rowChange{new: data}); parent != nil {
					keys = keys.Append(lock.KeySpan(l.parents.ID, parent))
				}
			}
		}
		for _, x := range table.Indexes {
			if x.Unique {
				keys = keys.Append(lock.KeySpan(x.Table, x.Of(data).Key))
			}
		}
	}
	return r.prefetch(keys)
}
