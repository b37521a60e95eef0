package kivi

import (
	"math"
	"time"

	"github.com/kivi-engine/kivi/internal/rawbytes"
	"github.com/kivi-engine/kivi/internal/row"
	"github.com/kivi-engine/kivi/internal/schema"
	"github.com/kivi-engine/kivi/internal/value"
	"github.com/kivi-engine/kivi/internal/vector"
)

// Row is one row, whose columns are numbered from 0. The typed getters return
// the zero value for NULL, for a column of another type and for a column that
// does not exist; [Row.Scan] reports those as errors. Strings and bytes are copies.
type Row struct {
	// It is kept to four words, which the compiler keeps in registers.
	batch *vector.Batch
	// at is its place in batch, if it has one, and width its number of columns.
	at, width int32
	origin    origin
}

// origin is where a row is from: a table, some Rows, or an encoded row.
type origin interface {
	Visible() []schema.Column
}

type encodedRow struct {
	*row.Format
	data []byte
}

// rowsOrigin keeps the method from being one of Rows.
type rowsOrigin Rows

func (r *rowsOrigin) Visible() []schema.Column { return r.columns }

func foundRow(t *row.Format, found row.Ref) Row {
	r := Row{batch: found.Batch, at: int32(found.At), width: int32(len(t.Visible())), origin: t}
	if found.Batch == nil {
		r.origin = &encodedRow{t, found.Data}
	}
	return r
}

func (r Row) columns() []schema.Column {
	if r.origin == nil {
		return nil
	}
	return r.origin.Visible()
}

func (r Row) value(i int) value.Value {
	if uint(i) >= uint(r.width) {
		return value.Value{}
	}
	return r.stored(i)
}

// stored also reads a hidden column.
func (r Row) stored(i int) value.Value {
	if encoded, ok := r.origin.(*encodedRow); ok {
		return encoded.Value(encoded.data, i)
	}
	return r.batch.Columns[i].Value(int(r.at))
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
	// Like Float64 it calls nothing, since a scan spends much of its time here.
	if uint(i) >= uint(r.width) {
		return 0
	}
	var t value.Type
	var n int64
	if r.batch != nil {
		v := &r.batch.Columns[i]
		if v.Type.Kind == value.Int64 && v.Nulls == nil {
			return v.Int(int(r.at))
		}
		if v.Type.Kind.Integral() && !v.IsNull(int(r.at)) {
			t, n = v.Type, v.Int(int(r.at))
		}
	} else if encoded, ok := r.origin.(*encodedRow); ok {
		t, n = encoded.Number(encoded.data, i)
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
	if uint(i) >= uint(r.width) {
		return 0
	}
	var t value.Type
	var n int64
	if r.batch != nil {
		v := &r.batch.Columns[i]
		switch t = v.Type; {
		case v.IsNull(int(r.at)):
			return 0
		case t.Kind == value.Float64:
			return v.Float(int(r.at))
		case t.Kind.Integral():
			n = v.Int(int(r.at))
		}
	} else if encoded, ok := r.origin.(*encodedRow); ok {
		t, n = encoded.Number(encoded.data, i)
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
	v := r.value(i)
	switch encoded, _ := r.origin.(*encodedRow); {
	case v.Kind.Variable() && encoded != nil && 2*len(v.Data) >= len(encoded.data):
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
