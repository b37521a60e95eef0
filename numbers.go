package kivi

import (
	"sync"

	"github.com/kivi-engine/kivi/internal/rawbytes"
	"github.com/kivi-engine/kivi/internal/value"
	"github.com/kivi-engine/kivi/internal/vector"
)

const (
	windowRows, windowColumns = 64, 8
	// leastWindowRows is the shortest run that repays the decoding.
	leastWindowRows = 8
)

// numbers has a row's first columns, where those are Int64 or Float64 and have no NULLs.
type numbers struct {
	ints   [windowColumns]int64
	floats [windowColumns]float64
}

// columnSet has a bit for each column of numbers.
type columnSet uint8

// window is the numbers of a run of rows. They are decoded ahead, a column at a time, so that a getter is one load and no call.
type window [windowRows]numbers

var (
	spareWindows = sync.Pool{New: func() any { return new(window) }}
	// noWindow is never written, and stands in until a run is long enough.
	noWindow  = new(window)
	zeroCodes [windowRows]uint8
)

// fill decodes the rows from one up to another, and returns the columns that it has taken.
func (w *window) fill(columns []vector.Vector, from, to int) (ints, floats columnSet) {
	for i := range min(len(columns), windowColumns) {
		v := &columns[i]
		switch {
		case v.Nulls != nil:
			continue
		case v.Type.Kind == value.Int64:
			ints |= 1 << i
		case v.Type.Kind == value.Float64:
			floats |= 1 << i
		default:
			continue
		}
		switch data, width := v.Slots(); width {
		case 0:
			decodeColumn(w, i, v, zeroCodes[:to-from])
		case 1:
			decodeColumn(w, i, v, data[from:to])
		case 2:
			decodeColumn(w, i, v, rawbytes.As[uint16](data)[from:to])
		case 4:
			decodeColumn(w, i, v, rawbytes.As[uint32](data)[from:to])
		default:
			w.copyColumn(i, v, from, to)
		}
	}
	return ints, floats
}

func decodeColumn[C uint8 | uint16 | uint32](w *window, column int, v *vector.Vector, codes []C) {
	rows, base, divisor := w[:len(codes)], v.Base, float64(value.Pow10[v.Exponent])
	if column &= windowColumns - 1; v.Type.Kind == value.Float64 {
		for at, code := range codes {
			rows[at].floats[column] = float64(base+int64(code)) / divisor
		}
		return
	}
	for at, code := range codes {
		rows[at].ints[column] = base + int64(code)
	}
}

func (w *window) copyColumn(column int, v *vector.Vector, from, to int) {
	if column &= windowColumns - 1; v.Type.Kind == value.Float64 {
		for at, x := range v.Floats[from:to] {
			w[at].floats[column] = x
		}
		return
	}
	for at, n := range v.Ints[from:to] {
		w[at].ints[column] = n
	}
}
