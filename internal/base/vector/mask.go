package vector

import (
	"iter"
	"math/bits"
)

// Mask is a set of rows: row i is bit i%64 of word i/64. The bits past the last row are zero.
type Mask []uint64

// MaskWords returns the length of a mask over so many rows.
func MaskWords(rows int) int { return (rows + 63) / 64 }

// NewMask returns an empty mask over so many rows.
func NewMask(rows int) Mask { return make(Mask, MaskWords(rows)) }

// Renew returns an empty mask over so many rows, in the memory of m if that is large enough.
func (m Mask) Renew(rows int) Mask { return append(m[:0], make(Mask, MaskWords(rows))...) }

// Has reports whether row i is in m.
func (m Mask) Has(i int) bool { return m[i>>6]&(1<<(i&63)) != 0 }

// Set adds row i.
func (m Mask) Set(i int) { m[i>>6] |= 1 << (i & 63) }

// Clear removes row i.
func (m Mask) Clear(i int) { m[i>>6] &^= 1 << (i & 63) }

// SetRange adds the rows from from, inclusive, to to, exclusive.
func (m Mask) SetRange(from, to int) {
	if from >= to {
		return
	}
	first, last := from>>6, (to-1)>>6
	head, tail := ^uint64(0)<<(from&63), ^uint64(0)>>(-to&63)
	if first == last {
		m[first] |= head & tail
		return
	}
	m[first], m[last] = m[first]|head, m[last]|tail
	for w := first + 1; w < last; w++ {
		m[w] = ^uint64(0)
	}
}

// Count returns the number of rows in m.
func (m Mask) Count() int {
	count := 0
	// The mask of a short read has a few rows of a whole leaf.
	for len(m) >= 4 && m[0]|m[1]|m[2]|m[3] == 0 {
		m = m[4:]
	}
	for n := len(m); n >= 4 && m[n-1]|m[n-2]|m[n-3]|m[n-4] == 0; n -= 4 {
		m = m[:n-4]
	}
	for _, word := range m {
		count += bits.OnesCount64(word)
	}
	return count
}

// Next returns the first row of m at or after from, or -1.
func (m Mask) Next(from int) int {
	for from>>6 < len(m) {
		if word := m[from>>6] >> (from & 63); word != 0 {
			return from + bits.TrailingZeros64(word)
		}
		from = (from | 63) + 1
	}
	return -1
}

// AnyIn reports whether m, which may be nil, has a row from from, inclusive, to to, exclusive.
func (m Mask) AnyIn(from, to int) bool {
	next := m[:min(MaskWords(to), len(m))].Next(from)
	return next >= 0 && next < to
}

// RunEnd returns the first row at or after from that m lacks.
func (m Mask) RunEnd(from int) int {
	for ; from>>6 < len(m); from = (from | 63) + 1 {
		if word := ^m[from>>6] >> (from & 63); word != 0 {
			return from + bits.TrailingZeros64(word)
		}
	}
	return from
}

// AppendRows appends the rows of m in rising order.
func (m Mask) AppendRows(rows []int32) []int32 {
	for w, word := range m {
		for ; word != 0; word &= word - 1 {
			rows = append(rows, int32(w<<6+bits.TrailingZeros64(word)))
		}
	}
	return rows
}

// Slice returns the rows of m from from, inclusive, to to, exclusive, as a new
// mask that starts at from. It returns nil if m has none of them.
func (m Mask) Slice(from, to int) Mask {
	if !m.AnyIn(from, to) {
		return nil
	}
	slice, shift := NewMask(to-from), from&63
	for w, word := range m[from>>6 : min(MaskWords(to), len(m))] {
		if w < len(slice) {
			slice[w] = word >> shift
		}
		if w > 0 && shift > 0 {
			slice[w-1] |= word << (64 - shift)
		}
	}
	slice[len(slice)-1] &= ^uint64(0) >> ((from - to) & 63)
	return slice
}

// All yields the rows of m in rising order.
func (m Mask) All() iter.Seq[int] {
	return func(yield func(int) bool) {
		for w, word := range m {
			for ; word != 0; word &= word - 1 {
				if !yield(w<<6 + bits.TrailingZeros64(word)) {
					return
				}
			}
		}
	}
}
