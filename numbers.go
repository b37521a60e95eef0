package kivi

import (
	"sync"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

const (
	windowRows, windowColumns = 128, 8
	// leastWindowRows is the shortest run that repays the decoding.
	leastWindowRows = 8
)

// window has the first columns of a run of rows, where those are Int64 or Float64 and have no NULLs.
// They are decoded ahead, so that a getter is one load and no call. The last is spare, so that a view from any row fits.
type window [windowColumns + 1]struct {
	ints   [windowRows]int64
	floats [windowRows]float64
}

// numbers is a window as it looks from one of its rows.
type numbers [windowColumns]struct {
	asInt   int64
	_       [windowRows - 1]int64
	asFloat float64
	_       [windowRows - 1]float64
}

func (w *window) row(at int) *numbers { return rawbytes.From[numbers](&w[0].ints[at&(windowRows-1)]) }

// columnSet has a bit for each column of a window.
type columnSet uint8

var (
	spareWindows = sync.Pool{New: func() any { return new(window) }}
	// noWindow is never written, and stands in until a run is long enough.
	noWindow = new(window)
)

// fill decodes the rows from one up to another, and returns the columns that it has taken.
func (w *window) fill(columns []vector.Vector, from, to int) (ints, floats columnSet) {
	for i := range min(len(columns), windowColumns) {
		v := &columns[i]
		if v.Nulls != nil {
			continue
		}
		switch width := int(v.Width); {
		case v.Type.Kind == value.Int64 && v.Packed:
			kernel.DecodeInts(w[i].ints[:to-from], v.Codes[from*width:], width, v.Base)
			ints |= 1 << i
		case v.Type.Kind == value.Int64:
			copy(w[i].ints[:], v.Ints[from:to])
			ints |= 1 << i
		case v.Type.Kind == value.Float64 && v.Packed:
			kernel.DecodeFloats(w[i].floats[:to-from], v.Codes[from*width:], width, v.Base, float64(value.Pow10[v.Exponent]))
			floats |= 1 << i
		case v.Type.Kind == value.Float64:
			copy(w[i].floats[:], v.Floats[from:to])
			floats |= 1 << i
		}
	}
	return ints, floats
}
