package txn

import (
	"cmp"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/admission"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// Insert implements backend.Txn.
func (tx *Txn) Insert(table *row.Format, k, data []byte) error {
	d, err := tx.open(table)
	if err != nil {
		return err
	}
	return tx.rows.insert(d, k, data)
}

// Put implements backend.Txn.
func (tx *Txn) Put(table *row.Format, k, data []byte) error {
	d, err := tx.open(table)
	var old []byte
	if err == nil && len(d.Indexes) > 0 {
		old, err = tx.reader.getToWrite(d, k)
	}
	if err != nil {
		return err
	}
	return tx.rows.replace(d, k, old, data)
}

// mostRangeDeletes bounds the ranges that a transaction deletes in one table, since each of its reads looks at them all.
const mostRangeDeletes = 10_000

// DeleteRange implements backend.Txn. It visits the rows only to find their index entries, and claims the range at commit.
func (tx *Txn) DeleteRange(table *row.Format, keys key.Range) error {
	d, err := tx.open(table)
	if err = cmp.Or(tx.m.ReadOnly, err); err != nil {
		return err
	}
	if t := tx.writes.set.find(d.ID); t != nil && len(t.deleted) >= mostRangeDeletes {
		return fmt.Errorf("table %q: %w: %d ranges deleted in one transaction", d.Name, errs.ErrTooLarge, mostRangeDeletes)
	}
	if err = tx.locks.lockToDelete(d.ID, keys); err == nil {
		err = tx.rows.removeEntries(d, keys)
	}
	if err == nil {
		err = tx.writes.deleteRange(d.ID, keys)
	}
	return tx.abort(err)
}

// Admit implements backend.Budgeted.
func (tx *Txn) Admit(bytes int64) (leave func(), _ error) {
	if bytes <= admission.LargeBytes {
		return func() {}, nil
	}
	return tx.m.Admission.Enter(tx.ctx, bytes)
}

// keyWriter locks or claims keys as the isolation level requires, and buffers their writes. It knows nothing of indexes.
type keyWriter struct {
	*scope
	claims   *claims
	locks    *locker
	writes   *writeBuffer
	readOnly error
}

// write stores a row, or a tombstone if data is empty.
func (w *keyWriter) write(table *layout.Definition, k, data []byte) error {
	if w.readOnly != nil {
		return w.readOnly
	}
	if w.locking() {
		if err := w.locks.lockKey(lock.Exclusive, table.ID, k); err != nil {
			return err
		}
		if held := w.locks.held.key(table.ID, k); held != nil {
			held.written = true
		}
	} else if !w.options.Deferred && !w.writes.set.spilled() {
		// Claims are kept in memory, so a large transaction stops making them.
		if err := w.claims.claim(lock.KeySpan(table.ID, k)); err != nil {
			return err
		}
	}
	return w.writes.put(table.ID, k, table.ToStored(data))
}

// clear deletes all the keys of a table.
func (w *keyWriter) clear(table schema.TableID) error {
	if err := w.locks.lockToDelete(table, key.Range{}); err != nil {
		return err
	}
	return w.writes.deleteRange(table, key.Range{})
}
