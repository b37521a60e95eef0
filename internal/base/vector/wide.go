package vector

import (
	"encoding/binary"
	"math/bits"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// sharedWideOffsets serves all vectors from Widen that are no longer than a leaf.
var sharedWideOffsets = wideOffsets(1 << 14)

func wideOffsets(rows int) []uint32 {
	offsets := make([]uint32, rows+1)
	for i := range offsets {
		offsets[i] = uint32(i * value.WideBytes)
	}
	return offsets
}

// Widen returns unscaled numbers as wide decimals of type t, in space, which has two words for each. The vector must not be appended to.
func Widen(t value.Type, unscaled []int64, nulls Mask, space []uint64) Vector {
	rows := len(unscaled)
	v := Vector{Type: t, Len: rows, Nulls: nulls, Data: rawbytes.Of(space[:2*rows])}
	if rows < len(sharedWideOffsets) {
		v.Offsets = sharedWideOffsets[: rows+1 : rows+1]
	} else {
		v.Offsets = wideOffsets(rows)
	}
	for i, n := range unscaled {
		// These are the bytes of kernel.Int128.AppendSortable.
		*(*[2]uint64)(space[2*i:]) = [2]uint64{uint64(n>>63) ^ 0x80, bits.ReverseBytes64(uint64(n))}
	}
	return v
}

// Narrow is the inverse of Widen. It reports false unless each row that is not NULL fits an int64.
func Narrow(unscaled []int64, v *Vector) bool {
	for i := range unscaled {
		unscaled[i] = 0
		// A row that is masked out may have no number.
		if len(v.Bytes(i)) != value.WideBytes || v.IsNull(i) {
			continue
		}
		var fits bool
		if unscaled[i], fits = v.Unscaled(i); !fits {
			return false
		}
	}
	return true
}

// Unscaled returns the number in row i of a vector of wide decimals, and whether that fits an int64. The row must not be NULL.
func (v *Vector) Unscaled(i int) (n int64, fits bool) {
	data := v.Bytes(i)[:value.WideBytes]
	n = int64(binary.BigEndian.Uint64(data[8:]))
	return n, binary.LittleEndian.Uint64(data) == uint64(n>>63)^0x80
}
