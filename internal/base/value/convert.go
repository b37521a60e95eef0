package value

import (
	"bytes"
	"database/sql/driver"
	"errors"
	"fmt"
	"math"
	"reflect"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
)

// Of returns a Go value under the type that it naturally has. The result
// shares memory with a string or a []byte.
func Of(x any) (Value, error) {
	switch x := x.(type) {
	case nil:
		return Value{}, nil
	case int:
		return OfInt(int64(x)), nil
	case int64:
		return OfInt(x), nil
	case float64:
		return OfFloat(x), nil
	case bool:
		return OfBool(x), nil
	case string:
		return Value{Type: Type{Kind: String}, Data: rawbytes.OfString(x)}, nil
	case []byte:
		return Value{Type: Type{Kind: Bytes}, Data: x}, nil
	case time.Time:
		return OfTime(Timestamp, x)
	case Value:
		return x, nil
	case *Value:
		// A pointer saves a loader an allocation for each value.
		return *x, nil
	}
	plain, err := simplify(x)
	if err != nil {
		return Value{}, err
	}
	return Of(plain)
}

// IsByteArray reports whether t is an array of bytes, such as [16]byte.
func IsByteArray(t reflect.Type) bool {
	return t.Kind() == reflect.Array && t.Elem().Kind() == reflect.Uint8
}

// arrayBytes returns a copy of the byte array that x is or points to. It reports false for a driver.Valuer, which has a form of its own.
func arrayBytes(x any) ([]byte, bool) {
	v := reflect.Indirect(reflect.ValueOf(x))
	if _, valuer := x.(driver.Valuer); valuer || !v.IsValid() || !IsByteArray(v.Type()) {
		return nil, false
	}
	copied := reflect.New(v.Type()).Elem()
	copied.Set(v)
	return copied.Bytes(), true
}

// simplify reduces named types, pointers, small integers, byte arrays and driver.Valuers to the types that Of lists.
func simplify(x any) (any, error) {
	if data, ok := arrayBytes(x); ok {
		return data, nil
	}
	if v := reflect.ValueOf(x); v.CanUint() && v.Uint() > math.MaxInt64 {
		return nil, fmt.Errorf("%d does not fit an int64", v.Uint())
	}
	plain, err := driver.DefaultParameterConverter.ConvertValue(x)
	if err != nil {
		return nil, fmt.Errorf("a Go %T can't be stored: %w", x, err)
	}
	if reflect.TypeOf(plain) == reflect.TypeOf(x) {
		return nil, fmt.Errorf("a Go %T can't be stored", x)
	}
	return plain, nil
}

// From returns a Go value as a value of type t, or NULL for nil. Numbers are
// never rounded. The result shares memory with a string or a []byte.
func From(t Type, x any) (Value, error) {
	if n, ok := x.(int64); ok && t.Kind == Int64 {
		return OfInt(n), nil
	}
	if t.Kind == Date {
		if day, ok := timeIn(x); ok {
			return OfTime(Date, day)
		}
	}
	v, err := Of(x)
	if err != nil || v.IsNull() {
		return Value{}, err
	}
	if v.Type != t {
		if v, err = v.convert(t); err != nil {
			return Value{}, err
		}
	}
	if t.Kind == String && !utf8.Valid(v.Data) {
		return Value{}, errors.New("the text is not valid UTF-8; use a bytes column for it")
	}
	return v, nil
}

// timeIn returns the time that x is or wraps, with its zone, which Of would drop.
func timeIn(x any) (time.Time, bool) {
	switch x.(type) {
	case nil, time.Time, string, Value, *Value:
	default:
		x, _ = simplify(x) // Of reports the error.
	}
	t, ok := x.(time.Time)
	return t, ok
}

func (v Value) convert(t Type) (Value, error) {
	switch {
	case t.Kind.IsText() && v.Kind.IsText():
		return Value{Type: t, Data: v.Data}, nil
	case t.Kind == Float64 && v.Kind == Int64:
		if f := float64(v.Int); f < 1<<63 && int64(f) == v.Int {
			return OfFloat(f), nil
		}
		return Value{}, fmt.Errorf("%d has no exact float64", v.Int)
	case t.Kind == Decimal && v.Kind == Float64:
		return Parse(t, strconv.FormatFloat(v.Float(), 'f', -1, 64))
	case t.Kind.IsDecimal() && (v.Kind == Int64 || v.Kind.IsDecimal() || v.Kind == String),
		(t.Kind == Date || t.Kind == Timestamp) && v.Kind == String:
		return Parse(t, v.String())
	case t.Kind == Date && v.Kind == Timestamp:
		return OfTime(Date, v.Time())
	}
	return Value{}, fmt.Errorf("the %s %.60q is not %s", v.Kind, v.String(), t.withArticle())
}

// Go returns v as nil, a bool, int64, float64, string, []byte or time.Time.
// A Decimal is its exact text. The result shares no memory with v.
func (v Value) Go() any {
	switch v.Kind {
	case Bool:
		return v.Int != 0
	case Int64:
		return v.Int
	case Float64:
		return v.Float()
	case Decimal, WideDecimal, String:
		return v.String()
	case Bytes:
		return append([]byte{}, v.Data...)
	case Date, Timestamp:
		return v.Time()
	default:
		return nil
	}
}

// Clone returns v with its own copy of Data.
func (v Value) Clone() Value {
	v.Data = bytes.Clone(v.Data)
	return v
}
