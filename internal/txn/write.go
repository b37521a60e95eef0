package txn

import (
	"cmp"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/admission"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/row"
)

// Insert implements backend.Txn.
func (tx *Txn) Insert(table *row.Format, k, data []byte) error {
	d, err := tx.open(table)
	if err != nil {
		return err
	}
	if len(d.ForeignKeys) > 0 {
		return tx.change(d, rowChange{new: data}, true)
	}
	return tx.writer.insert(d, k, data)
}

// Put implements backend.Txn.
func (tx *Txn) Put(table *row.Format, k, data []byte) error {
	d, err := tx.open(table)
	var old []byte
	if err == nil && (len(d.Indexes) > 0 || d.Linked()) {
		old, err = tx.reader.getToWrite(d, k)
	}
	if err != nil {
		return err
	}
	if d.Linked() && len(old)+len(data) > 0 {
		if len(data) == 0 {
			data = nil
		}
		return tx.change(d, rowChange{old, data}, true)
	}
	return tx.writer.replace(d, k, old, data)
}

// mostRangeDeletes bounds the ranges that a transaction deletes in one table, since each of its reads looks at them all.
const mostRangeDeletes = 10_000

// DeleteRange implements backend.Txn. It visits the rows only to find their index entries and children, and claims the range at commit.
func (tx *Txn) DeleteRange(table *row.Format, keys key.Range) error {
	d, err := tx.open(table)
	if err = cmp.Or(tx.m.ReadOnly, err); err != nil {
		return err
	}
	if t := tx.writes.set.find(d.ID); t != nil && len(t.deleted) >= mostRangeDeletes {
		return fmt.Errorf("table %q: %w: %d ranges deleted in one transaction", d.Name, errs.ErrTooLarge, mostRangeDeletes)
	}
	if err := tx.locks.lockToDelete(d.ID, keys); err != nil {
		return tx.abort(err)
	}
	if err := tx.waiter.lockToDelete(d, keys); err != nil {
		return err
	}
	if len(d.Referrers) > 0 {
		return tx.deleteParents(d, keys)
	}
	return tx.writer.deleteRange(d, keys)
}

func (w *writer) deleteRange(table *layout.Definition, keys key.Range) error {
	err := w.removeEntries(table, keys)
	if err == nil {
		err = w.writes.deleteRange(table.ID, keys)
	}
	return w.abort(err)
}

// Admit implements backend.Budgeted.
func (tx *Txn) Admit(bytes int64) (leave func(), _ error) {
	if bytes <= admission.LargeBytes {
		return func() {}, nil
	}
	return tx.m.Admission.Enter(tx.ctx, bytes)
}
