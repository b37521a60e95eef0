package kernel

import (
	"slices"
	"testing"
)

func TestKeepInBitmap(t *testing.T) {
	eachSample(t, func(s sample) {
		bitmap := make([]uint64, LeastBitmapWords+s.IntN(3)*s.IntN(500))
		for i := range bitmap {
			bitmap[i] = s.Uint64()
		}
		for _, width := range []int{1, 2, 4} {
			// The codes rise slowly, or are scattered, and some lie on either side of the bitmap.
			codes, data, step := make([]uint32, s.rows), []byte(nil), 1+s.IntN(1<<s.IntN(14))
			for i, code := 0, 0; i < s.rows; i++ {
				code = (code + s.IntN(step)) % min(1<<(8*width), 80*len(bitmap))
				codes[i] = uint32(code)
				for b := range width {
					data = append(data, byte(code>>(8*b)))
				}
			}
			offset := uint32(s.IntN(64*len(bitmap)) - 300)
			kept := agree(t, "KeepInBitmap", func() sample {
				mask := slices.Clone(s.mask)
				KeepInBitmap(mask, data, width, offset, bitmap)
				return sample{mask: mask}
			})
			for i, code := range codes {
				at := min(int(code+offset), 64*len(bitmap)-1)
				if kept.has(i) != (s.has(i) && bitmap[at/64]>>(at%64)&1 != 0) {
					t.Errorf("KeepInBitmap is wrong about the bit %d of %d", at, 64*len(bitmap))
				}
			}
		}
	})
}
