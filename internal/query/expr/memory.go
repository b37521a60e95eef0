package expr

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// The methods of this file allocate from a frame's memory. Their results are valid until its next Load.

// Plain decodes a vector of numbers. It returns a vector of strings unchanged.
func (f *Frame) Plain(v *vector.Vector) *vector.Vector {
	if !v.Packed || v.Type.Kind.Variable() {
		return v
	}
	if plain := f.decoded[v]; plain != nil {
		return plain
	}
	plain := f.numbers(v.Type, v.Nulls)
	decode(bitsOf(plain), v, 0)
	if f.decoded == nil {
		f.decoded = map[*vector.Vector]*vector.Vector{}
	}
	f.decoded[v] = plain
	return plain
}

// decode fills dst with the numbers of a packed vector from some row on, as bitsOf has them.
func decode(dst []int64, v *vector.Vector, from int) {
	width := int(v.Width)
	if codes := v.Codes[from*width:]; v.Type.Kind == value.Float64 {
		kernel.DecodeFloats(asFloats(dst), codes, width, v.Base, float64(value.Pow10[v.Exponent]))
	} else {
		kernel.DecodeInts(dst, codes, width, v.Base)
	}
}

func asFloats(bits []int64) []float64 { return rawbytes.As[float64](rawbytes.Of(bits)) }

// Ranks returns integers that have the order of a vector of numbers: see value.FloatRank.
func (f *Frame) Ranks(v *vector.Vector) []int64 {
	if v = f.Plain(v); v.Type != floatType {
		return v.Ints
	}
	ranks := f.numbers(intType, nil).Ints
	for i := range ranks {
		ranks[i] = value.FloatRank(v.Floats[i])
	}
	return ranks
}

// Mask returns a copy of rows, or an empty mask for nil.
func (f *Frame) Mask(rows vector.Mask) vector.Mask {
	mask := f.words(vector.MaskWords(f.Len))
	clear(mask[copy(mask, rows):])
	return mask
}

// Without returns the rows that are not in nulls. It may be rows itself.
func (f *Frame) Without(rows, nulls vector.Mask) vector.Mask {
	if nulls != nil {
		rows = f.Mask(rows)
		kernel.AndNot(rows, nulls)
	}
	return rows
}

// either returns the union of two masks that may be nil. It may be one of them.
func (f *Frame) either(a, b vector.Mask) vector.Mask {
	if a == nil {
		return b
	}
	if b != nil {
		a = f.Mask(a)
		kernel.Or(a, b)
	}
	return a
}

// words returns n words with undefined contents.
func (f *Frame) words(n int) []uint64 {
	buffer := f.buffers.take()
	*buffer = slices.Grow((*buffer)[:0], max(n, 1))[:n]
	return *buffer
}

// bytes returns n aligned bytes with undefined contents.
func (f *Frame) bytes(n int) []byte { return rawbytes.Of(f.words(rawbytes.Padded(n) / 8))[:n] }

// list returns the rows of a mask. It is valid only until the next call, so the caller must have computed its arguments.
func (f *Frame) list(rows vector.Mask) []int32 {
	f.listed = kernel.Rows(f.listed, rows, rows.Count())
	return f.listed
}

// Zeros returns n zeros.
func Zeros[T int32 | uint32](f *Frame, n int) []T {
	words := f.words((n + 1) / 2)
	clear(words)
	return rawbytes.As[T](rawbytes.Of(words))[:n]
}

// empty returns a vector to append to.
func (f *Frame) empty(t value.Type) *vector.Vector {
	v := f.vectors.take()
	v.Type = t
	v.Reset()
	return v
}

// view returns a copy of v that shares its values.
func (f *Frame) view(v vector.Vector) *vector.Vector {
	copied := f.views.take()
	*copied = v
	return copied
}

// numbers returns a plain vector of a fixed-width type, for the caller to fill.
func (f *Frame) numbers(t value.Type, nulls vector.Mask) *vector.Vector {
	v := f.empty(t)
	v.Len, v.Nulls = f.Len, nulls
	if t.Kind == value.Float64 {
		v.Floats = slices.Grow(v.Floats, f.Len)[:f.Len]
	} else {
		v.Ints = slices.Grow(v.Ints, f.Len)[:f.Len]
	}
	return v
}

// bitsOf views a plain vector of numbers in the representation of value.Value.Int.
func bitsOf(v *vector.Vector) []int64 {
	if v.Type.Kind == value.Float64 {
		return rawbytes.As[int64](rawbytes.Of(v.Floats))
	}
	return v.Ints
}

// gather returns the rows of a column that Compact has kept, in the column's own encoding.
func (f *Frame) gather(src *vector.Vector) *vector.Vector {
	var dst *vector.Vector
	switch {
	case src.Packed:
		dst = f.view(*src)
		dst.Len, dst.Codes = f.Len, f.pick(src.Codes[:src.Len*int(src.Width)], int(src.Width))
	case src.Type.Kind.Variable():
		dst = f.empty(src.Type)
		dst.AppendRows(src, f.picker.Rows())
		return dst
	case src.Type.Kind == value.Float64:
		dst = f.view(vector.Vector{Type: src.Type, Len: f.Len, Floats: rawbytes.As[float64](f.pick(rawbytes.Of(src.Floats[:src.Len]), 8))})
	default:
		dst = f.view(vector.Vector{Type: src.Type, Len: f.Len, Ints: rawbytes.As[int64](f.pick(rawbytes.Of(src.Ints[:src.Len]), 8))})
	}
	if src.Nulls != nil {
		dst.Nulls = f.Mask(nil)
		for w, rows := 0, f.picker.Rows(); len(rows) > 0; w, rows = w+1, rows[min(64, len(rows)):] {
			var word uint64
			for i, row := range rows[:min(64, len(rows))] {
				word |= src.Nulls[row>>6] >> (row & 63) & 1 << (i & 63)
			}
			dst.Nulls[w] = word
		}
	}
	return dst
}

// pick copies the kept rows out of values of a width, which may be zero.
func (f *Frame) pick(data []byte, width int) []byte {
	if width == 0 {
		return nil
	}
	picked := f.bytes(f.picker.BufferBytes(width))
	f.picker.Pick(picked, data, width)
	return picked[:f.Len*width]
}
