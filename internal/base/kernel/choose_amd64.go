//go:build !purego

package kernel

import "golang.org/x/sys/cpu"

func choose() []*set {
	switch x := &cpu.X86; {
	case !x.HasAVX2 || !x.HasFMA || !x.HasBMI1 || !x.HasBMI2 || !x.HasPOPCNT:
		return []*set{&portable}
	// VBMI2 also rules out the early processors that AVX-512 slows down.
	case x.HasAVX512F && x.HasAVX512BW && x.HasAVX512DQ && x.HasAVX512VL && x.HasAVX512VBMI2:
		return []*set{&portable, avx2(), avx512()}
	default:
		return []*set{&portable, avx2()}
	}
}

var unpackAVX2 = [...]func([]byte, []byte, []byte, []uint32, int, uint64, uint64){1: unpack8AVX2, 2: unpack16AVX2, 4: unpack32AVX2, 8: unpack64AVX2}

func avx2() *set {
	return &set{
		name:         "AVX2",
		keep:         [...]func([]uint64, []byte, uint64, uint64){1: keep8AVX2, 2: keep16AVX2, 4: keep32AVX2, 8: keep64AVX2},
		keepFloats:   keepFloatsAVX2,
		keepInBitmap: [...]func([]uint64, []byte, uint32, []uint64){1: keepInBitmap8AVX2, 2: keepInBitmap16AVX2, 4: keepInBitmap32AVX2},
		and:          andAVX2,
		andNot:       andNotAVX2,
		or:           orAVX2,
		listRows:     listRowsAVX2,
		compress:     [9]func([]byte, []uint64, []byte){1: compress8AVX2, 2: compress16AVX2, 4: compress32AVX2},
		sumCodes:     [...]func([]uint64, []byte) uint64{1: sum8AVX2, 2: sum16AVX2, 4: sum32AVX2},
		sumInts:      sumIntsAVX2,
		sumFloats:    sumFloatsAVX2,
		decodeInts:   [...]func([]int64, []byte, int64){1: decodeInts8AVX2, 2: decodeInts16AVX2, 4: decodeInts32AVX2},
		decodeFloats: [...]func([]float64, []byte, int64, float64){
			1: decodeFloats8AVX2, 2: decodeFloats16AVX2, 4: decodeFloats32AVX2,
		},
		unpack: unpackAVX2,
		ints:   [...]func(dst, a, b []int64) (uint64, uint64){addIntsAVX2, subtractIntsAVX2, multiplyIntsAVX2},
		floats: [...]func(dst, a, b []float64){addFloatsAVX2, subtractFloatsAVX2, multiplyFloatsAVX2, divideFloatsAVX2},
	}
}

func avx512() *set {
	return &set{
		name:         "AVX-512",
		keep:         [...]func([]uint64, []byte, uint64, uint64){1: keep8AVX512, 2: keep16AVX512, 4: keep32AVX512, 8: keep64AVX512},
		keepFloats:   keepFloatsAVX512,
		mixHashes:    mixHashesAVX512,
		keepInBitmap: [...]func([]uint64, []byte, uint32, []uint64){1: keepInBitmap8AVX512, 2: keepInBitmap16AVX512, 4: keepInBitmap32AVX512},
		and:          andAVX2,
		andNot:       andNotAVX2,
		or:           orAVX2,
		listRows:     listRowsAVX512,
		compress:     [...]func([]byte, []uint64, []byte){1: compress8AVX512, 2: compress16AVX512, 4: compress32AVX512, 8: compress64AVX512},
		sumCodes:     [...]func([]uint64, []byte) uint64{1: sum8AVX512, 2: sum16AVX512, 4: sum32AVX512},
		sumInts:      sumIntsAVX512,
		sumFloats:    sumFloatsAVX512,
		decodeInts:   [...]func([]int64, []byte, int64){1: decodeInts8AVX512, 2: decodeInts16AVX512, 4: decodeInts32AVX512},
		decodeFloats: [...]func([]float64, []byte, int64, float64){
			1: decodeFloats8AVX512, 2: decodeFloats16AVX512, 4: decodeFloats32AVX512,
		},
		unpack: unpackAVX2,
		ints:   [...]func(dst, a, b []int64) (uint64, uint64){addIntsAVX512, subtractIntsAVX512, multiplyIntsAVX512},
		floats: [...]func(dst, a, b []float64){addFloatsAVX512, subtractFloatsAVX512, multiplyFloatsAVX512, divideFloatsAVX512},
	}
}
