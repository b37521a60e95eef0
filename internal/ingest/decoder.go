package ingest

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"strconv"
	"time"

	"github.com/google/uuid"
	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"
	"github.com/x448/float16"

	"github.com/kivi-engine/kivi/internal/value"
)

// A loss is what a column type could not hold of a Parquet value.
type loss uint8

const (
	nothing loss = iota
	nanoseconds
	outOfRange
)

func inRange(fits bool) loss {
	if fits {
		return nothing
	}
	return outOfRange
}

// A decoder turns the values of a Parquet column, other than NULL, into those
// of a column type. It gives either their Int or their Data.
type decoder struct {
	value.Type
	number func(*parquet.Value) (int64, loss)
	data   func(*parquet.Value) []byte
	// asText is set if the Parquet type is wider than Type, and gives every value exactly.
	asText *decoder
}

func numbers(kind value.Kind, decode func(*parquet.Value) (int64, loss)) decoder {
	return decoder{Type: value.Type{Kind: kind}, number: decode}
}

func texts(spell func(*parquet.Value) string) *decoder {
	return &decoder{Type: value.Type{Kind: value.String}, data: func(v *parquet.Value) []byte { return []byte(spell(v)) }}
}

func byteStrings(kind value.Kind) decoder {
	return decoder{Type: value.Type{Kind: kind}, data: (*parquet.Value).ByteArray}
}

func floats(decode func(*parquet.Value) float64) decoder {
	return numbers(value.Float64, func(v *parquet.Value) (int64, loss) { return int64(math.Float64bits(decode(v))), nothing })
}

// signed reads an INT32 or an INT64.
func signed(v *parquet.Value) (int64, loss) {
	if v.Kind() == parquet.Int32 {
		return int64(v.Int32()), nothing
	}
	return v.Int64(), nothing
}

// decoderFor picks the decoder of a column. The columns before it must have had one.
func decoderFor(file *parquet.File, position int) (decoder, error) {
	column := file.Root().Columns()[position]
	if !column.Leaf() || column.Repeated() {
		return decoder{}, errors.New("nested lists, maps and structs are not supported; flatten the column or leave it out")
	}
	if err := checkCodec(file.Metadata().RowGroups, position); err != nil {
		return decoder{}, err
	}
	// The library turns the old annotations into logical types, but hides those that it does not know.
	element := file.Metadata().Schema[1+position]
	logical, physical := element.LogicalType.Value, parquet.Kind(element.Type.V)
	if known := column.Type().LogicalType(); logical == nil && known != nil {
		logical = known.Value
	}
	if _, isNull := logical.(*format.NullType); !isNull && column.Type().Kind() != physical {
		return decoder{}, fmt.Errorf("the type %s can't be stored as %s; export the file again", column.Type(), physical)
	}
	switch t := logical.(type) {
	case nil:
		// An interval is the one annotation with no logical type.
		if !element.ConvertedType.Valid {
			return physicalDecoder(physical), nil
		}
	case *format.StringType, *format.EnumType, *format.JsonType:
		return byteStrings(value.String), nil
	case *format.BsonType, *format.GeometryType, *format.GeographyType:
		return byteStrings(value.Bytes), nil
	case *format.NullType:
		return byteStrings(value.String), nil
	case *format.UUIDType:
		return *texts(func(v *parquet.Value) string { return uuid.UUID(v.ByteArray()).String() }), nil
	case *format.Float16Type:
		return floats(func(v *parquet.Value) float64 {
			return float64(float16.Frombits(uint16(v.ByteArray()[0]) | uint16(v.ByteArray()[1])<<8).Float32())
		}), nil
	case *format.IntType:
		return integerDecoder(t), nil
	case *format.DecimalType:
		return decimalDecoder(t)
	case *format.DateType:
		return numbers(value.Date, signed), nil
	case *format.TimestampType:
		return timestampDecoder(t.Unit.Value.Duration()), nil
	case *format.TimeType:
		return *texts(func(v *parquet.Value) string {
			units, _ := signed(v)
			return time.Time{}.Add(time.Duration(units) * t.Unit.Value.Duration()).Format("15:04:05.999999999")
		}), nil
	}
	return decoder{}, fmt.Errorf("the type %s is not supported; export the column as text", column.Type())
}

