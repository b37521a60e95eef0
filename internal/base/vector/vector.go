// Package vector holds columns of values in memory. A leaf's columns are
// vectors over the leaf's own bytes, still encoded, so the same type serves
// point reads, kernels and results.
package vector

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// Vector is Len values of one type. It is immutable once shared.
//
// A plain vector keeps its values in Ints, in Floats, or in Offsets and Data.
// A packed vector keeps a small unsigned code for each row, which stands for:
//
//	integral kinds  Base + code
//	Float64         float64(Base + code) / 10^Exponent, never NaN, infinite or -0
//	String, Bytes   entry number code of Offsets and Data, which are sorted and distinct
//
// The slot of a NULL holds some valid value, which means nothing.
type Vector struct {
	Type value.Type
	Len  int
	// Nulls has a bit set for each NULL. It is nil, or covers Len rows.
	Nulls Mask

	Ints   []int64
	Floats []float64
	// Entry i is Data[Offsets[i]:Offsets[i+1]].
	Offsets []uint32
	Data    []byte

	Packed bool
	// Width is the bytes in a code: 1, 2 or 4, or 0 when every code is 0.
	Width    uint8
	Exponent uint8
	// MaxCode bounds every code, and Base + MaxCode does not overflow.
	MaxCode uint32
	Base    int64
	// Codes is little-endian and aligned for rawbytes.As.
	Codes []byte
}

// Repeat returns a vector of type t that has x in every row.
func Repeat(t value.Type, x value.Value, rows int) Vector {
	v := Vector{Type: t, Len: rows, Packed: true}
	switch {
	case t.Kind.Variable():
		v.Offsets, v.Data = []uint32{0, uint32(len(x.Data))}, x.Data
	case t.Kind != value.Float64:
		v.Base = x.Int
	case x.Int == value.OfFloat(float64(int32(x.Float()))).Int:
		v.Base = int64(x.Float())
	default:
		v.Packed, v.Floats = false, slices.Repeat([]float64{x.Float()}, rows)
	}
	if x.IsNull() {
		v.Nulls = NewMask(rows)
		v.Nulls.SetRange(0, rows)
	}
	return v
}

// AllNull returns a vector of NULLs.
func AllNull(t value.Type, rows int) Vector { return Repeat(t, value.Value{}, rows) }

// IsNull reports whether row i is NULL.
func (v *Vector) IsNull(i int) bool { return v.Nulls != nil && v.Nulls.Has(i) }

// Code returns the code of row i of a packed vector.
func (v *Vector) Code(i int) uint32 {
	switch codes := v.Codes; v.Width {
	case 0:
		return 0
	case 1:
		return uint32(codes[i])
	case 2:
		return uint32(codes[2*i]) | uint32(codes[2*i+1])<<8
	default:
		return binary.LittleEndian.Uint32(codes[4*i : 4*i+4])
	}
}

// Int returns row i of a vector of an integral kind.
func (v *Vector) Int(i int) int64 {
	if v.Packed {
		return v.Base + int64(v.Code(i))
	}
	return v.Ints[i]
}

// divisors has the power of ten for each Exponent.
var divisors = [...]float64{1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18}

// Float returns row i of a Float64 vector.
func (v *Vector) Float(i int) float64 {
	if v.Packed {
		return float64(v.Base+int64(v.Code(i))) / divisors[v.Exponent]
	}
	return v.Floats[i]
}

// Bytes returns a view of row i of a String or Bytes vector.
func (v *Vector) Bytes(i int) []byte {
	if v.Packed {
		i = int(v.Code(i))
	}
	return v.Entry(i)
}

// Entry returns a view of entry i of Offsets and Data.
func (v *Vector) Entry(i int) []byte {
	return v.Data[v.Offsets[i]:v.Offsets[i+1]:v.Offsets[i+1]]
}

// Value returns row i. Its Data is a view of the vector.
func (v *Vector) Value(i int) value.Value {
	switch {
	case v.IsNull(i):
		return value.Value{}
	case v.Type.Kind.Variable():
		return value.Value{Type: v.Type, Data: v.Bytes(i)}
	case v.Type.Kind == value.Float64:
		return value.Value{Type: v.Type, Int: int64(math.Float64bits(v.Float(i)))}
	default:
		return value.Value{Type: v.Type, Int: v.Int(i)}
	}
}

// Slice returns the rows from from, inclusive, to to, exclusive. It shares their values, and must not be appended to.
func (v *Vector) Slice(from, to int) Vector {
	part := Vector{Type: v.Type, Len: to - from, Nulls: v.Nulls.Slice(from, to)}
	switch nulls := part.Nulls; {
	case v.Packed:
		part = *v
		part.Len, part.Nulls, part.Codes = to-from, nulls, v.Codes[from*int(v.Width):to*int(v.Width)]
	case v.Type.Kind.Variable():
		start := v.Offsets[from]
		part.Offsets, part.Data = make([]uint32, to-from+1), v.Data[start:v.Offsets[to]:v.Offsets[to]]
		for i, offset := range v.Offsets[from : to+1] {
			part.Offsets[i] = offset - start
		}
	case v.Type.Kind == value.Float64:
		part.Floats = v.Floats[from:to:to]
	default:
		part.Ints = v.Ints[from:to:to]
	}
	return part
}

// Size returns the bytes that the values take.
func (v *Vector) Size() int {
	return 8*(len(v.Nulls)+len(v.Ints)+len(v.Floats)) + 4*len(v.Offsets) + len(v.Data) + len(v.Codes)
}

// LastCode returns the greatest code of a packed vector that stands for a value.
func (v *Vector) LastCode() uint32 {
	last := uint32(min(uint64(v.MaxCode), 1<<(8*v.Width)-1))
	if v.Type.Kind.Variable() {
		return min(last, uint32(max(len(v.Offsets)-2, 0)))
	}
	return last
}

// Decode returns the value that a code of a packed vector stands for. A greater
// code never stands for a lesser value.
func (v *Vector) Decode(code uint32) value.Value {
	switch {
	case v.Type.Kind.Variable():
		return value.Value{Type: v.Type, Data: v.Entry(int(code))}
	case v.Type.Kind == value.Float64:
		return value.OfFloat(float64(v.Base+int64(code)) / divisors[v.Exponent])
	default:
		return value.Value{Type: v.Type, Int: v.Base + int64(code)}
	}
}
