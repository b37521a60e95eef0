package stripe

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// The first byte of a piece of a column that has NULLs.
const (
	noNulls = iota
	onlyNulls
	someNulls
)

// appendNulls appends the NULLs of a stripe, which starts at a whole byte of the mask or lies within one.
func appendNulls(dst []byte, nulls vector.Mask, from, to int) []byte {
	switch {
	case !nulls.AnyIn(from, to):
		return append(dst, noNulls)
	case nulls[:vector.MaskWords(to)].RunEnd(from) >= to:
		return append(dst, onlyNulls)
	case to-from < 8:
		return append(dst, someNulls, rawbytes.Of(nulls)[from/8]>>(from%8)&(1<<(to-from)-1))
	default:
		return append(append(dst, someNulls), rawbytes.Of(nulls)[from/8:(to+7)/8]...)
	}
}

// readNulls takes the NULLs off the front of each piece.
func (r *Reader) readNulls(v *vector.Vector, d *description) bool {
	if d.flags&(flagNulls|flagAllNull) == 0 {
		return true
	}
	mask := r.allocate(8 * vector.MaskWords(v.Len))
	clear(mask)
	if v.Nulls = rawbytes.As[uint64](mask); d.flags&flagNulls == 0 {
		v.Nulls.SetRange(0, v.Len)
		return true
	}
	for i, piece := range r.pieces {
		from, to := r.rowsOf(i)
		size := (to - from + 7) / 8
		switch {
		case len(piece) == 0 || piece[0] > someNulls || piece[0] == someNulls && len(piece) <= size:
			return false
		case piece[0] == onlyNulls:
			v.Nulls.SetRange(from, to)
		case piece[0] == someNulls && size == 1:
			mask[from/8] |= piece[1] << (from % 8)
			piece = piece[size:]
		case piece[0] == someNulls:
			copy(mask[from/8:], piece[1:1+size])
			piece = piece[size:]
		}
		r.pieces[i] = piece[1:]
	}
	if !slices.ContainsFunc(v.Nulls, func(word uint64) bool { return word != 0 }) {
		v.Nulls = nil
	}
	return v.Nulls.Next(v.Len) < 0
}
