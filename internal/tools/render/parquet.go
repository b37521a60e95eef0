package render

import (
	"io"
	"slices"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/parquet-go/parquet-go"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// A row group is held in memory until it is written.
const (
	rowGroupBytes   = 64 << 20
	dictionaryBytes = 1 << 20
)

func writeParquet(w io.Writer, rows *kivi.Rows) error {
	columns, types := rows.Columns(), valueTypes(rows)
	// A page's header would hold its least and greatest value whole, and twice. The page index has them cut short.
	file := parquet.NewWriter(w, parquetSchema(columns, types), parquet.Compression(&parquet.Snappy), parquet.DictionaryMaxBytes(dictionaryBytes), parquet.DataPageStatistics(false))
	const present = 1 // The definition level of an optional value.
	out, held := []parquet.Row{make(parquet.Row, len(columns))}, 0
	for rows.Next() {
		row := rows.Row()
		for i, t := range types {
			held += 8
			if out[0][i] = parquet.NullValue().Level(0, 0, i); row.IsNull(i) {
				continue
			}
			v, err := value.From(t, row.Value(i))
			if err != nil {
				return err
			}
			out[0][i], held = parquetValue(v).Level(0, present, i), held+len(v.Data)
		}
		_, err := file.WriteRows(out)
		if err == nil && held >= rowGroupBytes {
			held, err = 0, file.Flush()
		}
		if err != nil {
			return err
		}
	}
	if err := rows.Err(); err != nil {
		return err
	}
	return file.Close()
}

// valueTypes returns the type of each column. Only the Arrow schema tells how many digits a decimal has.
func valueTypes(rows *kivi.Rows) (types []value.Type) {
	fields := rows.Arrow().Schema().Fields() // The reader is not released, since that would close the rows.
	for i, c := range rows.Columns() {
		types = append(types, value.Type{Kind: value.Kind(c.Type), Scale: uint8(c.Scale)})
		if d, ok := fields[i].Type.(arrow.DecimalType); ok && d.GetPrecision() == value.WideDigits {
			types[i].Kind = value.WideDecimal
		}
	}
	return types
}

func parquetValue(v value.Value) parquet.Value {
	switch v.Kind {
	case value.Bool:
		return parquet.BooleanValue(v.Int != 0)
	case value.Float64:
		return parquet.DoubleValue(v.Float())
	case value.String, value.Bytes:
		return parquet.ByteArrayValue(v.Data)
	case value.WideDecimal:
		// Parquet has two's complement, which differs in the sign bit.
		return parquet.FixedLenByteArrayValue(append([]byte{v.Data[0] ^ 0x80}, v.Data[1:]...))
	case value.Date:
		return parquet.Int32Value(int32(v.Int))
	default:
		return parquet.Int64Value(v.Int)
	}
}

func parquetNode(t value.Type) parquet.Node {
	switch t.Kind {
	case value.Bool:
		return parquet.Leaf(parquet.BooleanType)
	case value.Float64:
		return parquet.Leaf(parquet.DoubleType)
	case value.Decimal:
		return parquet.Decimal(int(t.Scale), value.DecimalDigits, parquet.Int64Type)
	case value.WideDecimal:
		return parquet.Decimal(int(t.Scale), value.WideDigits, parquet.FixedLenByteArrayType(value.WideBytes))
	case value.String:
		return parquet.Encoded(parquet.String(), &parquet.RLEDictionary)
	case value.Bytes:
		return parquet.Encoded(parquet.Leaf(parquet.ByteArrayType), &parquet.Plain)
	case value.Date:
		return parquet.Date()
	case value.Timestamp:
		return parquet.Timestamp(parquet.Microsecond)
	default:
		return parquet.Int(64)
	}
}

func parquetSchema(columns []kivi.Column, types []value.Type) *parquet.Schema {
	group, position := parquet.Group{}, map[string]int{}
	for i, name := range distinctNames(columns) {
		group[name], position[name] = parquet.Optional(parquetNode(types[i])), i
	}
	fields := group.Fields()
	slices.SortFunc(fields, func(a, b parquet.Field) int { return position[a.Name()] - position[b.Name()] })
	return parquet.NewSchema("result", orderedGroup{group, fields})
}

// orderedGroup keeps the order of the columns, which a parquet.Group sorts by name.
type orderedGroup struct {
	parquet.Group
	fields []parquet.Field
}

func (g orderedGroup) Fields() []parquet.Field { return g.fields }
