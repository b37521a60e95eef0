package vector

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// The methods of this file build a plain vector that is not shared yet,
// starting from Vector{Type: t}.

// Reset empties v and keeps its memory.
func (v *Vector) Reset() {
	*v = Vector{Type: v.Type, Ints: v.Ints[:0], Floats: v.Floats[:0], Offsets: v.Offsets[:0], Data: v.Data[:0]}
}

// Append adds a value of the vector's type, or NULL.
func (v *Vector) Append(x value.Value) {
	switch {
	case v.Type.Kind.Variable():
		v.appendEntry(x.Data)
	case v.Type.Kind == value.Float64:
		v.Floats = append(v.Floats, x.Float())
	default:
		v.Ints = append(v.Ints, x.Int)
	}
	v.grow(1)
	if x.IsNull() {
		v.setNull(v.Len - 1)
	}
}

// AppendBytes adds a string, or bytes.
func (v *Vector) AppendBytes(data []byte) {
	v.appendEntry(data)
	v.grow(1)
}

// Extend adds rows to a vector of numbers, and returns them for the caller to set, in the representation of value.Value.Int.
func (v *Vector) Extend(rows int) []int64 {
	from := v.Len
	v.Reserve(rows)
	if v.grow(rows); v.Type.Kind == value.Float64 {
		v.Floats = v.Floats[:v.Len]
		return rawbytes.As[int64](rawbytes.Of(v.Floats[from:]))
	}
	v.Ints = v.Ints[:v.Len]
	return v.Ints[from:]
}

// AppendRange adds the rows of src from from, inclusive, to to, exclusive.
func (v *Vector) AppendRange(src *Vector, from, to int) {
	switch {
	case from == to:
		return
	case v.Type.Kind.Variable():
		v.appendEntries(src, from, to)
	case v.Type.Kind == value.Float64 && src.Packed:
		start := len(v.Floats)
		v.Floats = slices.Grow(v.Floats, to-from)[:start+to-from]
		kernel.DecodeFloats(v.Floats[start:], src.Codes[from*int(src.Width):], int(src.Width), src.Base, divisors[src.Exponent])
	case v.Type.Kind == value.Float64:
		v.Floats = append(v.Floats, src.Floats[from:to]...)
	case src.Packed:
		start := len(v.Ints)
		v.Ints = slices.Grow(v.Ints, to-from)[:start+to-from]
		kernel.DecodeInts(v.Ints[start:], src.Codes[from*int(src.Width):], int(src.Width), src.Base)
	default:
		v.Ints = append(v.Ints, src.Ints[from:to]...)
	}
	start := v.Len
	v.grow(to - from)
	nulls := src.Nulls.Slice(from, to)
	if nulls != nil && v.Nulls == nil {
		v.Nulls = NewMask(v.Len)
	}
	for w, word := range nulls {
		if v.Nulls[start>>6+w] |= word << (start & 63); word>>(64-start&63) != 0 {
			v.Nulls[start>>6+w+1] |= word >> (64 - start&63)
		}
	}
}

func (v *Vector) appendEntry(data []byte) {
	if len(v.Offsets) == 0 {
		v.Offsets = append(v.Offsets, 0)
	}
	// Append would grow long data in small steps, and leave much more garbage.
	v.Data = append(reserve(v.Data, len(data), len(v.Data)), data...)
	v.Offsets = append(v.Offsets, uint32(len(v.Data)))
}

func (v *Vector) appendEntries(src *Vector, from, to int) {
	if src.Packed {
		var rows [512]int32
		for ; from < to; from += len(rows) {
			part := rows[:min(to-from, len(rows))]
			for i := range part {
				part[i] = int32(from + i)
			}
			v.appendPickedEntries(src, part)
		}
		return
	}
	if len(v.Offsets) == 0 {
		v.Offsets = append(v.Offsets, 0)
	}
	shift := uint32(len(v.Data)) - src.Offsets[from]
	v.Data = append(v.Data, src.Data[src.Offsets[from]:src.Offsets[to]]...)
	before := len(v.Offsets)
	if v.Offsets = append(v.Offsets, src.Offsets[from+1:to+1]...); shift != 0 {
		for i := range v.Offsets[before:] {
			v.Offsets[before+i] += shift
		}
	}
}

func (v *Vector) grow(rows int) {
	v.Len += rows
	for v.Nulls != nil && len(v.Nulls) < MaskWords(v.Len) {
		v.Nulls = append(v.Nulls, 0)
	}
}

func (v *Vector) setNull(i int) {
	if v.Nulls == nil {
		v.Nulls = NewMask(v.Len)
	}
	v.Nulls.Set(i)
}

// WithCapacity returns an empty plain vector with memory for a number of rows.
func WithCapacity(t value.Type, rows int) Vector {
	v := Vector{Type: t}
	v.Reserve(rows)
	return v
}

// Reserve allocates memory for more rows, not counting the data of strings. It doubles the capacity, so a vector that grows large is copied
// less often than by append.
func (v *Vector) Reserve(rows int) { v.reserve(rows, v.Len) }

// ReserveExactly is Reserve for a caller that plans the growth itself.
func (v *Vector) ReserveExactly(rows int) { v.reserve(rows, 0) }

func (v *Vector) reserve(rows, extra int) {
	switch {
	case v.Type.Kind.Variable():
		if v.Offsets = reserve(v.Offsets, rows+1, extra); v.Type.Kind == value.WideDecimal {
			v.Data = reserve(v.Data, value.WideBytes*rows, value.WideBytes*extra)
		}
	case v.Type.Kind == value.Float64:
		v.Floats = reserve(v.Floats, rows, extra)
	default:
		v.Ints = reserve(v.Ints, rows, extra)
	}
}

func reserve[T rawbytes.Number](s []T, more, extra int) []T {
	if len(s)+more <= cap(s) {
		return s
	}
	return append(make([]T, 0, len(s)+more+extra), s...)
}
