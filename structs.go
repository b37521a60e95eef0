package kivi

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"reflect"

	"github.com/kivi-engine/kivi/internal/base/schema"
)

// InsertStruct is [Txn.Insert] with the fields of a struct, or of a pointer to one. Each field needs a column.
// A column without a field is NULL.
func (tx *Txn) InsertStruct(table string, source any) error {
	values, err := tx.valuesOf(table, source)
	if err != nil {
		return err
	}
	return tx.Insert(table, values...)
}

// PutStruct is [Txn.Put] with a struct, as in [Txn.InsertStruct].
func (tx *Txn) PutStruct(table string, source any) error {
	values, err := tx.valuesOf(table, source)
	if err != nil {
		return err
	}
	return tx.Put(table, values...)
}

func (tx *Txn) valuesOf(table string, source any) ([]any, error) {
	t, err := tx.table(table, true)
	if err != nil {
		return nil, err
	}
	v := reflect.Indirect(reflect.ValueOf(source))
	if v.Kind() != reflect.Struct {
		return nil, fmt.Errorf("table %q: a struct or a pointer to one is needed, and got %s", t.Name, describe(source))
	}
	if tx.mapping == nil {
		tx.mapping = new(lastMapping)
	}
	m, err := tx.mapping.of(v.Type(), t.Visible())
	if err == nil && m.unmatched != "" {
		err = fmt.Errorf("the field %s has no column; tag it `kivi:\"name\"`, or `kivi:\"-\"` to leave it out", m.unmatched)
	}
	if err != nil {
		return nil, fmt.Errorf("table %q: %w", t.Name, err)
	}
	values := make([]any, len(m.paths))
	for i, path := range m.paths {
		values[i] = fieldValue(v, path)
	}
	return values, nil
}

func describe(argument any) string {
	if v := reflect.ValueOf(argument); v.Kind() == reflect.Pointer && v.IsNil() {
		return fmt.Sprintf("a nil %T", argument)
	}
	return fmt.Sprintf("%T", argument)
}

// ScanStruct is [Row.Scan] into the fields of the struct that dest points to. Each field needs
// a column. A column without a field is skipped, so a column may be added under a running program.
func (r Row) ScanStruct(dest any) error {
	v := reflect.ValueOf(dest)
	if v.Kind() != reflect.Pointer || v.Elem().Kind() != reflect.Struct {
		return fmt.Errorf("a pointer to a struct is needed, and got %s", describe(dest))
	}
	last, columns := new(lastMapping), r.columns()
	if from := r.origin; from != nil && from.table == nil {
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

// lastMapping spares a loop the matching of fields with columns.
type lastMapping struct {
	fieldMapping
	structType reflect.Type
	// first stands for the columns, which never change.
	first *schema.Column
}

func (l *lastMapping) of(structType reflect.Type, columns []schema.Column) (_ *fieldMapping, err error) {
	if len(columns) == 0 {
		return nil, errors.New("there is no row")
	}
	if l.structType != structType || l.first != &columns[0] {
		*l = lastMapping{}
		if l.fieldMapping, err = matchFields(structType, columns); err != nil {
			return nil, err
		}
		l.structType, l.first = structType, &columns[0]
	}
	return &l.fieldMapping, nil
}
