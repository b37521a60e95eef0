package stripe

import (
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/intpack"
)

// appendNulls appends the NULLs of a stripe, which starts at a whole word of the mask or lies within one.
func appendNulls(dst []byte, nulls vector.Mask, from, to int) []byte {
	var marks intpack.Marks
	if copy(marks[:], nulls[from/64:vector.MaskWords(to)]); to-from < 64 {
		marks[0] = marks[0] >> (from % 64) & (1<<(to-from) - 1)
	}
	return marks.Append(dst, to-from)
}

// readNulls takes the NULLs off the front of each piece.
func (r *Reader) readNulls(v *vector.Vector, d *description) (ok bool) {
	if d.flags&(flagNulls|flagAllNull) == 0 {
		return true
	}
	v.Nulls = rawbytes.As[uint64](r.allocate(8 * vector.MaskWords(v.Len)))
	if clear(v.Nulls); d.flags&flagNulls == 0 {
		v.Nulls.SetRange(0, v.Len)
		return true
	}
	var marks intpack.Marks
	for i, piece := range r.pieces {
		from, to := r.rowsOf(i)
		if r.pieces[i], ok = marks.Read(piece, to-from); !ok {
			return false
		}
		for w, word := range marks[:vector.MaskWords(to-from)] {
			v.Nulls[from/64+w] |= word << (from % 64)
		}
	}
	if v.Nulls.Next(0) < 0 {
		v.Nulls = nil
	}
	return true
}
