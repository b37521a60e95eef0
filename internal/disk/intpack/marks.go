package intpack

import (
	"math/bits"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
)

// Marks has a bit for each value of a sequence, and none beyond. It is stored in the shortest of three ways:
//
//	u8 count        | u8 position of each set bit
//	u8 64 + count   | u8 position of each clear bit
//	u8 128          | the bits
type Marks [MaxValues / 64]uint64

const listsClear, listsBits = 64, 128

// Count returns the number of set bits.
func (m *Marks) Count() (count int) {
	for _, word := range m {
		count += bits.OnesCount64(word)
	}
	return count
}

// invert flips the bits of n values.
func (m *Marks) invert(n int) {
	for w := 0; 64*w < n; w++ {
		m[w] ^= 1<<min(n-64*w, 64) - 1
	}
}

// marksBits returns the stored size of so many marks among n values.
func marksBits(count, n int) int { return 8 + min(8*count, 8*(n-count), n) }

// Append appends the marks of n values.
func (m Marks) Append(dst []byte, n int) []byte {
	switch count, size := m.Count(), (n+7)/8; {
	case count < size:
		dst = append(dst, byte(count))
	case n-count < size:
		dst = append(dst, byte(listsClear+n-count))
		m.invert(n)
	default:
		return append(append(dst, listsBits), rawbytes.Of(m[:])[:size]...)
	}
	for w, word := range m {
		for ; word != 0; word &= word - 1 {
			dst = append(dst, byte(64*w+bits.TrailingZeros64(word)))
		}
	}
	return dst
}

// Read is the inverse of Append. It returns the rest of src, and whether the marks are well formed.
func (m *Marks) Read(src []byte, n int) (rest []byte, ok bool) {
	if *m = (Marks{}); len(src) == 0 || src[0] > listsBits {
		return nil, false
	}
	kind, src := src[0], src[1:]
	if size := (n + 7) / 8; kind == listsBits {
		if len(src) < size || n%8 != 0 && src[size-1]>>(n%8) != 0 {
			return nil, false
		}
		return src[copy(rawbytes.Of(m[:]), src[:size]):], true
	}
	count := int(kind % listsClear)
	if len(src) < count {
		return nil, false
	}
	for _, at := range src[:count] {
		if int(at) >= n {
			return nil, false
		}
		m[at/64] |= 1 << (at % 64)
	}
	if kind >= listsClear {
		m.invert(n)
	}
	return src[count:], true
}
