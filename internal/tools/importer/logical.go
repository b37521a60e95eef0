package importer

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/big"
	"strconv"
	"time"

	"github.com/google/uuid"
	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/deprecated"
	"github.com/parquet-go/parquet-go/format"
	"github.com/x448/float16"

	"github.com/kivi-engine/kivi/internal/base/value"
)

func unchanged(kind value.Kind) decoder { return decoder{Type: value.Type{Kind: kind}} }

func numbers(kind value.Kind, number func(int64, []byte) (int64, loss)) decoder {
	return decoder{Type: value.Type{Kind: kind}, number: number}
}

func texts(spell func(int64, []byte) string) decoder {
	return decoder{Type: value.Type{Kind: value.String}, spell: spell}
}

// decoderFor picks the decoder of a leaf column.
func decoderFor(column *parquet.Column, element *format.SchemaElement) (d decoder, err error) {
	// The library turns the old annotations into logical types, but hides those that it does not know.
	logical, physical := element.LogicalType.Value, parquet.Kind(element.Type.V)
	if known := column.Type().LogicalType(); logical == nil && known != nil {
		logical = known.Value
	}
	if _, isNull := logical.(*format.NullType); isNull {
		return decoder{Type: value.Type{Kind: value.String}, stored: value.Type{Kind: value.Bytes}}, nil
	}
	switch {
	case column.Type().Kind() != physical:
		err = fmt.Errorf("the type %s can't be stored as %s; export the file again", column.Type(), physical)
	case logical != nil:
		d, err = logicalDecoder(logical, physical)
	case !element.ConvertedType.Valid:
		d = physicalDecoder(physical)
	case element.ConvertedType.V == deprecated.Interval:
		d = texts(spellInterval)
	}
	if d.stored = storedType(physical); d.Kind == value.Null && err == nil {
		err = fmt.Errorf("the type %s is not supported; export the column as text", column.Type())
	}
	return d, err
}

func logicalDecoder(logical any, physical parquet.Kind) (decoder, error) {
	switch t := logical.(type) {
	case *format.StringType, *format.EnumType, *format.JsonType:
		return unchanged(value.String), nil
	case *format.BsonType, *format.GeometryType, *format.GeographyType:
		return unchanged(value.Bytes), nil
	case *format.UUIDType:
		return texts(func(_ int64, data []byte) string { return uuid.UUID(data).String() }), nil
	case *format.Float16Type:
		return numbers(value.Float64, func(_ int64, data []byte) (int64, loss) {
			return value.OfFloat(float64(float16.Frombits(binary.LittleEndian.Uint16(data)).Float32())).Int, nothing
		}), nil
	case *format.IntType:
		return integerDecoder(t, physical), nil
	case *format.DecimalType:
		return decimalDecoder(t)
	case *format.DateType:
		return numbers(value.Date, func(n int64, _ []byte) (int64, loss) { return n, lossOf(false, value.ValidDate(n)) }), nil
	case *format.TimestampType:
		d := timestampDecoder(t.Unit.Value.Duration())
		d.zoneless = !t.IsAdjustedToUTC
		return d, nil
	case *format.TimeType:
		return texts(func(n int64, _ []byte) string { return value.ClockText(time.Duration(n) * t.Unit.Value.Duration()) }), nil
	}
	return decoder{}, nil
}

func physicalDecoder(kind parquet.Kind) decoder {
	switch kind {
	case parquet.Boolean:
		return unchanged(value.Bool)
	case parquet.Int96:
		// Spark writes these in UTC, and Impala in local time.
		d := numbers(value.Timestamp, decodeInt96)
		d.zoneless = true
		return d
	default:
		return unchanged(storedType(kind).Kind)
	}
}

func integerDecoder(t *format.IntType, physical parquet.Kind) decoder {
	switch {
	case t.IsSigned:
		return unchanged(value.Int64)
	case physical == parquet.Int32:
		return numbers(value.Int64, func(n int64, _ []byte) (int64, loss) { return int64(uint32(n)), nothing })
	}
	d := numbers(value.Int64, func(n int64, _ []byte) (int64, loss) { return n, lossOf(false, n >= 0) })
	d.exact = func(n int64, _ []byte) string { return strconv.FormatUint(uint64(n), 10) }
	return d
}

// decimalDecoder reads digits that are an integer, or bytes in big-endian two's complement.
func decimalDecoder(t *format.DecimalType) (decoder, error) {
	const mostDigits = 1000
	if t.Scale < 0 || t.Scale > mostDigits {
		return decoder{}, fmt.Errorf("a decimal can't have the scale %d; export the file again", t.Scale)
	}
	d := numbers(value.Decimal, func(n int64, data []byte) (int64, loss) {
		fits := true
		for i, c := range data {
			if i == 0 {
				n = int64(int8(c))
			} else {
				n, fits = n<<8|int64(c), fits && n<<8>>8 == n
			}
		}
		return n, lossOf(false, fits && -value.MaxDecimal <= n && n <= value.MaxDecimal)
	})
	if d.Scale = uint8(t.Scale); t.Precision > value.DecimalDigits || t.Scale > value.DecimalDigits {
		d.exact = func(n int64, data []byte) string {
			unscaled := big.NewInt(n)
			if len(data) > 0 {
				if unscaled.SetBytes(data); data[0] >= 0x80 {
					unscaled.Sub(unscaled, new(big.Int).Lsh(big.NewInt(1), uint(8*len(data))))
				}
			}
			return value.WideDecimalText(unscaled, t.Scale)
		}
	}
	if t.Scale > value.DecimalDigits {
		return d.asText(), nil
	}
	return d, nil
}

func timestampDecoder(unit time.Duration) decoder {
	if unit == time.Microsecond {
		return unchanged(value.Timestamp)
	}
	return numbers(value.Timestamp, func(n int64, _ []byte) (int64, loss) {
		micros, cut, fits := value.Micros(n, unit)
		return micros, lossOf(cut, fits)
	})
}

// decodeInt96 reads nanoseconds of a day, and a Julian day. Spark lets far
// dates wrap around as it writes them, and the same wrap here undoes that.
func decodeInt96(_ int64, data []byte) (int64, loss) {
	const julian1970, mostDays = 2_440_588, math.MaxInt64 / value.MicrosPerDay
	day := int64(int32(binary.LittleEndian.Uint32(data[8:])))
	micros, cut, _ := value.Micros(int64(binary.LittleEndian.Uint64(data)), time.Nanosecond)
	return (day-julian1970)*value.MicrosPerDay + micros, lossOf(cut, -mostDays <= day && day <= mostDays)
}

// spellInterval writes months, days and milliseconds as ISO 8601 does.
func spellInterval(_ int64, data []byte) string {
	word := binary.LittleEndian.Uint32
	return fmt.Sprintf("P%dM%dDT%d.%03dS", word(data), word(data[4:]), word(data[8:])/1000, word(data[8:])%1000)
}
