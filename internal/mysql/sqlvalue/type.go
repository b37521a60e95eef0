//go:build gms_pure_go

// Package sqlvalue has MySQL's types, and what its functions and conversions make of single values. KiVi's engine calls those functions
// row by row where none of its own means the same. Start at Type, and at Op.
package sqlvalue

import (
	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/vitess/go/sqltypes"
	querypb "github.com/dolthub/vitess/go/vt/proto/query"
)

// Kind is a class of types on which operators work alike.
type Kind uint8

// The kinds, with the values that KiVi's engine has for them.
const (
	// Null is the kind of a bare NULL.
	Null Kind = iota
	// An Integer is a bool, an int64, or beyond that a wide decimal. A Year and a Bit are an int64.
	Integer
	Year
	Bit
	// A Decimal may have more decimal places than its type shows, as the result of a division has in MySQL.
	Decimal
	// A Float is a float64 that holds a float32.
	Float
	Double
	// A Text is a string, or bytes under the binary collation. An Enum, a Set and a JSON are their text.
	Text
	Enum
	Set
	JSON
	// A Date is a date, a Datetime a timestamp, and a Time an int64 of microseconds.
	Date
	Datetime
	Time
)

// Exact reports whether the kind is of numbers without rounding errors.
func (k Kind) Exact() bool { return Integer <= k && k <= Decimal }

// Numeric reports whether the kind is of numbers.
func (k Kind) Numeric() bool { return Integer <= k && k <= Double }

// Textual reports whether the kind has a collation.
func (k Kind) Textual() bool { return Text <= k && k <= Set }

// Temporal reports whether the kind is of dates or times.
func (k Kind) Temporal() bool { return k >= Date }

// Coercibility says how readily a text gives up its collation for that of another. The lower one wins.
type Coercibility uint8

// These are MySQL's levels: of COLLATE, of a column, of the server's own texts, of a literal, of a number, and of NULL.
const (
	Explicit Coercibility = iota
	_
	Implicit
	System
	Literal
	Converted
	Ignorable
)

// The limits of MySQL's decimals and times.
const (
	MostDigits    = 65
	MostScale     = 30
	MostTimeScale = 6
)

// Type is the type of an expression.
type Type struct {
	Kind     Kind
	Unsigned bool
	// Digits bounds those of an exact number, or the bits of a Bit. Scale is the decimal places of a Decimal, or of the seconds of a time.
	Digits, Scale int
	Collation     sql.CollationID
	Coercibility  Coercibility
	// Declared is nil unless the expression is a column of a table.
	Declared sql.Type
}

// Binary reports whether a text is of bytes, and not of characters.
func (t Type) Binary() bool { return t.Kind.Textual() && t.Collation == sql.Collation_binary }

// integerDigits has the digits of the greatest number of each integer type.
var integerDigits = map[querypb.Type]int{
	sqltypes.Int8: 3, sqltypes.Uint8: 3, sqltypes.Int16: 5, sqltypes.Uint16: 5, sqltypes.Int24: 7, sqltypes.Uint24: 8,
	sqltypes.Int32: 10, sqltypes.Uint32: 10, sqltypes.Int64: 19, sqltypes.Uint64: 20,
}

// TypeOf returns the type of a column that is declared so. Its Kind is Null if it has no other.
func TypeOf(declared sql.Type) Type {
	t := Type{Declared: declared, Coercibility: Implicit}
	if collated, ok := declared.(sql.TypeWithCollation); ok {
		t.Collation = collated.Collation()
	}
	switch wire := declared.Type(); {
	case integerDigits[wire] > 0:
		t.Kind, t.Digits, t.Unsigned = Integer, integerDigits[wire], sqltypes.IsUnsigned(wire)
	case wire == sqltypes.Year:
		t.Kind, t.Digits, t.Unsigned = Year, 4, true
	case wire == sqltypes.Bit:
		t.Kind, t.Digits, t.Unsigned = Bit, int(declared.(interface{ NumberOfBits() uint8 }).NumberOfBits()), true
	case wire == sqltypes.Decimal:
		t.Kind, t.Digits, t.Scale = Decimal, int(declared.(sql.DecimalType).Precision()), int(declared.(sql.DecimalType).Scale())
	case wire == sqltypes.Datetime || wire == sqltypes.Timestamp:
		t.Kind, t.Scale = Datetime, declared.(sql.DatetimeType).Precision()
	case wire == sqltypes.Time:
		t.Kind, t.Scale = Time, MostTimeScale
	default:
		t.Kind = plainKinds[wire]
	}
	return t
}

var plainKinds = map[querypb.Type]Kind{
	sqltypes.Float32: Float, sqltypes.Float64: Double, sqltypes.Date: Date, sqltypes.Enum: Enum, sqltypes.Set: Set, sqltypes.TypeJSON: JSON,
	sqltypes.Char: Text, sqltypes.VarChar: Text, sqltypes.Text: Text, sqltypes.Binary: Text, sqltypes.VarBinary: Text, sqltypes.Blob: Text,
}