func physicalDecoder(kind parquet.Kind) decoder {
	switch kind {
	case parquet.Boolean:
		return numbers(value.Bool, func(v *parquet.Value) (int64, loss) { return value.OfBool(v.Boolean()).Int, nothing })
	case parquet.Int32, parquet.Int64:
		return numbers(value.Int64, signed)
	case parquet.Int96:
		return numbers(value.Timestamp, decodeInt96)
	case parquet.Float:
		return floats(func(v *parquet.Value) float64 { return float64(v.Float()) })
	case parquet.Double:
		return floats((*parquet.Value).Double)
	default:
		return byteStrings(value.Bytes)
	}
}

func integerDecoder(t *format.IntType) decoder {
	switch {
	case t.IsSigned:
		return numbers(value.Int64, signed)
	case t.BitWidth < 64:
		return numbers(value.Int64, func(v *parquet.Value) (int64, loss) { return int64(v.Uint32()), nothing })
	}
	d := numbers(value.Int64, func(v *parquet.Value) (int64, loss) { return v.Int64(), inRange(v.Int64() >= 0) })
	d.asText = texts(func(v *parquet.Value) string { return strconv.FormatUint(v.Uint64(), 10) })
	return d
}

func decimalDecoder(t *format.DecimalType) (decoder, error) {
	const mostDigits = 1000
	if t.Scale < 0 || t.Scale > mostDigits {
		return decoder{}, fmt.Errorf("a decimal can't have the scale %d; export the file again", t.Scale)
	}
	one, n := new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(t.Scale)), nil), new(big.Int)
	asText := texts(func(v *parquet.Value) string {
		return new(big.Rat).SetFrac(unscaled(n, v), one).FloatString(int(t.Scale))
	})
	if t.Scale > value.DecimalDigits {
		return *asText, nil
	}
	d := numbers(value.Decimal, func(v *parquet.Value) (int64, loss) {
		small := unscaled(n, v).Int64()
		return small, inRange(n.IsInt64() && -value.MaxDecimal <= small && small <= value.MaxDecimal)
	})
	if d.Scale = uint8(t.Scale); t.Precision > value.DecimalDigits {
		d.asText = asText
	}
	return d, nil
}

// unscaled sets n to the digits of a decimal, which are an integer, or bytes in big-endian two's complement.
func unscaled(n *big.Int, v *parquet.Value) *big.Int {
	if v.Kind() == parquet.Int32 || v.Kind() == parquet.Int64 {
		small, _ := signed(v)
		return n.SetInt64(small)
	}
	data := v.ByteArray()
	if n.SetBytes(data); len(data) > 0 && data[0] >= 0x80 {
		n.Sub(n, new(big.Int).Lsh(big.NewInt(1), uint(8*len(data))))
	}
	return n
}

func timestampDecoder(unit time.Duration) decoder {
	return numbers(value.Timestamp, func(v *parquet.Value) (int64, loss) {
		switch n := v.Int64(); unit {
		case time.Millisecond:
			return n * 1000, inRange(math.MinInt64/1000 <= n && n <= math.MaxInt64/1000)
		case time.Nanosecond:
			return microsOf(n)
		default:
			return n, nothing
		}
	})
}

// microsOf rounds towards the past, as cutting digits off a clock does.
func microsOf(nanos int64) (int64, loss) {
	switch rest := nanos % 1000; {
	case rest == 0:
		return nanos / 1000, nothing
	case rest < 0:
		return nanos/1000 - 1, nanoseconds
	default:
		return nanos / 1000, nanoseconds
	}
}

// decodeInt96 reads nanoseconds of a day, and a Julian day. Spark lets far
// dates wrap around as it writes them, and the same wrap here undoes that.
func decodeInt96(v *parquet.Value) (int64, loss) {
	const julian1970, mostDays = 2_440_588, math.MaxInt64 / value.MicrosPerDay
	words := v.Int96()
	day := int64(int32(words[2]))
	if day < -mostDays || day > mostDays {
		return 0, outOfRange
	}
	micros, lost := microsOf(int64(words[1])<<32 | int64(words[0]))
	return (day-julian1970)*value.MicrosPerDay + micros, lost
}
