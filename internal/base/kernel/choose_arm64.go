//go:build !purego

package kernel

// choose needs no test of the processor, since Go requires NEON on arm64. NEON can't gather, compress, or multiply 64-bit integers, so
// the kernels that need those stay in pure Go.
func choose() []*set {
	neon := portable
	neon.name = "NEON"
	neon.keep = [...]func([]uint64, []byte, uint64, uint64){1: keep8NEON, 2: keep16NEON, 4: keep32NEON, 8: keep64NEON}
	neon.keepFloats = keepFloatsNEON
	neon.and, neon.andNot, neon.or = andNEON, andNotNEON, orNEON
	neon.sumCodes = [...]func([]uint64, []byte) uint64{1: sum8NEON, 2: sum16NEON, 4: sum32NEON}
	neon.sumInts, neon.sumFloats = sumIntsNEON, sumFloatsNEON
	neon.decodeInts = [...]func([]int64, []byte, int64){1: decodeInts8NEON, 2: decodeInts16NEON, 4: decodeInts32NEON}
	neon.decodeFloats = [...]func([]float64, []byte, int64, float64){1: decodeFloats8NEON, 2: decodeFloats16NEON, 4: decodeFloats32NEON}
	neon.unpack[1], neon.unpack[2], neon.unpack[4], neon.unpack[8] = unpack8NEON, unpack16NEON, unpack32NEON, unpack64NEON
	neon.ints[Add], neon.ints[Subtract] = addIntsNEON, subtractIntsNEON
	neon.floats = [...]func(dst, a, b []float64){addFloatsNEON, subtractFloatsNEON, multiplyFloatsNEON, divideFloatsNEON}
	return []*set{&portable, &neon}
}
