package column

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"hash/maphash"
	"math"
	"math/bits"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

var seed, multiplier = maphash.MakeSeed(), maphash.String(maphash.MakeSeed(), "") | 1

// dictionary finds the distinct strings of a column.
type dictionary struct {
	// table is open-addressed, and holds an entry's number plus one.
	table  []int32
	sorted []entry
	codeOf []int64
}

// entry is a distinct string: the row where it first occurs, and the number of distinct strings before that row.
type entry struct {
	row, number int
	// head has the first eight bytes, big-endian and padded with zeros. It decides most comparisons.
	head   uint64
	length int
}

// headAt returns the head of the string of some length that data starts with.
func headAt(data []byte, length int) uint64 {
	if len(data) < 8 {
		return key.Head(data[:length])
	}
	return binary.BigEndian.Uint64(data) &^ (math.MaxUint64 >> (8 * uint(length)))
}

// tooMany reports whether to give up at one more distinct string, when so many of all rows have been seen. A dictionary may have half as many
// entries as rows. Long strings may have three quarters, if the repeats so far promise that.
func (d *dictionary) tooMany(seen, rows int, long bool) bool {
	entries := len(d.sorted)
	return 2*entries >= rows && (!long || 4*entries >= 3*rows || 8*entries > 7*seen)
}

// build appends each row's code, unless too many rows are distinct.
func (d *dictionary) build(codes []int64, v *vector.Vector, from, to int) ([]int64, bool) {
	slotBits := bits.Len(uint(to - from))
	size := 1 << slotBits
	d.table, d.sorted = slices.Grow(d.table[:0], size)[:size], d.sorted[:0]
	clear(d.table)
	const longBytes = 24
	long := int(v.Offsets[to]-v.Offsets[from]) >= longBytes*(to-from)
	for row := from; row < to; row++ {
		if v.IsNull(row) {
			codes = append(codes, 0)
			continue
		}
		start, end := v.Offsets[row], v.Offsets[row+1]
		length := int(end - start)
		head := headAt(v.Data[start:], length)
		hash := head * multiplier
		if length > 8 {
			hash = maphash.Bytes(seed, v.Data[start:end])
		}
		slot := int((hash ^ hash>>32) * multiplier >> (64 - slotBits))
		for ; d.table[slot] != 0; slot = (slot + 1) & (size - 1) {
			if e := &d.sorted[d.table[slot]-1]; e.head == head && e.length == length && (length <= 8 || bytes.Equal(v.Data[start:end], v.Entry(e.row))) {
				break
			}
		}
		if d.table[slot] == 0 {
			if d.tooMany(row-from, to-from, long) {
				return codes, false
			}
			d.sorted = append(d.sorted, entry{row, len(d.sorted), head, length})
			d.table[slot] = int32(len(d.sorted))
		}
		codes = append(codes, int64(d.table[slot]-1))
	}
	if len(d.sorted) == 0 {
		return codes, true
	}
	slices.SortFunc(d.sorted, func(a, b entry) int {
		if a.head != b.head {
			return cmp.Compare(a.head, b.head)
		}
		return bytes.Compare(v.Entry(a.row), v.Entry(b.row))
	})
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
