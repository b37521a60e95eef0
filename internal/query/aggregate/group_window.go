package aggregate

import "github.com/kivi-engine/kivi/internal/base/vector"

const (
	// maxSpan bounds the range of keys that an array serves.
	maxSpan = 1 << 22
	// spanPerRow keeps a few rows from paying for a large array.
	spanPerRow = 128
	// roomPerKey keeps the array, at 6 bytes a key with its margins, to a tenth of the memory at hand.
	roomPerKey = 64
)

// window is an array over a range of integer keys.
type window struct {
	// The group of key base + i is ids[i]. The sum may wrap around.
	base int64
	ids  []GroupID
	null GroupID
	// entered counts the groups that the array knows.
	entered int
	// mostSpan is maxSpan, or less where memory is short.
	mostSpan uint64

	// The keys so far, however they were assigned, came in so many rows, and lie within these bounds.
	rows            int
	least, greatest int64
}

func (t *Groups) assignByWindow(keys []*vector.Vector, rows vector.Mask) bool {
	w, v := &t.window, keys[0]
	if len(keys) > 1 || !v.Type.Kind.Integral() || w.span() > w.mostSpan {
		return false
	}
	if w.note(v, rows); w.span() > min(w.mostSpan, uint64(spanPerRow*w.rows)) {
		return false
	}
	w.catchUp(&t.keys.Columns[0])
	values := t.decode(v)
	// Reading all before looking at any lets the cache misses overlap.
	byKey, base, ids := w.ids, w.base, t.ids[:len(values)]
	for row, x := range values {
		ids[row] = byKey[min(uint64(x-base), uint64(len(byKey)-1))]
	}
	t.fresh = t.fresh[:0]
	for row := range t.unsettled(rows, v.Nulls).All() {
		id := &w.null
		if !v.IsNull(row) {
			id = &byKey[values[row]-base]
		}
		ids[row] = t.claim(id, row)
	}
	t.addFresh(keys)
	w.entered = t.End() - 1
	return true
}

func (w *window) span() uint64 {
	if w.least > w.greatest {
		return 0
	}
	return uint64(w.greatest - w.least)
}

// include widens the bounds to cover a key.
func (w *window) include(x int64) { w.least, w.greatest = min(w.least, x), max(w.greatest, x) }

// note widens the bounds to cover some rows.
func (w *window) note(v *vector.Vector, rows vector.Mask) {
	w.rows += v.Len
	if v.Packed {
		w.include(v.Base)
		w.include(v.Base + int64(v.LastCode()))
		return
	}
	least, greatest := w.least, w.greatest
	for row := range rows.All() {
		if !v.IsNull(row) {
			least, greatest = min(least, v.Ints[row]), max(greatest, v.Ints[row])
		}
	}
	w.least, w.greatest = least, greatest
}

// catchUp makes the array cover the bounds, and know every group.
func (w *window) catchUp(keys *vector.Vector) {
	size := uint64(len(w.ids))
	if size == 0 || w.least <= w.greatest && max(uint64(w.least-w.base), uint64(w.greatest-w.base)) >= size {
		// Keys often drift, so leave room on both sides.
		margin := int64(w.span()/4 + 1)
		w.base, w.ids, w.entered = w.least-margin, make([]GroupID, int64(w.span())+2*margin), 0
	}
	for id := w.entered + 1; id < keys.Len; id++ {
		if keys.IsNull(id) {
			w.null = GroupID(id)
		} else {
			w.ids[keys.Ints[id]-w.base] = GroupID(id)
		}
	}
}
