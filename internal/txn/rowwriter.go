package txn

import (
	"bytes"
	"errors"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// rowWriter writes rows together with their index entries.
type rowWriter struct {
	*scope
	snapshot *snapshot
	reader   *reader
	keys     *keyWriter
}

func (w *rowWriter) insert(table *layout.Definition, k, data []byte) error {
	existing, err := w.reader.getToWrite(table, k)
	if err != nil {
		return err
	}
	if existing != nil {
		return table.Duplicate(k)
	}
	return w.replace(table, k, nil, data)
}

// replace writes a row in place of an old one, and the index entries that differ. Either row may be
// empty. A duplicate or an entry that is too large leaves the transaction as it was.
func (w *rowWriter) replace(table *layout.Definition, k, old, data []byte) error {
	if len(table.Indexes) == 0 {
		return w.keys.write(table, k, data)
	}
	type change struct {
		index          *index.Index
		removed, added index.Entry
	}
	changes := make([]change, 0, len(table.Indexes))
	for _, x := range table.Indexes {
		c := change{index: x}
		if len(old) > 0 {
			c.removed = x.Of(old)
		}
		if len(data) > 0 {
			c.added = x.Of(data)
		}
		if bytes.Equal(c.removed.Key, c.added.Key) {
			continue
		}
		if _, err := w.checkEntry(x, c.added, c.added.Exclusive); err != nil {
			return err
		}
		changes = append(changes, c)
	}
	err := w.keys.write(table, k, data)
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
func (w *rowWriter) checkEntry(x *index.Index, e index.Entry, look bool) (existing []byte, _ error) {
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

func (w *rowWriter) writeEntry(x *index.Index, k, data []byte) error {
	entries, err := w.snapshot.table(x.Table)
	if err != nil {
		return err
	}
	return w.keys.write(entries, k, data)
}

func (w *rowWriter) removeEntry(x *index.Index, e index.Entry) error {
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

// removeEntries deletes the index entries of the rows in a key range.
func (w *rowWriter) removeEntries(table *layout.Definition, keys key.Range) error {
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
		if err := w.keys.clear(x.Table); err != nil {
			return err
		}
	}
	return nil
}

func indexOf(table *layout.Definition, entries schema.TableID) *index.Index {
	for _, x := range table.Indexes {
		if x.Table == entries {
			return x
		}
	}
	return nil
}
