package txn

import (
	"bytes"
	"errors"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// writer writes rows together with their index entries.
type writer struct {
	*scope
	snapshot *snapshot
	claims   *claims
	locks    *locker
	writes   *writeBuffer
	reader   *reader
	readOnly error
	// journal is set during a Replace that must be undoable.
	journal *backend.Replaced
}

// write locks or claims a key, and buffers its row, or a tombstone if data is empty. It takes no notice of indexes.
func (w *writer) write(table *layout.Definition, k, data []byte) error {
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
	} else if w.options.Waits {
		if err := w.reader.waiter.lockToWrite(table.ID, k); err != nil {
			return err
		}
	} else if w.claimsKeys() && !w.claims.ahead {
		if err := w.claims.claim(lock.KeySpan(table.ID, k)); err != nil {
			return err
		}
	}
	return w.writes.put(table.ID, k, table.ToStored(data))
}

// claimsKeys reports whether writes claim their keys at once. Claims are kept in memory, so a large transaction stops making them.
func (w *writer) claimsKeys() bool {
	return !w.options.Deferred && !w.options.Waits && !w.writes.set.spilled()
}

// entriesOf returns the index entries of an old and a new row, either of which may be empty. It may return none if they are the same.
func entriesOf(x *index.Index, old, data []byte) (removed, added index.Entry) {
	if len(old) > 0 && len(data) > 0 && x.Agree(old, data) {
		return removed, added
	}
	if len(old) > 0 {
		removed = x.Of(old)
	}
	if len(data) > 0 {
		added = x.Of(data)
	}
	return removed, added
}

func (w *writer) insert(table *layout.Definition, k, data []byte) error {
	if err := w.checkFree(table, k); err != nil {
		return err
	}
	return w.replace(table, k, nil, data)
}

func (w *writer) checkFree(table *layout.Definition, k []byte) error {
	existing, err := w.reader.getToWrite(table, k)
	if err == nil && existing != nil {
		return table.Duplicate(k)
	}
	return err
}

// replace writes a row in place of an old one, and the index entries that differ. Either row may be
// empty. A duplicate or an entry that is too large leaves the transaction as it was.
func (w *writer) replace(table *layout.Definition, k, old, data []byte) error {
	if w.journal != nil {
		w.record(table, k, old)
	}
	if len(table.Indexes) == 0 {
		return w.write(table, k, data)
	}
	if w.options.Waits {
		if err := w.reader.waiter.lock(lock.Exclusive, lock.KeySpan(table.ID, k)); err != nil {
			return err
		}
		if err := w.alignEntries(table, k, old, data); err != nil {
			return err
		}
	}
	var space [4]entryChange
	changes := space[:0]
	for _, x := range table.Indexes {
		c := entryChange{index: x}
		if c.removed, c.added = entriesOf(x, old, data); bytes.Equal(c.removed.Key, c.added.Key) {
			continue
		}
		if _, err := w.checkEntry(x, c.added, c.added.Exclusive); err != nil {
			return err
		}
		changes = append(changes, c)
	}
	return w.writeWithEntries(table, k, data, changes)
}

// entryChange is what the change of a row does to an index.
type entryChange struct {
	index          *index.Index
	removed, added index.Entry
}

func (w *writer) writeWithEntries(table *layout.Definition, k, data []byte, changes []entryChange) error {
	err := w.lockEntries(changes)
	if err == nil {
		err = w.write(table, k, data)
	}
	for _, c := range changes {
		if err == nil && c.removed.Key != nil {
			err = w.abort(w.removeEntry(c.index, c.removed))
		}
		if err == nil && c.added.Key != nil {
			err = w.abort(w.writeEntry(c.index, c.added.Key, c.added.Row))
		}
	}
	return err
}

// checkEntry returns an error if an entry can't be added. With look, it reads the entry that has the same
// key, if any, and returns it. If another transaction adds that key meanwhile, that is an ordinary conflict.
func (w *writer) checkEntry(x *index.Index, e index.Entry, look bool) (existing []byte, _ error) {
	if err := x.CheckSize(e); err != nil || !look {
		return nil, err
	}
	entries, err := w.snapshot.table(x.Table)
	if err != nil {
		return nil, err
	}
	existing, err = w.reader.getToWrite(entries, e.Key)
	if existing != nil && !bytes.Equal(x.RowKey(existing), x.RowKey(e.Row)) {
		err = x.Duplicate(e)
	}
	return existing, err
}

func (w *writer) writeEntry(x *index.Index, k, data []byte) error {
	entries, err := w.snapshot.table(x.Table)
	if err != nil {
		return err
	}
	return w.write(entries, k, data)
}

func (w *writer) removeEntry(x *index.Index, e index.Entry) error {
	if !w.snapshot.canRead(x) {
		// The index is still being built, so the old row may be one whose entry is a duplicate or too large.
		switch existing, err := w.checkEntry(x, e, e.Exclusive); {
		case errors.Is(err, errs.ErrDuplicateKey):
			// The entry belongs to another row. Writing it unchanged conflicts with the build if that row goes and this row gets the entry.
			return w.writeEntry(x, e.Key, existing)
		case errors.Is(err, errs.ErrTooLarge):
			return nil
		case err != nil:
			return err
		}
	}
	return w.writeEntry(x, e.Key, nil)
}

func (w *writer) removeEntries(table *layout.Definition, keys key.Range) error {
	if len(table.Indexes) == 0 {
		return nil
	}
	if !keys.Equal(key.Range{}) {
		return w.reader.eachRow(table, keys, func(b *vector.Batch, at int) (more bool, err error) {
			for i := 0; i < len(table.Indexes) && err == nil; i++ {
				err = w.removeEntry(table.Indexes[i], table.Indexes[i].At(b, at))
			}
			return true, err
		})
	}
	for _, x := range table.Indexes {
		if _, err := w.snapshot.table(x.Table); err != nil {
			return err
		}
		if err := w.locks.lockToDelete(x.Table, keys); err != nil {
			return err
		}
		if err := w.writes.deleteRange(x.Table, keys); err != nil {
			return err
		}
	}
	return nil
}

func indexOf(table *layout.Definition, entries schema.TableID) *index.Index {
	if i := slices.IndexFunc(table.Indexes, func(x *index.Index) bool { return x.Table == entries }); i >= 0 {
		return table.Indexes[i]
	}
	return nil
}
