package kivi

import (
	"math"
	"time"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// Row is one row, whose columns are numbered from 0. The typed getters return
// the zero value for NULL, for a column of another type and for a column that
// does not exist; [Row.Scan] reports those as errors. Strings and bytes are copies.
//
// One from [Rows] is valid until their next Next, and may then show another row. To keep its values, scan them.
type Row struct {
	// It is kept to four fields in four words, which the compiler keeps in registers.
	origin  *origin
	batch   *vector.Batch
	numbers *numbers
	place   place
}

// place is where a row is in its batch, and which of its numbers are filled in.
type place struct {
	at           int32
	ints, floats columnSet
}

// origin is what a row is from: some Rows, or a table.
type origin struct {
	columns []schema.Column
	// mapping is kept for Rows only, since the origin of a table's rows is shared and never changes.
	mapping *lastMapping
	table   *row.Format
	// encoded is the row, if it has no batch.
	encoded []byte
}

func (tx *Txn) foundRow(t *row.Format, found row.Ref) Row {
	if found.Batch == nil {
		return Row{origin: &origin{columns: t.Visible(), table: t, encoded: found.Data}}
	}
	if tx.origin == nil || tx.origin.table != t {
		tx.origin = &origin{columns: t.Visible(), table: t}
	}
	return Row{origin: tx.origin, batch: found.Batch, place: place{at: int32(found.At)}}
}

func (r Row) columns() []schema.Column {
	if r.origin == nil {
		return nil
	}
	return r.origin.columns
}

func (r Row) has(i int) bool { return uint(i) < uint(len(r.columns())) }

func (r Row) value(i int) value.Value {
	if !r.has(i) {
		return value.Value{}
	}
	return r.stored(i)
}

// stored also reads a hidden column.
func (r Row) stored(i int) value.Value {
	if r.batch == nil {
		return r.origin.table.Value(r.origin.encoded, i)
	}
	return r.batch.Columns[i].Value(int(r.place.at))
}

// IsNull reports whether column i is NULL.
func (r Row) IsNull(i int) bool { return r.value(i).IsNull() }

// Value returns column i as nil, a bool, int64, float64, string, []byte or
// time.Time. A Decimal is its exact text.
func (r Row) Value(i int) any { return r.value(i).Go() }

// Bool returns a Bool column.
func (r Row) Bool(i int) bool {
	v := r.value(i)
	return v.Kind == value.Bool && v.Int != 0
}

// Int64 returns an Int64 column, or the whole part of a Decimal.
func (r Row) Int64(i int) int64 {
	// Like Float64, it is just small enough to be inlined.
	if r.place.ints>>uint(i)&1 != 0 {
		return r.numbers[i].asInt
	}
	return r.decodeInt64(i)
}

func (r Row) decodeInt64(i int) int64 {
	if !r.has(i) {
		return 0
	}
	var t value.Type
	var n int64
	if at := int(r.place.at); r.batch == nil {
		t, n = r.origin.table.Number(r.origin.encoded, i)
	} else if v := &r.batch.Columns[i]; v.Type.Kind.Integral() && !v.IsNull(at) {
		t, n = v.Type, v.Int(at)
	}
	switch t.Kind {
	case value.Int64:
		return n
	case value.Decimal:
		return n / value.Pow10[t.Scale]
	default:
		return 0
	}
}

// Float64 returns a Float64 column, or the float near an Int64 or a Decimal.
func (r Row) Float64(i int) float64 {
	if r.place.floats>>uint(i)&1 != 0 {
		return r.numbers[i].asFloat
	}
	return r.decodeFloat64(i)
}

func (r Row) decodeFloat64(i int) float64 {
	if !r.has(i) {
		return 0
	}
	var t value.Type
	var n int64
	if at := int(r.place.at); r.batch == nil {
		t, n = r.origin.table.Number(r.origin.encoded, i)
	} else if v := &r.batch.Columns[i]; v.IsNull(at) {
		return 0
	} else if v.Type.Kind == value.Float64 {
		return v.Float(at)
	} else if v.Type.Kind.Integral() {
		t, n = v.Type, v.Int(at)
	}
	switch t.Kind {
	case value.Float64:
		return math.Float64frombits(uint64(n))
	case value.Int64, value.Decimal:
		return float64(n) / float64(value.Pow10[t.Scale])
	default:
		return 0
	}
}

// Text returns a String or Bytes column, or the exact text of any other.
func (r Row) Text(i int) string {
	switch v := r.value(i); {
	case v.Kind.Variable() && r.batch == nil && 2*len(v.Data) >= len(r.origin.encoded):
		// The row's memory is its own and never changes, and the text holds on to little more than itself.
		return rawbytes.String(v.Data)
	case v.IsNull() || v.Kind.Variable():
		return string(v.Data)
	default:
		return v.String()
	}
}

// Bytes returns a Bytes or String column.
func (r Row) Bytes(i int) []byte {
	if v := r.value(i); v.Kind.Variable() {
		return append([]byte{}, v.Data...)
	}
	return nil
}

// Time returns a Timestamp column, or the midnight of a Date, in UTC.
func (r Row) Time(i int) time.Time {
	if v := r.value(i); v.Kind == value.Date || v.Kind == value.Timestamp {
		return v.Time()
	}
	return time.Time{}
}
