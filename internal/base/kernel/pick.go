package kernel

import (
	"math/bits"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
)

const (
	// pickSlack is the bytes that a kernel may write after the last value that it picks.
	pickSlack = 4 * blockRows
	// If a mask has fewer than one row in sparseShare, gathering those rows is faster than compressing the whole column.
	sparseShare = 16
)

// Rows returns the count rows of mask in rising order, in the memory of dst if it is large enough.
func Rows(dst []int32, mask []uint64, count int) []int32 {
	dst = slices.Grow(dst[:0], count+pickSlack/4)
	active().listRows(dst[:count+pickSlack/4], mask)
	return dst[:count]
}

// Picker copies the same rows out of several columns. It builds a list of the row numbers only when that is needed.
type Picker struct {
	mask  []uint64
	count int
	// rows is empty until they are listed.
	rows []int32
}

// Reset makes p pick the count rows of mask, which must not change meanwhile.
func (p *Picker) Reset(mask []uint64, count int) { p.mask, p.count, p.rows = mask, count, p.rows[:0] }

// Rows returns the picked rows in rising order.
func (p *Picker) Rows() []int32 {
	if len(p.rows) != p.count {
		p.rows = Rows(p.rows, p.mask, p.count)
	}
	return p.rows
}

// BufferBytes returns the size that the destination of Pick must have.
func (p *Picker) BufferBytes(width int) int { return p.count*width + pickSlack }

// Pick copies the rows to the start of dst, which is aligned. data holds values of width 1, 2, 4 or 8 bytes.
func (p *Picker) Pick(dst, data []byte, width int) {
	dst = dst[:p.BufferBytes(width)]
	compress := active().compress[width]
	if compress == nil || p.count*sparseShare < len(data)/width {
		gatherAny(dst, data, width, p.Rows())
		return
	}
	n := whole(len(data) / width)
	compress(dst, p.mask[:n/blockRows], data[:n*width])
	var buffer [blockRows]int32
	rest := buffer[:0]
	for _, word := range p.mask[n/blockRows:] {
		for ; word != 0; word &= word - 1 {
			rest = append(rest, int32(n+bits.TrailingZeros64(word)))
		}
	}
	gatherAny(dst[(p.count-len(rest))*width:], data, width, rest)
}

func gatherAny(dst, data []byte, width int, rows []int32) {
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
		// Writing a few extra rows costs less than a loop whose end cannot be predicted.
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
