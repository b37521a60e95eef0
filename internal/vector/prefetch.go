package vector

import (
	"github.com/kivi-engine/kivi/internal/rawbytes"
	"github.com/kivi-engine/kivi/internal/value"
)

// slots returns the bytes that have a fixed width for each row: codes, numbers or offsets.
func (v *Vector) slots() (data []byte, width int) {
	switch {
	case v.Packed:
		return v.Codes, int(v.Width)
	case v.Type.Kind.Variable():
		return rawbytes.Of(v.Offsets), 4
	case v.Type.Kind == value.Float64:
		return rawbytes.Of(v.Floats), 8
	default:
		return rawbytes.Of(v.Ints), 8
	}
}

// Prefetch starts to load row i. For a plain string that is its offset, and where it would be if all were as long.
func (v *Vector) Prefetch(i int) {
	if data, width := v.slots(); width > 0 {
		rawbytes.Prefetch(&data[i*width])
	}
	if !v.Packed && len(v.Data) > 0 {
		rawbytes.Prefetch(&v.Data[i*len(v.Data)/v.Len])
	}
}

// PrefetchRange starts to load some rows, but not the data of strings.
func (v *Vector) PrefetchRange(from, to int) {
	if data, width := v.slots(); width > 0 && from < to {
		rawbytes.PrefetchFrom(&data[from*width], (to-from)*width)
	}
}
