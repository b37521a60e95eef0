// Package row encodes one row, as it travels from a transaction through the
// log into a write cache. Any column can be read without decoding the others:
//
//	u16 schema version | NULL bitmap | a slot for each column | string data
//
// A slot is 1 byte for a Bool, 4 for a Date and 8 for other numbers. For a
// String or Bytes it is the u32 offset in the row at which its data ends.
//
// A stored schema also reads the rows of its earlier versions, which lack its last columns. Those have their defaults there.
package row

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// MaxBytes bounds an encoded row.
const MaxBytes = 32 << 20

const versionBytes = 2

// Format is a table's schema with the offsets of its columns in a row.
type Format struct {
	*schema.Table
	slots     []slot
	positions []int
	// fixed is the length of a row without its string data.
	fixed int
}

type slot struct {
	offset int
	// previous is the offset of the slot of the string before this one, or 0.
	previous int
	value.Type
}

// NewFormat lays out the rows of t.
func NewFormat(t *schema.Table) *Format {
	f := &Format{Table: t, slots: make([]slot, len(t.Columns)), fixed: versionBytes + (len(t.Columns)+7)/8}
	previous := 0
	for i, c := range t.Columns {
		f.slots[i], f.positions = slot{f.fixed, previous, c.Type}, append(f.positions, i)
		switch c.Type.Kind {
		case value.Bool:
			f.fixed++
		case value.Date:
			f.fixed += 4
		case value.String, value.Bytes:
			previous = f.fixed
			f.fixed += 4
		default:
			f.fixed += 8
		}
	}
	return f
}

// Positions returns the numbers from 0 to the last column. The caller must not change the list.
func (f *Format) Positions() []int { return f.positions }

// FixedBytes returns the length of a row without its string data.
func (f *Format) FixedBytes() int { return f.fixed }

// Start begins a row, reusing buffer if that is large enough. The caller must then Set every column in order. dataBytes is a hint of the
// total length of the strings.
func (f *Format) Start(buffer []byte, dataBytes int) []byte {
	if cap(buffer) < f.fixed+dataBytes {
		buffer = make([]byte, f.fixed, f.fixed+dataBytes)
	} else {
		buffer = buffer[:f.fixed]
		clear(buffer)
	}
	binary.LittleEndian.PutUint16(buffer, uint16(f.Version))
	return buffer
}

// Set gives column i a value of its type, or NULL, and returns the longer row.
func (f *Format) Set(row []byte, i int, v value.Value) []byte {
	if v.IsNull() {
		row[versionBytes+i/8] |= 1 << (i % 8)
	}
	switch offset := f.slots[i].offset; f.slots[i].Kind {
	case value.Bool:
		row[offset] = byte(v.Int)
	case value.Date:
		binary.LittleEndian.PutUint32(row[offset:], uint32(v.Int))
	case value.String, value.Bytes:
		row = f.SetData(row, i, v.Data)
	default:
		f.SetWord(row, i, uint64(v.Int))
	}
	return row
}

// SetWord is Set for a number of eight bytes.
func (f *Format) SetWord(row []byte, i int, word uint64) {
	binary.LittleEndian.PutUint64(row[f.slots[i].offset:], word)
}

// SetData is Set for a String or Bytes.
func (f *Format) SetData(row []byte, i int, data []byte) []byte {
	row = append(row, data...)
	binary.LittleEndian.PutUint32(row[f.slots[i].offset:], uint32(len(row)))
	return row
}

// Number returns the type and the bits of an Int64, Float64 or Decimal column in a row of this version. For any other column, or NULL, it
// returns the zero Type.
func (f *Format) Number(row []byte, i int) (value.Type, int64) {
	if s := &f.slots[i]; s.Kind-value.Int64 <= value.Decimal-value.Int64 && !f.IsNull(row, i) {
		return s.Type, int64(binary.LittleEndian.Uint64(row[s.offset:]))
	}
	return value.Type{}, 0
}

