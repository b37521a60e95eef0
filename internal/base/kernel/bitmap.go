package kernel

import (
	"math/bits"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
)

// A bitmap for KeepInBitmap has from LeastBitmapWords words to MostBitmapBits bits.
const (
	LeastBitmapWords = 16
	MostBitmapBits   = 1 << 31
)

// KeepInBitmap narrows mask to the rows for which bitmap has the bit code + offset, modulo 2^32. A sum beyond the bitmap stands for its
// last bit. Codes have a width of 1, 2 or 4 bytes.
func KeepInBitmap(mask []uint64, codes []byte, width int, offset uint32, bitmap []uint64) {
	n := whole(len(codes) / width)
	keep := active().keepInBitmap[width]
	if _ = bitmap[LeastBitmapWords-1]; keep == nil {
		n = 0
	} else {
		keep(mask[:n/blockRows], codes[:n*width], offset, bitmap)
	}
	portable.keepInBitmap[width](mask[n/blockRows:], codes[n*width:], offset, bitmap)
}

func keepInBitmap[T code](mask []uint64, data []byte, offset uint32, bitmap []uint64) {
	codes, last := rawbytes.As[T](data), uint32(64*len(bitmap)-1)
	for w := 0; w*blockRows < len(codes); w++ {
		var kept uint64
		for word := mask[w]; word != 0; word &= word - 1 {
			bit := bits.TrailingZeros64(word)
			at := min(uint32(codes[w*blockRows+bit])+offset, last)
			kept |= bitmap[at>>6] >> (at & 63) & 1 << (bit & 63)
		}
		mask[w] = kept
	}
}
