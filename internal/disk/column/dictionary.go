package column

import (
	"bytes"
	"encoding/binary"
	"hash/maphash"
	"math/bits"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/vector"
)

var seed = maphash.MakeSeed()

// dictionary finds the distinct strings of a column.
type dictionary struct {
	// table is open-addressed, and holds an entry's number plus one.
	table  []int32
	sorted []entry
	codeOf []int64
}

// entry is a distinct string: the row where it first occurs, and the number of distinct strings before that row.
type entry struct{ row, number int }

// build appends each row's code, unless more than half of the rows are distinct.
func (d *dictionary) build(codes []int64, v *vector.Vector, from, to int) ([]int64, bool) {
	size := 1 << bits.Len(uint(to-from))
	d.table, d.sorted = slices.Grow(d.table[:0], size)[:size], d.sorted[:0]
	clear(d.table)
	for row := from; row < to; row++ {
		if v.IsNull(row) {
			codes = append(codes, 0)
			continue
		}
		text := v.Entry(row)
		slot := int(maphash.Bytes(seed, text) & uint64(size-1))
		for d.table[slot] != 0 && !bytes.Equal(text, v.Entry(d.sorted[d.table[slot]-1].row)) {
			slot = (slot + 1) & (size - 1)
		}
		if d.table[slot] == 0 {
			if 2*len(d.sorted) >= to-from {
				return codes, false
			}
			d.sorted = append(d.sorted, entry{row, len(d.sorted)})
			d.table[slot] = int32(len(d.sorted))
		}
		codes = append(codes, int64(d.table[slot]-1))
	}
	if len(d.sorted) == 0 {
		return codes, true
	}
	slices.SortFunc(d.sorted, func(a, b entry) int { return bytes.Compare(v.Entry(a.row), v.Entry(b.row)) })
	d.codeOf = slices.Grow(d.codeOf[:0], len(d.sorted))[:len(d.sorted)]
	for code, e := range d.sorted {
		d.codeOf[e.number] = int64(code)
	}
	for i, number := range codes {
		codes[i] = d.codeOf[number]
	}
	return codes, true
}

// appendEntries appends the offsets and the data, and returns the data's length. A column of NULLs gets one empty entry.
func (d *dictionary) appendEntries(dst []byte, v *vector.Vector) ([]byte, int) {
	if len(d.sorted) == 0 {
		return binary.LittleEndian.AppendUint64(dst, 0), 0
	}
	end := 0
	dst = binary.LittleEndian.AppendUint32(dst, 0)
	for _, e := range d.sorted {
		end += len(v.Entry(e.row))
		dst = binary.LittleEndian.AppendUint32(dst, uint32(end))
	}
	for _, e := range d.sorted {
		dst = append(dst, v.Entry(e.row)...)
	}
	return dst, end
}
