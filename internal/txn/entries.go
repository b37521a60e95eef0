package txn

import (
	"bytes"
	"errors"
	"fmt"
	"hash/maphash"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// replace writes a row in place of an old one, and the index entries that differ. Either row may be
// empty. A duplicate or an entry that is too large leaves the transaction as it was.
func (tx *Txn) replace(table *layout.Definition, k, old, data []byte) error {
	if len(table.Indexes) == 0 {
		return tx.write(table, k, data)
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
		if _, err := tx.checkEntry(x, c.added, c.added.Exclusive); err != nil {
			return err
		}
		changes = append(changes, c)
	}
	err := tx.write(table, k, data)
	for _, c := range changes {
		if err == nil && c.removed.Key != nil {
			err = tx.doomBy(tx.removeEntry(c.index, c.removed))
		}
		if err == nil && c.added.Key != nil {
			err = tx.doomBy(tx.writeEntry(c.index, c.added.Key, c.added.Row))
		}
	}
	return err
}

// checkEntry reports whether an entry can be added, and with look returns the one that has its key already.
// If another transaction adds the same key meanwhile, that is an ordinary conflict.
func (tx *Txn) checkEntry(x *index.Index, e index.Entry, look bool) (existing []byte, _ error) {
	if err := x.CheckSize(e); err != nil || !look {
		return nil, err
	}
	entries, err := tx.Definition(x.Table)
	if err != nil {
		return nil, err
	}
	existing, err = tx.getToWrite(entries, e.Key)
	if existing != nil && !bytes.Equal(x.RowKey(existing), x.RowKey(e.Row)) {
		err = x.Duplicate(e)
	}
	return existing, err
}

func (tx *Txn) writeEntry(x *index.Index, k, data []byte) error {
	entries, err := tx.Definition(x.Table)
	if err != nil {
		return err
	}
	return tx.write(entries, k, data)
}

func (tx *Txn) removeEntry(x *index.Index, e index.Entry) error {
	if !tx.canRead(x) {
		// The row may be one that the index has yet to be filled with, and can't be.
		switch existing, err := tx.checkEntry(x, e, e.Exclusive); {
		case errors.Is(err, errs.ErrDuplicateKey):
			// The key is another row's. It is written as it is, since that row may go and the build then give the key to this one.
			return tx.writeEntry(x, e.Key, existing)
		case errors.Is(err, errs.ErrTooLarge):
			return nil
		case err != nil:
			return err
		}
	}
	return tx.writeEntry(x, e.Key, nil)
}

// canRead reports whether the snapshot, which must have been taken, sees an index filled.
func (tx *Txn) canRead(x *index.Index) bool {
	return tx.m.Layouts.Current().IndexReady(x.Table, tx.lease.Snapshot)
}

func indexOf(table *layout.Definition, entries schema.TableID) *index.Index {
	for _, x := range table.Indexes {
		if x.Table == entries {
			return x
		}
	}
	return nil
}

// CheckIndexes compares each index that the transaction can read with its table, by a sum of the entries' hashes.
func (tx *Txn) CheckIndexes() (damage error) {
	tables, err := tx.Tables()
	if err != nil {
		return err
	}
	for _, t := range tables {
		for _, x := range t.Indexes {
			table := tx.known(t.ID)
			if err := tx.checkIndex(table, indexOf(table, x.Table)); !errors.Is(err, errs.ErrNoTable) {
				damage = errors.Join(damage, err)
			}
		}
	}
	return damage
}

func (tx *Txn) checkIndex(table *layout.Definition, x *index.Index) error {
	entries, err := tx.Definition(x.Table)
	if err != nil {
		return err
	}
	seed, sum := maphash.MakeSeed(), uint64(0)
	var k []byte
	err = tx.eachRow(table, key.Range{}, func(b *vector.Batch, at int) (bool, error) {
		sum += maphash.Bytes(seed, table.AppendKeyAt(x.At(b, at).Key, b.Columns, at))
		return true, nil
	})
	if err == nil {
		err = tx.eachRow(entries, key.Range{}, func(b *vector.Batch, at int) (bool, error) {
			k = x.AppendRowKeyAt(entries.AppendKeyAt(k[:0], b.Columns, at), b, at)
			sum -= maphash.Bytes(seed, k)
			return true, nil
		})
	}
	if err == nil && sum != 0 {
		return errIndexDiffers(table, x)
	}
	return err
}

func errIndexDiffers(table *layout.Definition, x *index.Index) error {
	return fmt.Errorf("table %q: %w: index %q does not agree with the rows; drop it and create it again", table.Name, errs.ErrCorrupt, x.Name)
}
