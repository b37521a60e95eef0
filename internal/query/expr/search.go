package expr

import (
	"bytes"
	"encoding/binary"
	"math/bits"

	"github.com/kivi-engine/kivi/internal/base/vector"
)

// longestNeedle bounds the work that index does for one position of a text.
const longestNeedle = 32

// index is bytes.Index for a needle that is not empty. It tests 16 positions at once for the needle's first and last bytes, which is
// faster in prose, where the first byte alone is common.
func index(text, needle []byte) int {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	i, far := 0, len(needle)-1
	first, last := uint64(needle[0])*ones, uint64(needle[far])*ones
	for ; far < longestNeedle && i+far+16 <= len(text); i += 16 {
		starts, ends := text[i:i+16], text[i+far:i+far+16]
		x := binary.LittleEndian.Uint64(starts) ^ first | (binary.LittleEndian.Uint64(ends) ^ last)
		y := binary.LittleEndian.Uint64(starts[8:]) ^ first | (binary.LittleEndian.Uint64(ends[8:]) ^ last)
		// Each zero byte sets a bit. So may a byte above it, which the comparison then rules out.
		for hits := (x-ones)&^x&highs>>1 | (y-ones)&^y&highs; hits != 0; hits &= hits - 1 {
			bit := bits.TrailingZeros64(hits)
			if at := i + bit>>3 + bit&1<<3; bytes.HasPrefix(text[at:], needle) {
				return i + bytes.Index(text[i:at+len(needle)], needle) // The hits are not in order.
			}
		}
	}
	if at := bytes.Index(text[i:], needle); at >= 0 {
		return i + at
	}
	return -1
}

// containing returns the rows of a plain vector in which needle may occur. It searches the strings of all rows as one text.
func (f *Frame) containing(v *vector.Vector, needle []byte) vector.Mask {
	found, offsets := f.Mask(nil), v.Offsets[:f.Len+1]
	for row := 0; row < f.Len; row++ {
		at := index(v.Data[offsets[row]:offsets[f.Len]], needle)
		if at < 0 {
			break
		}
		for start := offsets[row] + uint32(at); offsets[row+1] <= start; {
			row++
		}
		found.Set(row)
	}
	return found
}
