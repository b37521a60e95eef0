// Package value defines the eight column types, and [Value], which holds a single value of any of them. It has the order of values, their
// text and JSON forms, and their conversion to and from Go values.
package value

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
)

// Kind is a column type without its parameters. The numbers are stored: only append.
type Kind uint8

// The kinds. Null is the kind of the NULL value, never of a column.
const (
	Null Kind = iota
	Bool
	Int64
	Float64
	Decimal
	String
	Bytes
	Date
	Timestamp
)

// These kinds occur only in queries, and are never stored. Their values are byte strings, which sort as the values do.
const (
	// WideDecimal is a Decimal of up to 38 digits.
	WideDecimal Kind = Timestamp + 1 + iota
	// Interval is a span of months, days and microseconds.
	Interval
	// List is a parameter that stands for the items of an IN list. It has no order.
	List
)

var kindNames = [...]string{"null", "bool", "int64", "float64", "decimal", "string", "bytes", "date", "timestamp", "decimal", "interval", "list"}

func (k Kind) String() string {
	if int(k) < len(kindNames) {
		return kindNames[k]
	}
	return fmt.Sprintf("type(%d)", uint8(k))
}

// Valid reports whether a column can have this kind.
func (k Kind) Valid() bool { return k >= Bool && k <= Timestamp }

// Variable reports whether values of this kind are byte strings.
func (k Kind) Variable() bool { return k == String || k == Bytes || k > Timestamp }

// IsText reports whether k is String or Bytes.
func (k Kind) IsText() bool { return k == String || k == Bytes }

// Integral reports whether values of this kind are held, and ordered, as an int64.
func (k Kind) Integral() bool { return k != Null && k != Float64 && !k.Variable() }

// Type is a kind and, for a Decimal, the number of digits after the point.
type Type struct {
	Kind  Kind  `cbor:"1,keyasint,omitempty"`
	Scale uint8 `cbor:"2,keyasint,omitempty"`
}

func (t Type) String() string {
	switch t.Kind {
	case Decimal:
		return fmt.Sprintf("decimal(%d,%d)", DecimalDigits, t.Scale)
	case WideDecimal:
		return fmt.Sprintf("decimal(%d,%d)", WideDigits, t.Scale)
	default:
		return t.Kind.String()
	}
}

// Value is one typed value. The zero Value is NULL.
type Value struct {
	Type
	// Int is 0 or 1 for a Bool, the unscaled number for a Decimal, days since
	// 1970 for a Date, microseconds since 1970 for a Timestamp, and the bits of a Float64.
	Int int64 `cbor:"3,keyasint,omitempty"`
	// Data is a String or Bytes. It is a view of memory that must not be written.
	Data []byte `cbor:"4,keyasint,omitempty"`
}

// OfInt returns an Int64.
func OfInt(n int64) Value { return Value{Type: Type{Kind: Int64}, Int: n} }

// OfFloat returns a Float64.
func OfFloat(f float64) Value {
	return Value{Type: Type{Kind: Float64}, Int: int64(math.Float64bits(f))}
}

// OfBool returns a Bool.
func OfBool(b bool) Value {
	if b {
		return Value{Type: Type{Kind: Bool}, Int: 1}
	}
	return Value{Type: Type{Kind: Bool}}
}

// OfString returns a String that holds a copy of s.
func OfString(s string) Value { return Value{Type: Type{Kind: String}, Data: []byte(s)} }

// IsNull reports whether v is NULL.
func (v Value) IsNull() bool { return v.Kind == Null }

// Float returns the number in a Float64.
func (v Value) Float() float64 { return math.Float64frombits(uint64(v.Int)) }

// Compare orders two values of one type. Neither may be NULL.
func Compare(a, b Value) int {
	switch {
	case a.Kind.Variable():
		return bytes.Compare(a.Data, b.Data)
	case a.Kind == Float64:
		return cmp.Compare(FloatRank(a.Float()), FloatRank(b.Float()))
	default:
		return cmp.Compare(a.Int, b.Int)
	}
}

// FloatRank maps floats to integers of the same order, in which -0 equals 0,
// and NaN equals NaN and is greater than every number.
func FloatRank(f float64) int64 {
	if math.IsNaN(f) {
		return math.MaxInt64
	}
	bits := int64(math.Float64bits(f))
	if bits < 0 {
		return math.MinInt64 - bits
	}
	return bits
}

// FloatOfRank is the inverse of FloatRank.
func FloatOfRank(rank int64) float64 {
	if rank < 0 {
		rank = math.MinInt64 - rank
	}
	return math.Float64frombits(uint64(rank))
}
