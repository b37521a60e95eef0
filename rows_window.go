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
	// leastWindowRows is the shortest run of rows that is worth decoding ahead.
	leastWindowRows = 8
)

// window has the decoded values of a run of rows, for those of the first columns that are Int64 or Float64 and have no NULLs. A getter is
// then one load and no call. The extra column is padding, so that a windowRow at any row lies within the window.
type window [windowColumns + 1]struct {
	ints   [windowRows]int64
	floats [windowRows]float64
}

// windowRow is a window seen from one of its rows: the same memory, shifted so that the row's values come first in each array.
type windowRow [windowColumns]struct {
	asInt   int64
	_       [windowRows - 1]int64
	asFloat float64
	_       [windowRows - 1]float64
}

func (w *window) row(at int) *windowRow {
	return rawbytes.From[windowRow](&w[0].ints[at&(windowRows-1)])
}

// columnSet has a bit for each column of a window.
type columnSet uint8

var (
	windowPool = sync.Pool{New: func() any { return new(window) }}
	// noWindow is a placeholder that is never written. Rows use it until a run is long enough for a window.
	noWindow = new(window)
)

// fill decodes the rows in [from, to), and returns the columns that it has decoded.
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
