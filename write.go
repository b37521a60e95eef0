package kivi

import (
	"cmp"
	"errors"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/admission"
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// Insert adds a row, given a value for each column in order. The last columns may be left out if they have defaults. It fails with
// [ErrDuplicateKey] if the key, or a value of a unique index, exists.
func (tx *Txn) Insert(table string, values ...any) error {
	return tx.writeRow(table, values, false)
}

// Put adds a row, given values as for [Txn.Insert], or replaces the whole row with the same key. It reads the old row only if the
// table has indexes. It fails with [ErrDuplicateKey] if a unique index has the values for another row.
func (tx *Txn) Put(table string, values ...any) error {
	return tx.writeRow(table, values, true)
}

func (tx *Txn) writeRow(table string, values []any, replace bool) error {
	return tx.withMemory(dataBytes(values), func() error {
		t, err := tx.encodeRow(table, values)
		if err != nil {
			return err
		}
		// A hidden key is new, so it needs no check for a duplicate.
		if replace || t.HiddenKey {
			return tx.backend.Put(t, tx.key, tx.row)
		}
		return tx.backend.Insert(t, tx.key, tx.row)
	})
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

// Set changes the named columns of the row with this key, or fails with [ErrNotFound]. A column of the key can't be changed.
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
	return tx.withMemory(bytes, func() error {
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

// Add adds an amount, which may be negative, to an Int64 or Decimal column that is in neither the key nor an index. It fails with
// [ErrNotFound] if there is no row with this key, and changes nothing if the column is NULL or would overflow.
//
// Adds to a row do not conflict with each other, unless their amounts could overflow together. They do conflict with its other writes, which
// shows at commit. The transaction's own reads see the add, on top of its snapshot.
func (tx *Txn) Add(table string, key []any, column string, amount any) error {
	t, err := tx.table(table, true)
	if err != nil {
		return err
	}
	position, err := t.Need(column)
	if err == nil {
		err = cmp.Or(t.CheckAdd(position), tx.encodeKey(t, key))
	}
	if err != nil {
		return err
	}
	by, err := value.From(t.Columns[position].Type, amount)
	if err == nil && by.IsNull() {
		err = errors.New("the amount is NULL")
	}
	if err != nil {
		return columnError(t, position, err)
	}
	return tx.backend.Add(t, tx.key, position, by.Int)
}

// DeleteRange removes the rows whose keys are at least from and less than to. Each bound has values for some leading columns of the key, and
// nil means no bound. For conflicts, it counts as a write of every key in the range, whether a row has that key or not.
//
// Its cost does not depend on the number of rows, unless the table has indexes and the range is not the whole table.
func (tx *Txn) DeleteRange(table string, from, to []any) error {
	t, err := tx.table(table, true)
	if err != nil {
		return err
	}
	scan, err := Range{From: from, To: to}.encode(t)
	keys := scan.Range
	if err != nil || keys.Empty() {
		return err
	}
	if err := cmp.Or(t.CheckSize(keys.From, nil), t.CheckSize(keys.To, nil)); err != nil {
		return err
	}
	return tx.backend.DeleteRange(t, keys)
}

// dataBytes returns the total size of the strings and byte slices among values.
func dataBytes(values []any) (bytes int) {
	for _, x := range values {
		switch x := x.(type) {
		case string:
			bytes += len(x)
		case []byte:
			bytes += len(x)
		}
	}
	return bytes
}

// withMemory runs a write whose row has about the given size. For a large row it first reserves memory, if the
// budget is in this process, and afterwards drops the row buffer.
func (tx *Txn) withMemory(bytes int, write func() error) error {
	if bytes <= admission.LargeBytes || tx.ended {
		return write()
	}
	if local, ok := tx.backend.(backend.Budgeted); ok {
		leave, err := local.Admit(int64(bytes))
		if err != nil {
			return err
		}
		defer leave()
	}
	defer func() { tx.row = nil }()
	return write()
}