// IsNull reports whether column i is NULL in a row of this version.
func (f *Format) IsNull(row []byte, i int) bool { return row[versionBytes+i/8]&(1<<(i%8)) != 0 }

// At encodes row i of some columns, reusing buffer if that is large enough. Columns that are missing at the end get their defaults.
func (f *Format) At(buffer []byte, columns []vector.Vector, i int) []byte {
	dataBytes := 0
	for c := range columns {
		if v := &columns[c]; v.Type.Kind.Variable() {
			data := v.Bytes(i)
			if dataBytes += len(data); len(data) > 0 {
				rawbytes.PrefetchRecord(&data[0])
			}
		}
	}
	row := f.Start(buffer, dataBytes)
	for c := range f.slots {
		if c >= len(columns) {
			row = f.Set(row, c, f.Columns[c].DefaultValue())
			continue
		}
		if columns[c].IsNull(i) {
			row = f.Set(row, c, value.Value{})
			continue
		}
		switch s, v := &f.slots[c], &columns[c]; s.Kind {
		case value.Int64, value.Decimal, value.Timestamp:
			binary.LittleEndian.PutUint64(row[s.offset:], uint64(v.Int(i)))
		case value.Float64:
			binary.LittleEndian.PutUint64(row[s.offset:], math.Float64bits(v.Float(i)))
		default:
			row = f.Set(row, c, v.Value(i))
		}
	}
	return row
}

// Value returns column i of a row. Its Data is a view of the row.
func (f *Format) Value(row []byte, i int) value.Value {
	s, fixed := f.slots[i], f.fixed
	if versionOf(row) != f.Version {
		var columns, shift int
		if columns, shift, fixed = f.earlier(row); i >= columns {
			return f.Columns[i].DefaultValue()
		}
		if s.offset -= shift; s.previous != 0 {
			s.previous -= shift
		}
	}
	if f.IsNull(row, i) {
		return value.Value{}
	}
	v := value.Value{Type: s.Type}
	switch v.Kind {
	case value.Bool:
		v.Int = int64(row[s.offset] & 1)
	case value.Date:
		v.Int = int64(int32(binary.LittleEndian.Uint32(row[s.offset:])))
	case value.String, value.Bytes:
		v.Data = s.text(row, fixed)
	default:
		v.Int = int64(binary.LittleEndian.Uint64(row[s.offset:]))
	}
	return v
}

func versionOf(row []byte) schema.Version { return schema.Version(binary.LittleEndian.Uint16(row)) }

// earlier describes a row of an earlier version: its number of columns, how much shorter its bitmap is, and its length without strings.
func (f *Format) earlier(row []byte) (columns, shift, fixed int) {
	columns = f.ColumnsAt(versionOf(row))
	shift = (len(f.Columns)+7)/8 - (columns+7)/8
	return columns, shift, f.slots[columns].offset - shift
}

// ColumnsAt returns the number of columns that a stored schema had at an earlier version.
func (f *Format) ColumnsAt(version schema.Version) int {
	return len(f.Columns) - int(f.Version) + int(version)
}

// Knows reports whether a row is empty, of this version or of an earlier one.
func (f *Format) Knows(row []byte) bool { return len(row) == 0 || versionOf(row) <= f.Version }

// Current returns a copy of a row of this or an earlier version, in this version.
func (f *Format) Current(row []byte) []byte {
	if versionOf(row) == f.Version {
		return slices.Clone(row)
	}
	current := f.Start(nil, len(row))
	for i := range f.slots {
		current = f.Set(current, i, f.Value(row, i))
	}
	return current
}

// AppendKey appends the key of a row.
func (f *Format) AppendKey(dst, row []byte) []byte {
	for _, i := range f.Key {
		dst = key.Append(dst, f.Value(row, i))
	}
	return dst
}

// AppendKeyAt appends the key of row i of some columns.
func (f *Format) AppendKeyAt(dst []byte, columns []vector.Vector, i int) []byte {
	for _, position := range f.Key {
		dst = key.Append(dst, columns[position].Value(i))
	}
	return dst
}
