package txn

import (
	"bytes"
	"errors"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/base/layout"
)

// stableRow returns the row of a key in the stable view, without the transaction's writes.
func (r *reader) stableRow(table *layout.Definition, k []byte) ([]byte, error) {
	s, latest, prefetched := r.snapshot, r.snapshot.pin.View, r.prefetched
	s.pin.View, r.prefetched = s.stable, nil
	defer func() { s.pin.View, r.prefetched = latest, prefetched }()
	found, err := r.fetch(table, k)
	return found.Encoded(table.Format), err
}

// alignEntries keeps the indexes right in the stable view, when a row is about to be written that others have changed since. It writes
// their change again, which makes no difference to any later view. The key must be locked.
func (w *writer) alignEntries(table *layout.Definition, k, old, data []byte) error {
	s := w.snapshot
	if s.stable.Snapshot == 0 || s.stable.Snapshot == s.pin.Snapshot {
		return nil
	}
	_, written, err := w.writes.set.get(table.ID, k)
	seen := old
	if err == nil && !written {
		seen, err = w.reader.stableRow(table, k)
	}
	if err != nil {
		return err
	}
	var changes []entryChange
	for _, x := range table.Indexes {
		if !s.layouts.Current().IndexReady(x.Table, s.stable.Snapshot) {
			continue
		}
		c := entryChange{index: x}
		if c.removed, c.added = entriesOf(x, seen, old); !bytes.Equal(c.removed.Key, c.added.Key) {
			changes = append(changes, c)
		}
		_, next := entriesOf(x, old, data)
		if shared, err := w.sharesValue(c, next); err != nil {
			return err
		} else if shared {
			// A unique index can't show two rows with one value, so the stable view is given up for a newer one.
			s.stable = s.pin.keep()
			return nil
		}
	}
	if changes == nil {
		return nil
	}
	return w.writeWithEntries(table, k, old, changes)
}

// sharesValue reports whether another row now has the unique value that a change has removed, or had one that it or the next change adds.
func (w *writer) sharesValue(c entryChange, next index.Entry) (bool, error) {
	if c.removed.Exclusive && !bytes.Equal(c.removed.Key, c.added.Key) {
		if _, err := w.checkEntry(c.index, c.removed, true); err != nil {
			return errors.Is(err, errs.ErrDuplicateKey), unlessDuplicate(err)
		}
	}
	for _, e := range []index.Entry{c.added, next} {
		if !e.Exclusive || c.index.CheckSize(e) != nil {
			continue
		}
		entries, err := w.snapshot.table(c.index.Table)
		if err != nil {
			return false, err
		}
		had, err := w.reader.stableRow(entries, e.Key)
		if err != nil {
			return false, err
		}
		if had == nil || bytes.Equal(c.index.RowKey(had), c.index.RowKey(e.Row)) {
			continue
		}
		// Nothing is hidden if the value is still taken, or if the transaction has freed it itself.
		now, err := w.reader.fetch(entries, e.Key)
		if err != nil || !bytes.Equal(now.Encoded(entries.Format), had) {
			return err == nil, err
		}
	}
	return false, nil
}

func unlessDuplicate(err error) error {
	if errors.Is(err, errs.ErrDuplicateKey) {
		return nil
	}
	return err
}
