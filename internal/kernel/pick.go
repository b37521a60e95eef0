package kernel

import (
	"math/bits"
	"slices"

	"github.com/kivi-engine/kivi/internal/rawbytes"
)

const (
	// pickSlack is the bytes that a kernel may write after the last value that it picks.
	pickSlack = 4 * blockRows
	// With fewer than one row in sparseShare, it is faster to visit them than to pass over all.
	sparseShare = 16
)

// Rows returns the rows of mask in rising order, in the memory of dst if it is large enough.
func Rows(dst []int32, mask []uint64) []int32 {
	count := Count(mask)
	dst = slices.Grow(dst[:0], count+pickSlack/4)
	active().listRows(dst[:count+pickSlack/4], mask)
	return dst[:count]
}

// PickBytes returns the room that [Pick] needs.
func PickBytes(rows, width int) int { return rows*width + pickSlack }

// Pick copies the rows of mask to the start of dst, which is aligned. rows lists
// the same rows, and data holds values of width 1, 2, 4 or 8 bytes.
func Pick(dst, data []byte, width int, mask []uint64, rows []int32) {
	dst = dst[:PickBytes(len(rows), width)]
	if compress := active().compress[width]; compress != nil && len(rows)*sparseShare >= len(data)/width {
		n := whole(len(data) / width)
		compress(dst, mask[:n/blockRows], data[:n*width])
		done := len(rows) - Count(mask[n/blockRows:])
		dst, rows = dst[done*width:], rows[done:]
	}
	switch width {
	case 1:
		gather[uint8](dst, data, rows)
	case 2:
		gather[uint16](dst, data, rows)
	case 4:
		gather[uint32](dst, data, rows)
	default:
		gather[uint64](dst, data, rows)
	}
}

func gather[T code](dst, data []byte, rows []int32) {
	picked, values := rawbytes.As[T](dst)[:len(rows)], rawbytes.As[T](data)
	for i, row := range rows {
		picked[i] = values[row]
	}
}

func listRows(dst []int32, mask []uint64) {
	const run = 4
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
}
