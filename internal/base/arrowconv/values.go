package arrowconv

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"slices"
	"strconv"
	"time"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"
	"github.com/x448/float16"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// largestScale bounds the text of a decimal. Arrow's widest has 76 digits.
const largestScale = 1000

var errNanos = errors.New("the timestamp has nanoseconds, and a column holds microseconds; round it first")

// TypeOf returns the column type nearest to an Arrow type, which is text if there is no counterpart. wider says that some values of t fit
// only a text column.
func TypeOf(t arrow.DataType) (nearest value.Type, wider bool) {
	kind := value.String
	switch t := plainType(t).(type) {
	case arrow.DecimalType:
		if t.GetScale() <= value.DecimalDigits {
			return value.Type{Kind: value.Decimal, Scale: uint8(max(t.GetScale(), 0))}, true
		}
	case *arrow.BooleanType:
		kind = value.Bool
	case *arrow.Date32Type, *arrow.Date64Type:
		kind = value.Date
	case *arrow.TimestampType:
		kind = value.Timestamp
	case *arrow.BinaryType, *arrow.LargeBinaryType, *arrow.BinaryViewType, *arrow.FixedSizeBinaryType:
		kind = value.Bytes
	default:
		if arrow.IsInteger(t.ID()) {
			return value.Type{Kind: value.Int64}, t.ID() == arrow.UINT64
		} else if arrow.IsFloating(t.ID()) || t.ID() == arrow.FLOAT16 {
			kind = value.Float64
		}
	}
	return value.Type{Kind: kind}, false
}

// IsNested reports whether the values of a type are read as JSON text.
func IsNested(t arrow.DataType) bool {
	_, nested := plainType(t).(arrow.NestedType)
	return nested
}

// HasZonelessTimestamps reports whether t, or a type within it, is a timestamp that names no time zone.
func HasZonelessTimestamps(t arrow.DataType) bool {
	switch t := plainType(t).(type) {
	case *arrow.TimestampType:
		return t.TimeZone == ""
	case arrow.NestedType:
		return slices.ContainsFunc(t.Fields(), func(f arrow.Field) bool { return HasZonelessTimestamps(f.Type) })
	default:
		return false
	}
}

// plainType sees through the types that only wrap or encode another.
func plainType(t arrow.DataType) arrow.DataType {
	switch t := t.(type) {
	case *arrow.DictionaryType:
		return plainType(t.ValueType)
	case *arrow.RunEndEncodedType:
		return plainType(t.Encoded())
	case arrow.ExtensionType:
		return plainType(t.StorageType())
	default:
		return t
	}
}

// plainRow returns the array of a plain type, and the row of it, that row i of a stands for.
func plainRow(a arrow.Array, i int) (_ arrow.Array, _ int, valid bool) {
	switch a := a.(type) {
	case *array.Dictionary:
		if a.IsNull(i) {
			return nil, 0, false
		}
		return plainRow(a.Dictionary(), a.GetValueIndex(i))
	case *array.RunEndEncoded:
		return plainRow(a.Values(), a.GetPhysicalIndex(i))
	case array.ExtensionArray:
		return plainRow(a.Storage(), i)
	case *array.Null:
		return nil, 0, false
	default:
		return a, i, a.IsValid(i)
	}
}

