// Package fields matches the fields of a Go struct with columns.
package fields

import (
	"cmp"
	"database/sql"
	"database/sql/driver"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/schema"
)

// Path leads to a field, as for reflect.Value.FieldByIndex.
type Path []int

// Mapping is the field of each column, or nil.
type Mapping struct {
	Paths []Path
	// Unmatched names a field that has no column, if there is one.
	Unmatched string
}

type field struct {
	// column is the tag, or else the name.
	name, column string
	path         Path
}

// known maps a struct type to its fields.
var known sync.Map

func fieldsOf(t reflect.Type) []field {
	if fields, ok := known.Load(t); ok {
		return fields.([]field)
	}
	var fields []field
	// The fields below one that is left out, or that is a value itself, don't count.
	var closed []Path
	for _, f := range reflect.VisibleFields(t) {
		tag := f.Tag.Get("kivi")
		switch {
		case slices.ContainsFunc(closed, func(p Path) bool { return len(p) < len(f.Index) && slices.Equal(p, f.Index[:len(p)]) }):
			continue
		case f.Anonymous && tag == "" && isGroup(f.Type) && (f.IsExported() || f.Type.Kind() != reflect.Pointer):
			continue
		case tag != "-" && f.IsExported():
			fields = append(fields, field{t.Name() + "." + f.Name, cmp.Or(tag, f.Name), f.Index})
		}
		closed = append(closed, f.Index)
	}
	known.Store(t, fields)
	return fields
}

// isGroup reports whether a type is a struct of columns, and not the value of one.
func isGroup(t reflect.Type) bool {
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	pointer := reflect.PointerTo(t)
	return t.Kind() == reflect.Struct && t != reflect.TypeFor[time.Time]() &&
		!pointer.Implements(reflect.TypeFor[sql.Scanner]()) && !pointer.Implements(reflect.TypeFor[driver.Valuer]())
}

// Match gives each field of a struct type the column of its name: the same, or else but for case, or else but for underscores too.
func Match(t reflect.Type, columns []schema.Column) (Mapping, error) {
	m := Mapping{Paths: make([]Path, len(columns))}
	for _, f := range fieldsOf(t) {
		switch i := find(columns, f.column); {
		case i < 0:
			m.Unmatched = cmp.Or(m.Unmatched, f.name)
		case m.Paths[i] != nil:
			return Mapping{}, fmt.Errorf("the field %s and an earlier one both stand for column %q", f.name, columns[i].Name)
		default:
			m.Paths[i] = f.path
		}
	}
	return m, nil
}

func find(columns []schema.Column, name string) int {
	if i := (&schema.Table{Columns: columns}).Find(name); i >= 0 {
		return i
	}
	bare := func(s string) string { return strings.ReplaceAll(s, "_", "") }
	return slices.IndexFunc(columns, func(c schema.Column) bool { return strings.EqualFold(bare(c.Name), bare(name)) })
}

// Get returns the value of a field, which is nil if there is no path or it leads through a nil pointer.
func Get(v reflect.Value, path Path) any {
	if path == nil {
		return nil
	}
	field, err := v.FieldByIndexErr(path)
	if err != nil {
		return nil
	}
	return field.Interface()
}

// Pointer returns the address of a field of an addressable struct, and makes the embedded structs on the way.
func Pointer(v reflect.Value, path Path) reflect.Value {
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
