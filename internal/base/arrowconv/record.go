// Package arrowconv converts batches to Arrow records and back, for users who want Arrow, for imports, and for results that cross the
// network. Start with [NewReader] and [NewBatches]. [Encode] and [Decode] are the wire format of results, and [ReadFile] and [ReadStream]
// read untrusted IPC data.
package arrowconv

import (
	"fmt"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"
	"github.com/apache/arrow/go/v17/arrow/memory"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// schemaOf returns the Arrow schema of a result.
func schemaOf(columns []schema.Column) *arrow.Schema {
	fields := make([]arrow.Field, len(columns))
	for i, c := range columns {
		fields[i] = arrow.Field{Name: c.Name, Type: dataType(c.Type), Nullable: !c.NotNull}
	}
	return arrow.NewSchema(fields, nil)
}

func dataType(t value.Type) arrow.DataType {
	switch t.Kind {
	case value.Bool:
		return arrow.FixedWidthTypes.Boolean
	case value.Float64:
		return arrow.PrimitiveTypes.Float64
	case value.Decimal:
		return &arrow.Decimal128Type{Precision: value.DecimalDigits, Scale: int32(t.Scale)}
	case value.WideDecimal:
		return &arrow.Decimal128Type{Precision: value.WideDigits, Scale: int32(t.Scale)}
	case value.String:
		return arrow.BinaryTypes.String
	case value.Bytes, value.Interval:
		return arrow.BinaryTypes.Binary
	case value.Date:
		return arrow.FixedWidthTypes.Date32
	case value.Timestamp:
		return arrow.FixedWidthTypes.Timestamp_us
	default:
		return arrow.PrimitiveTypes.Int64
	}
}

// toRecord copies the live rows of b, and as many of its columns as s has fields.
func toRecord(s *arrow.Schema, b *vector.Batch) arrow.Record {
	rows := b.Rows()
	var live []int32
	if rows < b.Len {
		live = b.Live.AppendRows(make([]int32, 0, rows))
	}
	arrays := make([]arrow.Array, s.NumFields())
	for i := range arrays {
		plain := vector.Vector{Type: b.Columns[i].Type}
		if rows < b.Len {
			plain.AppendRows(&b.Columns[i], live)
		} else {
			plain.AppendRange(&b.Columns[i], 0, rows)
		}
		arrays[i] = toArray(s.Field(i).Type, &plain)
	}
	return array.NewRecord(s, arrays, int64(rows))
}

// toArray takes over the memory of a plain vector.
func toArray(t arrow.DataType, v *vector.Vector) arrow.Array {
	buffers := []*memory.Buffer{nil}
	nulls := v.Nulls.Count()
	if nulls > 0 {
		for i := range v.Nulls {
			v.Nulls[i] = ^v.Nulls[i]
		}
		buffers[0] = memory.NewBufferBytes(rawbytes.Of(v.Nulls))
	}
	var values []byte
	switch v.Type.Kind {
	case value.Bool:
		set := vector.NewMask(v.Len)
		for i, n := range v.Ints {
			if n != 0 {
				set.Set(i)
			}
		}
		values = rawbytes.Of(set)
	case value.Float64:
		values = rawbytes.Of(v.Floats)
	case value.Decimal:
		wide := make([]int64, 0, 2*v.Len)
		for _, n := range v.Ints {
			wide = append(wide, n, n>>63)
		}
		values = rawbytes.Of(wide)
	case value.WideDecimal:
		wide := make([]uint64, 2*v.Len)
		for i := range v.Len {
			// The slot of a NULL may be empty.
			if data := v.Entry(i); len(data) > 0 {
				n := kernel.FromSortable(data)
				wide[2*i], wide[2*i+1] = n.Low, uint64(n.High)
			}
		}
		values = rawbytes.Of(wide)
	case value.Date:
		days := make([]int32, v.Len)
		for i, n := range v.Ints {
			days[i] = int32(n)
		}
		values = rawbytes.Of(days)
	case value.String, value.Bytes, value.Interval:
		if v.Len == 0 {
			v.Offsets = []uint32{0}
		}
		buffers, values = append(buffers, memory.NewBufferBytes(rawbytes.Of(v.Offsets))), v.Data
	default:
		values = rawbytes.Of(v.Ints)
	}
	return array.MakeFromData(array.NewData(t, v.Len, append(buffers, memory.NewBufferBytes(values)), nil, nulls, 0))
}

// appendRecord copies the rows of a record to b, whose types it must have.
func appendRecord(b *vector.Batch, record arrow.Record) error {
	if int(record.NumCols()) != len(b.Columns) {
		return fmt.Errorf("a batch has %d columns, not %d", record.NumCols(), len(b.Columns))
	}
	for c := range b.Columns {
		v, source := &b.Columns[c], record.Column(c)
		if !arrow.TypeEqual(source.DataType(), dataType(v.Type)) || source.Len() != int(record.NumRows()) {
			return fmt.Errorf("column %d of a batch is not %d values of type %s", c, record.NumRows(), v.Type)
		}
		if source.NullN() == 0 && appendAlike(v, source, 0, source.Len()) {
			continue
		}
		read := valueReader(source)
		for i := range source.Len() {
			var x value.Value
			if source.IsValid(i) {
				x = read(i)
				x.Type = v.Type
			}
			v.Append(x)
		}
	}
	b.Len += int(record.NumRows())
	return nil
}

func valueReader(a arrow.Array) func(int) value.Value {
	switch a := a.(type) {
	case *array.Boolean:
		return func(i int) value.Value { return value.OfBool(a.Value(i)) }
	case *array.Float64:
		return func(i int) value.Value { return value.OfFloat(a.Value(i)) }
	case *array.Decimal128:
		if a.DataType().(arrow.DecimalType).GetPrecision() == value.WideDigits {
			var data []byte
			return func(i int) value.Value {
				data = kernel.Int128{Low: a.Value(i).LowBits(), High: a.Value(i).HighBits()}.AppendSortable(data[:0])
				return value.Value{Data: data}
			}
		}
		return func(i int) value.Value { return value.OfInt(int64(a.Value(i).LowBits())) }
	case *array.String:
		return func(i int) value.Value { return value.Value{Data: rawbytes.OfString(a.Value(i))} }
	case *array.Binary:
		return func(i int) value.Value { return value.Value{Data: a.Value(i)} }
	case *array.Date32:
		return func(i int) value.Value { return value.OfInt(int64(a.Value(i))) }
	case *array.Timestamp:
		return func(i int) value.Value { return value.OfInt(int64(a.Value(i))) }
	default:
		ints := a.(*array.Int64)
		return func(i int) value.Value { return value.OfInt(ints.Value(i)) }
	}
}
