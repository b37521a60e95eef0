package intpack

import (
	"encoding/binary"
	"math"
	"math/bits"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
)

// Append appends a sequence of at least one value and at most MaxValues, in about its smallest form.
func Append(dst []byte, values []int64) []byte { return appendBelow(dst, values, anyForm) }

// profile is what the size of each form is estimated from.
type profile struct {
	low, high, lowDelta, highDelta int64
	runs                           int
}

func profileOf(values []int64) profile {
	previous := values[0]
	low, high, lowDelta, highDelta, runs := previous, previous, int64(math.MaxInt64), int64(math.MinInt64), 1
	for _, v := range values[1:] {
		delta := v - previous
		low, high, lowDelta, highDelta = min(low, v), max(high, v), min(lowDelta, delta), max(highDelta, delta)
		runs, previous = runs+int(uint64(delta|-delta)>>63), v
	}
	return profile{low, high, lowDelta, highDelta, runs}
}

func bitsBetween(low, high int64) int { return bits.Len64(uint64(high - low)) }

func appendBelow(dst []byte, values []int64, below form) []byte {
	const headerBits = 32
	p, n := profileOf(values), len(values)
	step := commonStep(values, p.low, p.high)
	width, deltaWidth := bitsBetween(p.low, p.high), bitsBetween(p.lowDelta, p.highDelta)
	frameBits := n * bits.Len64(uint64(p.high-p.low)/step)
	best, least := form(0), frameBits-headerBits
	// A form that decodes more slowly than a frame must save enough bits.
	consider := func(f form, size, saved int) {
		if f < below && size < least && size+saved < frameBits {
			best, least = f, size
		}
	}
	unstepped := n*width - frameBits
	consider(formDeltas, n*deltaWidth-unstepped, max(frameBits/5, n))
	consider(formRuns, marksBits(p.runs, n)+p.runs*min(width, deltaWidth), max(frameBits/5, n/2))
	var smallBits int
	if formPatched < below && least > n/2 && step == 1 && isSkewed(values, p.low, width) {
		var size int
		smallBits, size = bestPatching(values, p.low, width)
		consider(formPatched, size, n/2)
	}
	switch best {
	case formDeltas:
		return appendDeltas(dst, values)
	case formRuns:
		return appendRuns(dst, values)
	case formPatched:
		return appendPatched(dst, values, p.low, smallBits)
	default:
		return appendFrame(dst, values, p.low, p.high, step)
	}
}

// isSkewed reports whether most values of a sample lie in the lowest quarter of the range.
func isSkewed(values []int64, low int64, width int) bool {
	const stride = 8
	small := 0
	for i := 0; i < len(values); i += stride {
		if bitsBetween(low, values[i]) <= max(width-2, 0) {
			small++
		}
	}
	return 2*small*stride > len(values)
}

// bestPatching returns the number of low bits for which the patched form is smallest, and that size in bits.
func bestPatching(values []int64, low int64, width int) (smallBits, size int) {
	var counts [65]int
	for _, v := range values {
		counts[bitsBetween(low, v)]++
	}
	large := len(values)
	size = math.MaxInt
	for own, count := range counts[:width] {
		large -= count
		if total := marksBits(large, len(values)) + len(values)*kernel.PackedBits(own) + large*(width-own); total < size {
			smallBits, size = own, total
		}
	}
	return smallBits, size
}

func appendDeltas(dst []byte, values []int64) []byte {
	var deltas [MaxValues]int64
	for i, v := range values[1:] {
		deltas[i] = v - values[i]
	}
	return appendBelow(binary.AppendVarint(append(dst, byte(formDeltas)), values[0]), deltas[:len(values)-1], formDeltas)
}

func appendRuns(dst []byte, values []int64) []byte {
	var starts Marks
	var runs [MaxValues]int64
	count, previous := 0, ^values[0]
	for i, v := range values {
		change := v ^ previous
		start := uint64(change|-change) >> 63
		starts[i/64] |= start << (i % 64)
		runs[count], count, previous = v, count+int(start), v
	}
	return appendBelow(starts.Append(append(dst, byte(formRuns)), len(values)), runs[:count], formRuns)
}

func appendPatched(dst []byte, values []int64, low int64, smallBits int) []byte {
	var marks Marks
	var small, patches [MaxValues]int64
	count := 0
	for i, v := range values {
		patch := (v - low) >> smallBits << smallBits
		large := uint64(patch|-patch) >> 63
		marks[i/64] |= large << (i % 64)
		small[i], patches[count], count = v-patch, patch, count+int(large)
	}
	dst = appendFrame(marks.Append(append(dst, byte(formPatched)), len(values)), small[:len(values)], low, low+(1<<smallBits-1), 1)
	return appendBelow(dst, patches[:count], formPatched)
}

func appendFrame(dst []byte, values []int64, low, high int64, step uint64) []byte {
	width := kernel.PackedBits(bits.Len64(uint64(high-low) / step))
	if step == 1 {
		return appendPacked(binary.AppendVarint(append(dst, byte(width)), low), values, low, uint(width))
	}
	var steps [MaxValues]int64
	d := newDivisor(step)
	for i, v := range values {
		steps[i] = int64(d.quotient(uint64(v - low)))
	}
	dst = binary.AppendUvarint(binary.AppendVarint(append(dst, byte(width)|byte(hasStep)), low), step)
	return appendPacked(dst, steps[:len(values)], 0, uint(width))
}

func appendPacked(dst []byte, values []int64, low int64, width uint) []byte {
	if width == 0 {
		return dst
	}
	at, end := uint(len(dst)), len(dst)+(len(values)*int(width)+7)/8
	dst = slices.Grow(dst, end+8-len(dst))[:end+8]
	if width == 64 {
		for i, v := range values {
			binary.LittleEndian.PutUint64(dst[int(at)+8*i:], uint64(v-low))
		}
		return dst[:end]
	}
	// word has the bits that do not fill a byte yet.
	word, filled := uint64(0), uint(0)
	for _, v := range values {
		word, filled = word|uint64(v-low)<<(filled&7), filled+width
		binary.LittleEndian.PutUint64(dst[at:at+8], word)
		at, word, filled = at+filled/8, word>>(filled&56), filled&7
	}
	return dst[:end]
}
