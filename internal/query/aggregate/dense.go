package aggregate

import "github.com/kivi-engine/kivi/internal/base/vector"

const (
	// maxSpan bounds the range of keys that an array serves.
	maxSpan = 1 << 22
	// spanPerRow keeps a few rows from paying for a large array.
	spanPerRow = 128
	// bytesPerArrayKey keeps the array, at 6 bytes a key with its margins, to a tenth of the available memory.
	bytesPerArrayKey = 64
)

// denseArray maps a range of integer keys to their groups.
type denseArray struct {
	// The group of key base + i is ids[i]. The sum may wrap around.
	base int64
	ids  []groupID
	null groupID
	// entered counts the groups that are in the array.
	entered int
	// mostSpan is maxSpan, or less if memory is short.
	mostSpan uint64

	// rows counts the rows that note has seen. least and greatest bound all keys so far, however they were assigned.
	rows            int
	least, greatest int64
}

func (t *Groups) assignByArray(keys []*vector.Vector, rows vector.Mask) bool {
	d, v := &t.dense, keys[0]
	if len(keys) > 1 || !v.Type.Kind.Integral() || d.span() > d.mostSpan {
		return false
	}
	if d.note(v, rows); d.span() > min(d.mostSpan, uint64(spanPerRow*d.rows)) {
		return false
	}
	d.catchUp(&t.keys.Columns[0])
	values := t.decode(v)
	// Loading all ids before testing any lets the cache misses overlap.
	byKey, base, ids := d.ids, d.base, t.ids[:len(values)]
	for row, x := range values {
		ids[row] = byKey[min(uint64(x-base), uint64(len(byKey)-1))]
	}
	for row := range t.unresolved(rows, v.Nulls).All() {
		id := &d.null
		if !v.IsNull(row) {
			id = &byKey[values[row]-base]
		}
		ids[row] = t.claim(id, row)
	}
	t.addClaimed(keys)
	d.entered = t.End() - 1
	return true
}

func (d *denseArray) span() uint64 {
	if d.least > d.greatest {
		return 0
	}
	return uint64(d.greatest - d.least)
}

// include widens the bounds to cover a key.
func (d *denseArray) include(x int64) { d.least, d.greatest = min(d.least, x), max(d.greatest, x) }

// note widens the bounds to cover some rows.
func (d *denseArray) note(v *vector.Vector, rows vector.Mask) {
	d.rows += v.Len
	if v.Packed {
		d.include(v.Base)
		d.include(v.Base + int64(v.LastCode()))
		return
	}
	least, greatest := d.least, d.greatest
	for row := range rows.All() {
		if !v.IsNull(row) {
			least, greatest = min(least, v.Ints[row]), max(greatest, v.Ints[row])
		}
	}
	d.least, d.greatest = least, greatest
}

// catchUp grows the array to cover the bounds, and enters the groups that it lacks.
func (d *denseArray) catchUp(keys *vector.Vector) {
	size := uint64(len(d.ids))
	if size == 0 || d.least <= d.greatest && max(uint64(d.least-d.base), uint64(d.greatest-d.base)) >= size {
		// Keys often drift, so leave a margin on both sides.
		margin := int64(d.span()/4 + 1)
		d.base, d.ids, d.entered = d.least-margin, make([]groupID, int64(d.span())+2*margin), 0
	}
	for id := d.entered + 1; id < keys.Len; id++ {
		if keys.IsNull(id) {
			d.null = groupID(id)
		} else {
			d.ids[keys.Ints[id]-d.base] = groupID(id)
		}
	}
}
