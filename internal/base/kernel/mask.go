package kernel

// And narrows dst to the rows that src has too. As for [AndNot] and [Or], src is either as long as dst, or nil for no rows.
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
func combine(fast, fallback func(dst, src []uint64), dst, src []uint64) {
	if src == nil {
		return
	}
	n := len(dst) &^ 3
	fast(dst[:n], src[:n])
	fallback(dst[n:], src[n:])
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
