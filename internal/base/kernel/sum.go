package kernel

import (
	"math/bits"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
)

// floatLanes is the number of running sums that a float sum is spread over.
const floatLanes = 32

// SumCodes adds up the rows of mask. codes holds fewer than 2^31 unsigned
// integers of width 1, 2 or 4 bytes.
func SumCodes(mask []uint64, codes []byte, width int) uint64 {
	n := whole(len(codes) / width)
	return active().sumCodes[width](mask[:n/blockRows], codes[:n*width]) +
		portable.sumCodes[width](mask[n/blockRows:], codes[n*width:])
}

// SumInts adds up the rows of mask exactly. There are fewer than 2^31 values.
func SumInts(mask []uint64, values []int64) Int128 {
	n := whole(len(values))
	wrapped, upper := active().sumInts(mask[:n/blockRows], values[:n])
	tailWrapped, tailUpper := sumInts(mask[n/blockRows:], values[n:])
	wrapped, upper = wrapped+tailWrapped, upper+tailUpper
	// The lower halves sum to less than 2^63, so wrapping lost nothing of them.
	return Product(upper, 1<<32).Add(Wide(wrapped - upper<<32))
}

// SumFloats adds up the rows of mask, in an order that depends only on their positions.
func SumFloats(mask []uint64, values []float64) float64 {
	n := whole(len(values))
	lanes := active().sumFloats(mask[:n/blockRows], values[:n])
	addToLanes(mask[n/blockRows:], values[n:], &lanes)
	var sum float64
	for _, lane := range lanes {
		sum += lane
	}
	return sum
}

func sumCodes[T code](mask []uint64, data []byte) (sum uint64) {
	codes := rawbytes.As[T](data)
	for w, word := range mask {
		for ; word != 0; word &= word - 1 {
			sum += uint64(codes[w*blockRows+bits.TrailingZeros64(word)])
		}
	}
	return sum
}

// sumInts returns the sum modulo 2^64, and the sum of the values' upper halves.
func sumInts(mask []uint64, values []int64) (wrapped, upper int64) {
	for w, word := range mask {
		for ; word != 0; word &= word - 1 {
			x := values[w*blockRows+bits.TrailingZeros64(word)]
			wrapped, upper = wrapped+x, upper+x>>32
		}
	}
	return wrapped, upper
}

func sumFloats(mask []uint64, values []float64) (lanes [floatLanes]float64) {
	addToLanes(mask, values, &lanes)
	return lanes
}

// addToLanes takes each block from its last row to its first, as the vector kernels do.
func addToLanes(mask []uint64, values []float64, lanes *[floatLanes]float64) {
	for w, word := range mask {
		for word = bits.Reverse64(word); word != 0; word &= word - 1 {
			i := blockRows - 1 - bits.TrailingZeros64(word)
			lanes[i&(floatLanes-1)] += values[w*blockRows+i]
		}
	}
}
