package kivi

import (
	"cmp"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/schema"
)

// fieldPath leads to a field, as for reflect.Value.FieldByIndex.
type fieldPath []int

// fieldMapping has the path of the struct field for each column, or nil for a column without a field.
type fieldMapping struct {
	paths []fieldPath
	// unmatched names a field that has no column, if there is one.
	unmatched string
}

type structField struct {
	// column is the field's tag, or else its name.
	name, column string
	path         fieldPath
}

// knownFields maps a struct type to its fields.
var knownFields sync.Map

func fieldsOf(t reflect.Type) []structField {
	if fields, ok := knownFields.Load(t); ok {
		return fields.([]structField)
	}
	var fields []structField
	// closed has the fields whose inner fields don't count, because they are left out or are the value of one column.
	var closed []fieldPath
	for _, f := range reflect.VisibleFields(t) {
		tag := f.Tag.Get("kivi")
		switch {
		case slices.ContainsFunc(closed, func(p fieldPath) bool { return len(p) < len(f.Index) && slices.Equal(p, f.Index[:len(p)]) }):
			continue
		case f.Anonymous && tag == "" && isColumnGroup(f.Type) && (f.IsExported() || f.Type.Kind() != reflect.Pointer):
			continue
		case tag != "-" && f.IsExported():
			fields = append(fields, structField{t.Name() + "." + f.Name, cmp.Or(tag, f.Name), f.Index})
		}
		closed = append(closed, f.Index)
	}
	knownFields.Store(t, fields)
	return fields
}

// isColumnGroup reports whether a type is a struct of columns, and not the value of one.
func isColumnGroup(t reflect.Type) bool {
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	pointer := reflect.PointerTo(t)
	return t.Kind() == reflect.Struct && t != reflect.TypeFor[time.Time]() &&
		!pointer.Implements(reflect.TypeFor[sql.Scanner]()) && !pointer.Implements(reflect.TypeFor[driver.Valuer]())
}

// matchFields matches each field of a struct type to a column by name: exactly, or else ignoring case, or else ignoring underscores too.
func matchFields(t reflect.Type, columns []schema.Column) (fieldMapping, error) {
	m := fieldMapping{paths: make([]fieldPath, len(columns))}
	for _, f := range fieldsOf(t) {
		switch i := findColumn(columns, f.column); {
		case i < 0:
			m.unmatched = cmp.Or(m.unmatched, f.name)
		case m.paths[i] != nil:
			return fieldMapping{}, fmt.Errorf("the field %s and an earlier one both stand for column %q", f.name, columns[i].Name)
		default:
			m.paths[i] = f.path
		}
	}
	return m, nil
}

func findColumn(columns []schema.Column, name string) int {
	if i := (&schema.Table{Columns: columns}).Find(name); i >= 0 {
		return i
	}
	bare := func(s string) string { return strings.ReplaceAll(s, "_", "") }
	return slices.IndexFunc(columns, func(c schema.Column) bool { return strings.EqualFold(bare(c.Name), bare(name)) })
}

// fieldValue returns the value of a field, which is nil if the path leads through a nil pointer.
func fieldValue(v reflect.Value, path fieldPath) any {
	field, err := v.FieldByIndexErr(path)
	if err != nil {
		return nil
	}
	return field.Interface()
}

// fieldPointer returns the address of a field of an addressable struct, and makes the embedded structs on the way.
func fieldPointer(v reflect.Value, path fieldPath) reflect.Value {
	for _, i := range path {
		if v.Kind() == reflect.Pointer {
			if v.IsNil() {
				v.Set(reflect.New(v.Type().Elem()))
			}
			v = v.Elem()
		}
		v = v.Field(i)
	}
	return v.Addr()
}

// mappingCache keeps the last fieldMapping, so that a loop matches fields to columns only once.
type mappingCache struct {
	fieldMapping
	structType reflect.Type
	// first and the number of paths identify the slice of columns, which never changes.
	first *schema.Column
}

func (l *mappingCache) of(structType reflect.Type, columns []schema.Column) (_ *fieldMapping, err error) {
	if len(columns) == 0 {
		return nil, errors.New("there is no row")
	}
	if l.structType != structType || l.first != &columns[0] || len(l.paths) != len(columns) {
		*l = mappingCache{}
		if l.fieldMapping, err = matchFields(structType, columns); err != nil {
			return nil, err
		}
		l.structType, l.first = structType, &columns[0]
	}
	return &l.fieldMapping, nil
}
