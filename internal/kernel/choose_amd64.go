//go:build !purego

package kernel

import "golang.org/x/sys/cpu"

func choose() *set {
	if !cpu.X86.HasAVX2 {
		return &portable
	}
	return &set{
		name:       "AVX2",
		keep:       [...]func([]uint64, []byte, uint64, uint64){1: keep8AVX2, 2: keep16AVX2, 4: keep32AVX2, 8: keep64AVX2},
		keepFloats: keepFloatsAVX2,
		and:        andAVX2,
		andNot:     andNotAVX2,
		or:         orAVX2,
		sumCodes:   [...]func([]uint64, []byte) uint64{1: sum8AVX2, 2: sum16AVX2, 4: sum32AVX2},
		sumInts:    sumIntsAVX2,
		sumFloats:  sumFloatsAVX2,
		decodeInts: [...]func([]int64, []byte, int64){1: decodeInts8AVX2, 2: decodeInts16AVX2, 4: decodeInts32AVX2},
		decodeFloats: [...]func([]float64, []byte, int64, float64){
			1: decodeFloats8AVX2, 2: decodeFloats16AVX2, 4: decodeFloats32AVX2,
		},
		ints:   [...]func(dst, a, b []int64) (uint64, uint64){addIntsAVX2, subtractIntsAVX2, multiplyIntsAVX2},
		floats: [...]func(dst, a, b []float64){addFloatsAVX2, subtractFloatsAVX2, multiplyFloatsAVX2, divideFloatsAVX2},
	}
}
