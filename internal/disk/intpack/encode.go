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
	// The other forms decode several times more slowly than a frame, so they must save a fifth, and a bit for each value.
	const headerBits = 32
	p, n := profileOf(values), len(values)
	width := bitsBetween(p.low, p.high)
	best, least := form(0), n*width-max(n*width/5, n)-headerBits
	consider := func(f form, size int) {
		if f < below && size < least {
			best, least = f, size
		}
	}
	consider(formDeltas, n*bitsBetween(p.lowDelta, p.highDelta))
	consider(formRuns, n+p.runs*min(width, bitsBetween(p.lowDelta, p.highDelta)))
	var smallBits int
	if formSplit < below && least > n && isSkewed(values, p.low, width) {
		var size int
		smallBits, size = bestSplit(values, p.low, width)
		consider(formSplit, size)
	}
	switch best {
	case formDeltas:
		return appendDeltas(dst, values)
	case formRuns:
		return appendRuns(dst, values)
	case formSplit:
		return appendSplit(dst, values, p.low, smallBits)
	default:
		return appendFrame(dst, values, p.low, p.high)
	}
}

// isSkewed reports whether many values of a sample lie in the lowest quarter of the range.
func isSkewed(values []int64, low int64, width int) bool {
	const stride = 8
	small := 0
	for i := 0; i < len(values); i += stride {
		if bitsBetween(low, values[i]) <= width-2 {
			small++
		}
	}
	return 5*small*stride >= 2*len(values)
}

// bestSplit returns the bits of the small values for which a split is smallest, and that size in bits.
func bestSplit(values []int64, low int64, width int) (smallBits, size int) {
	var counts [65]int
	for _, v := range values {
		counts[bitsBetween(low, v)]++
	}
	small := 0
	size = math.MaxInt
	for own, count := range counts[:width] {
		small += count
		if total := len(values) + small*own + (len(values)-small)*width; total < size {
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
	var starts [MaxValues / 8]byte
	var runs [MaxValues]int64
	count, previous := 0, ^values[0]
	for i, v := range values {
		change := v ^ previous
		start := uint64(change|-change) >> 63
		starts[i/8] |= byte(start) << (i % 8)
		runs[count], count, previous = v, count+int(start), v
	}
	return appendBelow(append(append(dst, byte(formRuns)), starts[:(len(values)+7)/8]...), runs[:count], formRuns)
}

func appendSplit(dst []byte, values []int64, low int64, smallBits int) []byte {
	var isLarge [MaxValues / 8]byte
	var parts [2][MaxValues]int64
	var counts [2]int
	for i, v := range values {
		part := min(uint64(v-low)>>smallBits, 1)
		isLarge[i/8] |= byte(part) << (i % 8)
		parts[part][counts[part]] = v
		counts[part]++
	}
	dst = append(append(dst, byte(formSplit)), isLarge[:(len(values)+7)/8]...)
	for part, count := range counts {
		dst = appendFrame(dst, parts[part][:count], slices.Min(parts[part][:count]), slices.Max(parts[part][:count]))
	}
	return dst
}

// commonStep returns the greatest common divisor of the values' distances from low, which is 1 or more.
func commonStep(values []int64, low, high int64) uint64 {
	step := uint64(high - low)
	for i := 0; i < len(values) && step > 1; i++ {
		for rest := uint64(values[i]-low) % step; rest != 0; {
			step, rest = rest, step%rest
		}
	}
	return max(step, 1)
}

func appendFrame(dst []byte, values []int64, low, high int64) []byte {
	step := commonStep(values, low, high)
	width := kernel.PackedBits(bits.Len64(uint64(high-low) / step))
	if step == 1 {
		return appendPacked(binary.AppendVarint(append(dst, byte(width)), low), values, low, uint(width))
	}
	var steps [MaxValues]int64
	for i, v := range values {
		steps[i] = int64(uint64(v-low) / step)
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
