package kivi

import (
	"database/sql"
	"errors"
	"fmt"
	"reflect"
	"time"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// Scan copies the row's columns into dest, which has a pointer for each column, or nil to skip it. A NULL can be scanned only into a
// pointer, a byte slice, an any or a [sql.Scanner]. A value that does not fit its destination is an error.
func (r Row) Scan(dest ...any) error {
	columns := r.columns()
	if len(dest) != len(columns) {
		return fmt.Errorf("the row has %d columns, and %d destinations were given", len(columns), len(dest))
	}
	for i, d := range dest {
		if d == nil {
			continue
		}
		if err := r.scan(i, reflect.ValueOf(d)); err != nil {
			return fmt.Errorf("column %q: %w", columns[i].Name, err)
		}
	}
	return nil
}

var errNotPointer = errors.New("the destination is not a pointer to a variable")

func (r Row) scan(i int, pointer reflect.Value) error {
	if pointer.Kind() != reflect.Pointer || pointer.IsNil() {
		return errNotPointer
	}
	v, dest := r.value(i), pointer.Elem()
	if scanner, ok := pointer.Interface().(sql.Scanner); ok {
		return scanner.Scan(v.Go())
	}
	isBytes := dest.Kind() == reflect.Slice && dest.Type().Elem().Kind() == reflect.Uint8
	isAny := dest.Kind() == reflect.Interface && dest.NumMethod() == 0
	switch {
	case v.IsNull() && (isBytes || isAny || dest.Kind() == reflect.Pointer):
		dest.SetZero()
	case v.IsNull():
		return fmt.Errorf("NULL does not fit a %s; scan into a *%[1]s", dest.Type())
	case dest.Kind() == reflect.Pointer:
		dest.Set(reflect.New(dest.Type().Elem()))
		return r.scan(i, dest)
	case isAny || dest.Type() == reflect.TypeFor[time.Time]() && (v.Kind == value.Date || v.Kind == value.Timestamp):
		dest.Set(reflect.ValueOf(v.Go()))
	case dest.Kind() == reflect.String:
		dest.SetString(r.Text(i))
	case isBytes && v.Kind.IsText():
		dest.SetBytes(r.Bytes(i))
	case value.IsByteArray(dest.Type()) && v.Kind.IsText():
		if len(v.Data) != dest.Len() {
			return fmt.Errorf("%d bytes do not fit a Go %s, which takes exactly %d", len(v.Data), dest.Type(), dest.Len())
		}
		copy(dest.Bytes(), v.Data)
	case dest.Kind() == reflect.Bool && v.Kind == value.Bool:
		dest.SetBool(r.Bool(i))
	case dest.CanFloat() && (v.Kind == value.Float64 || v.Kind == value.Int64 || v.Kind.IsDecimal()) && !dest.OverflowFloat(r.Float64(i)):
		dest.SetFloat(r.Float64(i))
	case dest.CanInt() && isInt64(v) && !dest.OverflowInt(r.Int64(i)):
		dest.SetInt(r.Int64(i))
	case dest.CanUint() && isInt64(v) && r.Int64(i) >= 0 && !dest.OverflowUint(uint64(r.Int64(i))):
		dest.SetUint(uint64(r.Int64(i)))
	default:
		return fmt.Errorf("the %s %.60q does not fit a Go %s", v.Type, v.String(), dest.Type())
	}
	return nil
}

// isInt64 reports whether v is a whole number that fits an int64.
func isInt64(v value.Value) bool {
	_, exact := wideInt64(v)
	return exact || v.Kind == value.Int64 || v.Kind == value.Decimal && v.Int%value.Pow10[v.Scale] == 0
}
