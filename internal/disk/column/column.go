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
	"sync"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/kernel"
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
	return CodesInRange(v)
}

// CodesInRange reports whether every code of a vector stands for a value.
func CodesInRange(v *vector.Vector) bool {
	if v.Exponent > maxExponent || v.Base > math.MaxInt64-int64(v.MaxCode) {
		return false
	}
	switch v.Width {
	case 1, 2, 4:
		return !v.Packed || allAtMost(v.Codes, int(v.Width), v.MaxCode)
	default:
		return !v.Packed || v.Width == 0
	}
}

// allAtMost reports whether no code is above a limit. It uses a kernel, since the check would otherwise take as long as a query.
func allAtMost(codes []byte, width int, limit uint32) bool {
	greatest := uint64(1)<<(8*width) - 1
	if uint64(limit) >= greatest {
		return true
	}
	const step = 1 << 13
	buffer := maskBuffers.Get().(*[step / 64]uint64)
	defer maskBuffers.Put(buffer)
	for part := range slices.Chunk(codes, step*width) {
		above := vector.Mask(buffer[:0]).Renew(len(part) / width)
		above.SetRange(0, len(part)/width)
		if kernel.Keep(above, part, width, uint64(limit)+1, greatest); kernel.Any(above) {
			return false
		}
	}
	return true
}

var maskBuffers = sync.Pool{New: func() any { return new([1 << 7]uint64) }}
