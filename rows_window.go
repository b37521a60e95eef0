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

// fill decodes the rows in [from, to), and returns the columns that it has decoded. Of the wide decimals, it decodes only those in numeric.
func (w *window) fill(columns []vector.Vector, from, to int, numeric columnSet) (ints, floats columnSet) {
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
		case numeric>>i&1 != 0 && w.fillWide(i, v, from, to):
			ints, floats = ints|1<<i, floats|1<<i
		}
	}
	return ints, floats
}

// fillWide decodes wide decimals into column i, unless it reports that one of them has too many digits.
func (w *window) fillWide(i int, v *vector.Vector, from, to int) bool {
	unit := float64(value.Pow10[v.Type.Scale])
	ints, floats := w[i].ints[:to-from], w[i].floats[:to-from]
	for at := range ints {
		n, fits := v.Unscaled(from + at)
		if !fits || !value.ExactAsFloat(n) {
			return false
		}
		// The quotient of two exact floats is never rounded up to a whole number.
		floats[at] = float64(n) / unit
		ints[at] = int64(floats[at])
	}
	return true
}
