package kivi

import (
	"math"
	"math/big"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// Row is one row, whose columns are numbered from 0. The typed getters return the zero value for NULL, for a column of another type and for a
// column that does not exist. [Row.Scan] reports those cases as errors. The caller may keep the strings and bytes that it gets.
//
// A Row from [Rows] is valid until the next call of [Rows.Next], and may then show another row. To keep its values, scan them.
type Row struct {
	// A Row has only four fields in four words, so that the compiler keeps it in registers.
	source   *rowSource
	batch    *vector.Batch
	numbers  *windowRow
	position rowPosition
}

// rowPosition is where a row is in its batch, and which of its columns have been decoded into the window.
type rowPosition struct {
	at           int32
	ints, floats columnSet
}

// rowSource describes where a row comes from: a Rows, or a point read of a table.
type rowSource struct {
	columns []schema.Column
	// mapping and numeric are set only for a Rows, since the source of point reads is shared and must not change. numeric has a bit for
	// each column of wide decimals that has been read as a number.
	mapping *mappingCache
	numeric *atomic.Uint32
	table   *row.Format
	// encoded is the row, if it has no batch.
	encoded []byte
}

// noteNumeric lets the windows of later rows decode column i, which has wide decimals. Those are mostly read as text, and so are left out
// of a window until then.
func (r Row) noteNumeric(i int) {
	if bit := uint32(1) << uint(i); r.source.numeric != nil && r.source.numeric.Load()&bit != bit {
		r.source.numeric.Or(bit)
	}
}

func (tx *Txn) foundRow(t *row.Format, found row.Ref) Row {
	if found.Batch == nil {
		return Row{source: &rowSource{columns: t.Visible(), table: t, encoded: found.Data}}
	}
	if tx.source == nil || tx.source.table != t {
		tx.source = &rowSource{columns: t.Visible(), table: t}
	}
	return Row{source: tx.source, batch: found.Batch, position: rowPosition{at: int32(found.At)}}
}

func (r Row) columns() []schema.Column {
	if r.source == nil {
		return nil
	}
	return r.source.columns
}

func (r Row) has(i int) bool { return uint(i) < uint(len(r.columns())) }

func (r Row) value(i int) value.Value {
	if !r.has(i) {
		return value.Value{}
	}
	return r.stored(i)
}

// stored is value without the check of i, so it also reads a hidden column.
func (r Row) stored(i int) value.Value {
	if r.batch == nil {
		return r.source.table.Value(r.source.encoded, i)
	}
	return r.batch.Columns[i].Value(int(r.position.at))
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

// Int64 returns an Int64 column, or the whole part of a Decimal. If that does not fit, it returns the nearest int64.
func (r Row) Int64(i int) int64 {
	// Int64 and Float64 are just small enough to be inlined.
	if r.position.ints>>uint(i)&1 != 0 {
		return r.numbers[i].asInt
	}
	return r.decodeInt64(i)
}

// number returns the type and the word of a numeric column, which for a Float64 is its bits. A wide decimal counts as a Decimal if its
// digits are exact as a float. NULL and any other value have the zero type.
func (r Row) number(i int) (value.Type, int64) {
	if !r.has(i) {
		return value.Type{}, 0
	}
	if r.batch == nil {
		return r.source.table.Number(r.source.encoded, i)
	}
	switch at, v := int(r.position.at), &r.batch.Columns[i]; {
	case v.Type.Kind.Integral() && !v.IsNull(at):
		return v.Type, v.Int(at)
	case v.Type.Kind == value.Float64 && !v.IsNull(at):
		return v.Type, int64(math.Float64bits(v.Float(at)))
	case v.Type.Kind == value.WideDecimal && v.Type.Scale <= value.DecimalDigits && !v.IsNull(at):
		if n, fits := v.Unscaled(at); fits && value.ExactAsFloat(n) {
			r.noteNumeric(i)
			return value.Type{Kind: value.Decimal, Scale: v.Type.Scale}, n
		}
	}
	return value.Type{}, 0
}

func (r Row) decodeInt64(i int) int64 {
	switch t, n := r.number(i); t.Kind {
	case value.Int64:
		return n
	case value.Decimal:
		return n / value.Pow10[t.Scale]
	default:
		n, _ = wideInt64(r.value(i))
		return n
	}
}

// wideInt64 returns the int64 that is nearest to the whole part of a wide decimal, and whether it is exactly v. It returns 0 for other values.
func wideInt64(v value.Value) (n int64, exact bool) {
	if v.Kind != value.WideDecimal {
		return 0, false
	}
	if short, fits := v.Short(); fits {
		unit := value.Pow10[v.Scale]
		return short.Int / unit, short.Int%unit == 0
	}
	whole, fraction := new(big.Int).QuoRem(v.Unscaled(), value.BigPow10(int(v.Scale)), new(big.Int))
	if !whole.IsInt64() {
		return math.MaxInt64 ^ int64(whole.Sign()>>1), false
	}
	return whole.Int64(), fraction.Sign() == 0
}

// Float64 returns a Float64 column, or an approximation of an Int64 or a Decimal.
func (r Row) Float64(i int) float64 {
	if r.position.floats>>uint(i)&1 != 0 {
		return r.numbers[i].asFloat
	}
	return r.decodeFloat64(i)
}

func (r Row) decodeFloat64(i int) float64 {
	switch t, n := r.number(i); t.Kind {
	case value.Float64:
		return math.Float64frombits(uint64(n))
	case value.Int64, value.Decimal:
		return float64(n) / float64(value.Pow10[t.Scale])
	}
	if v := r.value(i); v.Kind == value.WideDecimal {
		return v.WideFloat()
	}
	return 0
}

// Text returns a String or Bytes column, or the exact text of any other.
func (r Row) Text(i int) string {
	if r.batch != nil && r.has(i) {
		if v, at := &r.batch.Columns[i], int(r.position.at); v.Type.Kind.IsText() && !v.IsNull(at) {
			return string(v.Bytes(at))
		}
	}
	switch v := r.value(i); {
	case v.Kind.IsText() && r.batch == nil && 2*len(v.Data) >= len(r.source.encoded):
		// No copy is needed: the row's memory never changes, and the text is most of it.
		return rawbytes.String(v.Data)
	case v.IsNull() || v.Kind.IsText():
		return string(v.Data)
	default:
		return v.String()
	}
}

// Bytes returns a Bytes or String column.
func (r Row) Bytes(i int) []byte {
	if v := r.value(i); v.Kind.IsText() {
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
