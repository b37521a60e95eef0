package kivi

import (
	"cmp"
	"fmt"
	"iter"
	"reflect"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/schema"
)

// InsertStruct is [Txn.Insert] with the values in the fields of a struct, or of a pointer to a struct. Each field
// must match a column, as the package comment describes. A column without a field has its default, or else is NULL.
func (tx *Txn) InsertStruct(table string, source any) error {
	return tx.writeStruct(table, source, false)
}

// PutStruct is [Txn.Put] with a struct, as in [Txn.InsertStruct]. It replaces the whole row, so a column without a field loses its
// value. To change a row that may have such columns, call [Txn.UpdateStruct].
func (tx *Txn) PutStruct(table string, source any) error {
	return tx.writeStruct(table, source, true)
}

// UpdateStruct is [Txn.Set] with a struct: it sets the columns that the struct has, and leaves the others. The struct's fields must include
// the key, which finds the row. Without such a row it fails with [ErrNotFound].
func (tx *Txn) UpdateStruct(table string, source any) error {
	t, err := tx.table(table, true)
	if err != nil {
		return err
	}
	v, paths, err := tx.fieldsFor(t.Name, t.Columns, source)
	if err != nil {
		return err
	}
	key, columns := make([]any, len(t.Key)), make(map[string]any, len(paths))
	for i, position := range t.Key {
		if paths[position] == nil {
			return columnError(t, position, fmt.Errorf("it is part of the key, and %s has no field for it", v.Type()))
		}
		key[i] = fieldValue(v, paths[position])
	}
	for position, path := range paths {
		if path != nil && !slices.Contains(t.Key, position) {
			columns[t.Columns[position].Name] = fieldValue(v, path)
		}
	}
	return tx.Set(table, key, columns)
}

func (tx *Txn) writeStruct(table string, source any, replace bool) error {
	t, err := tx.table(table, true)
	if err != nil {
		return err
	}
	v, paths, err := tx.fieldsFor(t.Name, t.Visible(), source)
	if err != nil {
		return err
	}
	values := make([]any, len(paths))
	for i, path := range paths {
		if path != nil {
			values[i] = fieldValue(v, path)
		} else if d := t.Columns[i].Default; d != nil {
			values[i] = &d.Value
		}
	}
	return tx.writeRow(table, values, replace)
}

// fieldsFor returns the struct that source is or points to, and the path of its field for each of some columns.
func (tx *Txn) fieldsFor(table string, columns []schema.Column, source any) (reflect.Value, []fieldPath, error) {
	v := reflect.Indirect(reflect.ValueOf(source))
	if v.Kind() != reflect.Struct {
		return v, nil, fmt.Errorf("table %q: a struct or a pointer to one is needed, and got %s", table, describe(source))
	}
	if tx.mapping == nil {
		tx.mapping = new(mappingCache)
	}
	m, err := tx.mapping.of(v.Type(), columns)
	if err == nil && m.unmatched != "" {
		err = fmt.Errorf("the field %s has no column; tag it `kivi:\"name\"`, or `kivi:\"-\"` to leave it out", m.unmatched)
	}
	if err != nil {
		return v, nil, fmt.Errorf("table %q: %w", table, err)
	}
	return v, m.paths, nil
}

func describe(argument any) string {
	if v := reflect.ValueOf(argument); v.Kind() == reflect.Pointer && v.IsNil() {
		return fmt.Sprintf("a nil %T", argument)
	}
	return fmt.Sprintf("%T", argument)
}

// ScanStruct is [Row.Scan] into the fields of the struct that dest points to. Each field must match a column. A
// column without a field is skipped, so that adding a column does not break a running program. Write the struct back with
// [Txn.UpdateStruct], which keeps such a column.
func (r Row) ScanStruct(dest any) error {
	v := reflect.ValueOf(dest)
	if v.Kind() != reflect.Pointer || v.Elem().Kind() != reflect.Struct {
		return fmt.Errorf("a pointer to a struct is needed, and got %s", describe(dest))
	}
	last, columns := new(mappingCache), r.columns()
	if from := r.source; from != nil && from.table == nil {
		last = cmp.Or(from.mapping, last)
		from.mapping = last
	}
	m, err := last.of(v.Elem().Type(), columns)
	if err != nil {
		return err
	}
	if m.unmatched != "" {
		return fmt.Errorf("the field %s has no column in the row; select one, or tag it `kivi:\"-\"`", m.unmatched)
	}
	for i, path := range m.paths {
		if path != nil {
			if err := r.scan(i, fieldPointer(v.Elem(), path)); err != nil {
				return fmt.Errorf("column %q: %w", columns[i].Name, err)
			}
		}
	}
	return nil
}

// Structs is [Rows.All] with each row scanned into a struct of its own. It ends at the first error.
//
//	for account, err := range kivi.Structs[Account](rows) {
func Structs[T any](rows *Rows) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for row, err := range rows.All() {
			var item T
			if err == nil {
				err = row.ScanStruct(&item)
			}
			if !yield(item, err) || err != nil {
				return
			}
		}
	}
}
