package vector

import (
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// Grow makes room for more rows with so many bytes of strings, in memory that queries reuse. Nothing else may refer to v's values.
func (v *Vector) Grow(rows, textBytes int) {
	switch {
	case v.Type.Kind.Variable():
		v.Offsets, v.Data = rawbytes.Grow(v.Offsets, rows+1), rawbytes.Grow(v.Data, textBytes)
	case v.Type.Kind == value.Float64:
		v.Floats = rawbytes.Grow(v.Floats, rows)
	default:
		v.Ints = rawbytes.Grow(v.Ints, rows)
	}
}

// Recycle empties v, and lets other vectors use its memory if it is plain. Nothing else may refer to its values.
func (v *Vector) Recycle() {
	if !v.Packed {
		rawbytes.Give(v.Ints)
		rawbytes.Give(v.Floats)
		rawbytes.Give(v.Offsets)
		rawbytes.Give(v.Data)
	}
	*v = Vector{Type: v.Type}
}

// Recycle recycles each column.
func (b *Batch) Recycle() {
	for i := range b.Columns {
		b.Columns[i].Recycle()
	}
}
