package kernel

import "github.com/kivi-engine/kivi/internal/base/rawbytes"

// DecodeInts sets each of dst to base + its code. Codes are unsigned, of width
// 1, 2 or 4 bytes, or 0 if every code is 0.
func DecodeInts(dst []int64, codes []byte, width int, base int64) {
	if width == 0 {
		Fill(dst, base)
		return
	}
	n := whole(len(dst))
	active().decodeInts[width](dst[:n], codes[:n*width], base)
	portable.decodeInts[width](dst[n:], codes[n*width:], base)
}

// DecodeFloats sets each of dst to (base + its code) / divisor, which is a power of ten.
func DecodeFloats(dst []float64, codes []byte, width int, base int64, divisor float64) {
	if width == 0 {
		Fill(dst, float64(base)/divisor)
		return
	}
	n := whole(len(dst))
	if base < -1<<50 || base > 1<<50 {
		n = 0 // AVX2 converts only the integers that a float holds exactly.
	}
	active().decodeFloats[width](dst[:n], codes[:n*width], base, divisor)
	portable.decodeFloats[width](dst[n:], codes[n*width:], base, divisor)
}

// Fill sets each of dst to x.
func Fill[T rawbytes.Number](dst []T, x T) {
	if len(dst) == 0 {
		return
	}
	dst[0] = x
	for done := 1; done < len(dst); done *= 2 {
		copy(dst[done:], dst[:done])
	}
}

func decodeInts[T code](dst []int64, data []byte, base int64) {
	for i, c := range rawbytes.As[T](data)[:len(dst)] {
		dst[i] = base + int64(c)
	}
}

func decodeFloats[T code](dst []float64, data []byte, base int64, divisor float64) {
	for i, c := range rawbytes.As[T](data)[:len(dst)] {
		dst[i] = float64(base+int64(c)) / divisor
	}
}
