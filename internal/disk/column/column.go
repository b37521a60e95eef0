// Package column encodes one column of a leaf, as a chunk that a vector can use without decoding it: a point read takes one value, and a
// kernel runs on the codes.
//
//	u8 flags (1 packed, 2 has NULLs) | u8 width | u8 exponent | u8 zero | u32 max code | i64 base
//	the NULL mask, if it has NULLs
//	packed:          a code for each row, padded to 8 bytes
//	plain numbers:   8 bytes for each row
//	strings, bytes:  u32 offsets and the data, of each row, or if packed of each code
//
// [vector.Vector] says what a code stands for.
package column

import (
	"math"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

const (
	flagPacked = 1 << iota
	flagNulls
)

// maxExponent is the most decimal places of a packed float.
const maxExponent = 15

// Decode returns a vector that refers to chunk, which must be aligned to 8 bytes.
func Decode(t value.Type, rows int, chunk []byte) (vector.Vector, error) {
	r := codec.NewReader(chunk)
	flags := r.Byte()
	v := vector.Vector{Type: t, Len: rows, Packed: flags&flagPacked != 0, Width: r.Byte(), Exponent: r.Byte()}
	r.Byte()
	v.MaxCode, v.Base = r.Uint32(), int64(r.Uint64())
	if flags&flagNulls != 0 {
		v.Nulls = DecodeMask(&r, rows)
	}
	entries := rows
	if v.Packed {
		entries = int(v.MaxCode) + 1
		if codes := r.Take(rawbytes.Padded(rows * int(v.Width))); r.Err() == nil {
			v.Codes = codes[:rows*int(v.Width)]
		}
	}
	switch {
	case t.Kind.Variable():
		v.Offsets = rawbytes.As[uint32](r.Take(4 * (entries + 1)))
		v.Data = r.Take(r.Len())
	case v.Packed:
	case t.Kind == value.Float64:
		v.Floats = rawbytes.As[float64](r.Take(8 * rows))
	default:
		v.Ints = rawbytes.As[int64](r.Take(8 * rows))
	}
	if rows <= 0 || r.Err() != nil || r.Len() > 0 || !wellFormed(&v) {
		return vector.Vector{}, codec.ErrMalformed
	}
	return v, nil
}

// DecodeMask reads a mask over a number of rows, without copying it.
func DecodeMask(r *codec.Reader, rows int) vector.Mask {
	m := vector.Mask(rawbytes.As[uint64](r.Take(8 * vector.MaskWords(rows))))
	if m.Next(rows) >= 0 {
		r.Fail()
	}
	return m
}

// wellFormed checks what readers of a vector rely on to stay in bounds.
func wellFormed(v *vector.Vector) bool {
	if v.Type.Kind.Variable() && (!slices.IsSorted(v.Offsets) || int(v.Offsets[len(v.Offsets)-1]) != len(v.Data)) {
		return false
	}
	if v.Exponent > maxExponent || v.Base > math.MaxInt64-int64(v.MaxCode) {
		return false
	}
	switch {
	case !v.Packed || v.Width == 0:
		return true
	case v.Width == 1:
		return uint32(slices.Max(v.Codes)) <= v.MaxCode
	case v.Width == 2:
		return uint32(slices.Max(rawbytes.As[uint16](v.Codes))) <= v.MaxCode
	default:
		return v.Width == 4 && slices.Max(rawbytes.As[uint32](v.Codes)) <= v.MaxCode
	}
}
