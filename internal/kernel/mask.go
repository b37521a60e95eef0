package kernel

import (
	"math/bits"
	"slices"
)

// And narrows dst to the rows that src has too. src is nil, which stands for
// no rows, or as long as dst; so it is for [AndNot] and [Or].
func And(dst, src []uint64) {
	if src == nil {
		clear(dst)
	}
	combine(active().and, and, dst, src)
}

// AndNot removes the rows of src from dst.
func AndNot(dst, src []uint64) { combine(active().andNot, andNot, dst, src) }

// Or adds the rows of src to dst.
func Or(dst, src []uint64) { combine(active().or, or, dst, src) }

// combine gives the fast kernel the words that fill whole registers.
func combine(fast, twin func(dst, src []uint64), dst, src []uint64) {
	if src == nil {
		return
	}
	n := len(dst) &^ 3
	fast(dst[:n], src[:n])
	twin(dst[n:], src[n:])
}

// Any reports whether mask has a row.
func Any(mask []uint64) bool {
	for _, word := range mask {
		if word != 0 {
			return true
		}
	}
	return false
}

func and(dst, src []uint64) {
	for i := range dst {
		dst[i] &= src[i]
	}
}

func andNot(dst, src []uint64) {
	for i := range dst {
		dst[i] &^= src[i]
	}
}

func or(dst, src []uint64) {
	for i := range dst {
		dst[i] |= src[i]
	}
}

// Rows returns the rows of mask in rising order, in the memory of dst if it is large enough.
func Rows(dst []int32, mask []uint64) []int32 {
	const run = 4
	dst = slices.Grow(dst[:0], len(mask)*blockRows+run)[:len(mask)*blockRows+run]
	n := 0
	for w, word := range mask {
		// Writing a few too many costs less than a loop whose end can't be predicted.
		first, at := int32(w*blockRows), n
		for n += bits.OnesCount64(word); ; at += run {
			out := (*[run]int32)(dst[at:])
			out[0], word = first+int32(bits.TrailingZeros64(word)), word&(word-1)
			out[1], word = first+int32(bits.TrailingZeros64(word)), word&(word-1)
			out[2], word = first+int32(bits.TrailingZeros64(word)), word&(word-1)
			out[3], word = first+int32(bits.TrailingZeros64(word)), word&(word-1)
			if word == 0 {
				break
			}
		}
	}
	return dst[:n]
}
