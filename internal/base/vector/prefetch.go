package vector

import (
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// Slots returns the bytes that have a fixed width for each row: codes, numbers or offsets.
func (v *Vector) Slots() (data []byte, width int) {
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

// Prefetch starts to load row i. For a plain string that is only its offset. A column that its leaf has not read has no rows to load.
func (v *Vector) Prefetch(i int) {
	if data, width := v.Slots(); i*width < len(data) {
		rawbytes.Prefetch(&data[i*width])
	}
}

// PrefetchText starts to load the first bytes of row i, if that is a plain string.
func (v *Vector) PrefetchText(i int) {
	if !v.Packed && len(v.Data) > 0 {
		if text := v.Entry(i); len(text) > 0 {
			rawbytes.PrefetchRecord(&text[0])
		}
	}
}

// PrefetchRange starts to load some rows, but not the data of strings.
func (v *Vector) PrefetchRange(from, to int) {
	if data, width := v.Slots(); from*width < len(data) && from < to {
		rawbytes.PrefetchFrom(&data[from*width], (to-from)*width)
	}
}

// PrefetchPages starts to load one cache line of each memory page, since the TLB miss for a page takes longer than reading it.
func (v *Vector) PrefetchPages() {
	const pageBytes = 4096
	data, _ := v.Slots()
	for at := 0; at < len(data); at += pageBytes {
		rawbytes.Prefetch(&data[at])
	}
}