// get returns row i of a plain array as a value of the nearest column type. A number that does not fit that type is returned as its exact
// text. With errNanos, it still returns the microseconds.
func get(a arrow.Array, i int) (value.Value, error) {
	switch a := a.(type) {
	case *array.Boolean:
		return value.OfBool(a.Value(i)), nil
	case *array.Int8:
		return value.OfInt(int64(a.Value(i))), nil
	case *array.Int16:
		return value.OfInt(int64(a.Value(i))), nil
	case *array.Int32:
		return value.OfInt(int64(a.Value(i))), nil
	case *array.Int64:
		return value.OfInt(a.Value(i)), nil
	case *array.Uint8:
		return value.OfInt(int64(a.Value(i))), nil
	case *array.Uint16:
		return value.OfInt(int64(a.Value(i))), nil
	case *array.Uint32:
		return value.OfInt(int64(a.Value(i))), nil
	case *array.Uint64:
		if a.Value(i) > math.MaxInt64 {
			return text(strconv.FormatUint(a.Value(i), 10)), nil
		}
		return value.OfInt(int64(a.Value(i))), nil
	case *array.Float16:
		return value.OfFloat(float64(float16.Frombits(a.Value(i).Uint16()).Float32())), nil
	case *array.Float32:
		return value.OfFloat(float64(a.Value(i))), nil
	case *array.Float64:
		return value.OfFloat(a.Value(i)), nil
	case *array.Decimal128:
		n, scale := a.Value(i), a.DataType().(arrow.DecimalType).GetScale()
		if small := int64(n.LowBits()); n.HighBits() == small>>63 && fitsDecimal(small, scale) {
			return value.Value{Type: value.Type{Kind: value.Decimal, Scale: uint8(scale)}, Int: small}, nil
		}
		return wideDecimal(n.BigInt(), scale)
	case *array.Decimal256:
		return wideDecimal(a.Value(i).BigInt(), a.DataType().(arrow.DecimalType).GetScale())
	case interface{ Value(int) string }:
		return text(a.Value(i)), nil
	case interface{ Value(int) []byte }:
		return value.Value{Type: value.Type{Kind: value.Bytes}, Data: a.Value(i)}, nil
	}
	if _, nested := a.DataType().(arrow.NestedType); nested {
		data, err := appendJSON(nil, a, i)
		return value.Value{Type: value.Type{Kind: value.String}, Data: data}, err
	}
	return getTime(a, i)
}

func getTime(a arrow.Array, i int) (value.Value, error) {
	const millisPerDay = value.MicrosPerDay / 1000
	switch a := a.(type) {
	case *array.Date32:
		return date(int64(a.Value(i)))
	case *array.Date64:
		if a.Value(i)%millisPerDay != 0 {
			return value.Value{}, errors.New("the date has a time of day; make it a timestamp")
		}
		return date(int64(a.Value(i)) / millisPerDay)
	case *array.Timestamp:
		micros, cut, fits := value.Micros(int64(a.Value(i)), a.DataType().(*arrow.TimestampType).Unit.Multiplier())
		switch v := (value.Value{Type: value.Type{Kind: value.Timestamp}, Int: micros}); {
		case !fits:
			return v, errors.New("the value is out of range for a timestamp")
		case cut:
			return v, errNanos
		default:
			return v, nil
		}
	case *array.Time32:
		return text(value.ClockText(time.Duration(a.Value(i)) * a.DataType().(*arrow.Time32Type).Unit.Multiplier())), nil
	case *array.Time64:
		return text(value.ClockText(time.Duration(a.Value(i)) * a.DataType().(*arrow.Time64Type).Unit.Multiplier())), nil
	default:
		// Durations and intervals.
		return text(a.ValueStr(i)), nil
	}
}

func text(s string) value.Value {
	return value.Value{Type: value.Type{Kind: value.String}, Data: rawbytes.OfString(s)}
}

func date(days int64) (value.Value, error) {
	if !value.ValidDate(days) {
		return value.Value{}, errors.New("the value is out of range for a date")
	}
	return value.Value{Type: value.Type{Kind: value.Date}, Int: days}, nil
}

func fitsDecimal(unscaled int64, scale int32) bool {
	return 0 <= scale && scale <= value.DecimalDigits && -value.MaxDecimal <= unscaled && unscaled <= value.MaxDecimal
}

func wideDecimal(unscaled *big.Int, scale int32) (value.Value, error) {
	if scale < -largestScale || scale > largestScale {
		return value.Value{}, fmt.Errorf("a decimal can't have the scale %d", scale)
	}
	return text(value.WideDecimalText(unscaled, scale)), nil
}

// isNumber reports whether get gives numbers for a type, or the text of numbers.
func isNumber(t arrow.DataType) bool { return arrow.IsInteger(t.ID()) || arrow.IsDecimal(t.ID()) }
