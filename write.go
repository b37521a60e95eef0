package kivi

import (
	"cmp"
	"errors"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// Insert adds a row, given a value for each column in order, or fails with [ErrDuplicateKey].
func (tx *Txn) Insert(table string, values ...any) error {
	return tx.withRoom(dataBytes(values...), func() error { return tx.insert(table, values) })
}

func (tx *Txn) insert(table string, values []any) error {
	t, err := tx.encodeRow(table, values)
	if err != nil {
		return err
	}
	if t.HiddenKey {
		return tx.backend.Put(t, tx.key, tx.row)
	}
	return tx.backend.Insert(t, tx.key, tx.row)
}

// Put adds a row, or replaces the row with the same key. It reads that only if the table
// has indexes, and can then fail with [ErrDuplicateKey].
func (tx *Txn) Put(table string, values ...any) error {
	return tx.withRoom(dataBytes(values...), func() error { return tx.put(table, values) })
}

func (tx *Txn) put(table string, values []any) error {
	t, err := tx.encodeRow(table, values)
	if err != nil {
		return err
	}
	return tx.backend.Put(t, tx.key, tx.row)
}

// Delete removes the row with this key. A missing row is no error.
func (tx *Txn) Delete(table string, key ...any) error {
	t, err := tx.table(table, true)
	if err != nil {
		return err
	}
	if err := tx.encodeKey(t, key); err != nil {
		return err
	}
	return tx.backend.Put(t, tx.key, nil)
}

// Set changes some columns of the row with this key, or fails with [ErrNotFound]. The key itself can't be changed.
func (tx *Txn) Set(table string, key []any, columns map[string]any) error {
	t, err := tx.table(table, true)
	if err != nil {
		return err
	}
	old, err := tx.get(table, key, false)
	if err != nil {
		return err
	}
	values, named := make([]value.Value, len(t.Columns)), make([]bool, len(t.Columns))
	for name, x := range columns {
		position, err := t.Need(name)
		switch {
		case err != nil:
			return err
		case slices.Contains(t.Key, position):
			return columnError(t, position, errors.New("a key column can't be changed; delete the row, and insert another"))
		case named[position]:
			return columnError(t, position, errors.New("it is named twice"))
		}
		if values[position], err = columnValue(t, position, x); err != nil {
			return err
		}
		named[position] = true
	}
	bytes := 0
	for i := range values {
		if !named[i] {
			values[i] = old.stored(i)
		}
		bytes += len(values[i].Data)
	}
	return tx.withRoom(bytes, func() error {
		tx.row = t.Start(tx.row, 0)
		for i, v := range values {
			tx.row = t.Set(tx.row, i, v)
		}
		if err := t.CheckSize(nil, tx.row); err != nil {
			return err
		}
		return tx.backend.Put(t, tx.key, tx.row)
	})
}

// DeleteRange removes the rows from from, inclusive, to to, exclusive. Each is some leading columns
// of the key, and nil is open. It counts as a write of every key there, present or not.
//
// Its cost does not depend on the number of rows, unless the table has indexes and the range is not all of it.
func (tx *Txn) DeleteRange(table string, from, to []any) error {
	t, err := tx.table(table, true)
	if err != nil {
		return err
	}
	keys, err := encodeRange(t, nil, from, to)
	if err != nil || keys.Empty() {
		return err
	}
	if err := cmp.Or(t.CheckSize(keys.From, nil), t.CheckSize(keys.To, nil)); err != nil {
		return err
	}
	return tx.backend.DeleteRange(t, keys)
}
