//go:build !purego

package kernel

//go:noescape
func keep8NEON(mask []uint64, data []byte, low, span uint64)

//go:noescape
func keep16NEON(mask []uint64, data []byte, low, span uint64)

//go:noescape
func keep32NEON(mask []uint64, data []byte, low, span uint64)

//go:noescape
func keep64NEON(mask []uint64, data []byte, low, span uint64)

//go:noescape
func keepFloatsNEON(mask []uint64, values []float64, low, span uint64)

//go:noescape
func andNEON(dst, src []uint64)

//go:noescape
func andNotNEON(dst, src []uint64)

//go:noescape
func orNEON(dst, src []uint64)

//go:noescape
func sum8NEON(mask []uint64, codes []byte) uint64

//go:noescape
func sum16NEON(mask []uint64, codes []byte) uint64

//go:noescape
func sum32NEON(mask []uint64, codes []byte) uint64

//go:noescape
func sumIntsNEON(mask []uint64, values []int64) (wrapped, upper int64)

//go:noescape
func sumFloatsNEON(mask []uint64, values []float64) [floatLanes]float64

//go:noescape
func decodeInts8NEON(dst []int64, codes []byte, base int64)

//go:noescape
func decodeInts16NEON(dst []int64, codes []byte, base int64)

//go:noescape
func decodeInts32NEON(dst []int64, codes []byte, base int64)

//go:noescape
func decodeFloats8NEON(dst []float64, codes []byte, base int64, divisor float64)

//go:noescape
func decodeFloats16NEON(dst []float64, codes []byte, base int64, divisor float64)

//go:noescape
func decodeFloats32NEON(dst []float64, codes []byte, base int64, divisor float64)

//go:noescape
func unpack8NEON(dst, packed, shuffle []byte, shifts []uint32, bits int, base, step uint64)

//go:noescape
func unpack16NEON(dst, packed, shuffle []byte, shifts []uint32, bits int, base, step uint64)

//go:noescape
func unpack32NEON(dst, packed, shuffle []byte, shifts []uint32, bits int, base, step uint64)

//go:noescape
func unpack64NEON(dst, packed, shuffle []byte, shifts []uint32, bits int, base, step uint64)

//go:noescape
func addIntsNEON(dst, a, b []int64) (bitsA, bitsB uint64)

//go:noescape
func subtractIntsNEON(dst, a, b []int64) (bitsA, bitsB uint64)

//go:noescape
func addFloatsNEON(dst, a, b []float64)

//go:noescape
func subtractFloatsNEON(dst, a, b []float64)

//go:noescape
func multiplyFloatsNEON(dst, a, b []float64)

//go:noescape
func divideFloatsNEON(dst, a, b []float64)
