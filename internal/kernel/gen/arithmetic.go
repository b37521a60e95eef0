package main

import (
	"fmt"
	"math"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// turnRows is the rows in one turn of a loop that takes no mask.
const turnRows = 16

func decodeKernels() {
	for _, width := range []int{1, 2, 4} {
		kernel(fmt.Sprint("decodeInts", 8*width), "(dst []int64, codes []byte, base int64)")
		base := spreadParameter("base", 8)
		decode(width, func(code VecVirtual) VecVirtual { return apply(VPADDQ, base, code) })

		// Floats near 1.5 × 2^52 are one apart, so adding an integer to the bits of
		// that number adds it to its value. AVX2 has no other way to convert an int64.
		kernel(fmt.Sprint("decodeFloats", 8*width), "(dst []float64, codes []byte, base int64, divisor float64)")
		magic, divisor := spreadConstant(math.Float64bits(3<<51)), YMM()
		shifted := apply(VPADDQ, magic, spreadParameter("base", 8))
		VBROADCASTSD(parameterAddress("divisor"), divisor)
		decode(width, func(code VecVirtual) VecVirtual {
			return apply(VDIVPD, divisor, apply(VSUBPD, magic, apply(VPADDQ, shifted, code)))
		})
	}
}

func parameterAddress(name string) Mem {
	parameter, err := Param(name).Resolve()
	if err != nil {
		panic(err)
	}
	return parameter.Addr
}

func decode(width int, convert func(code VecVirtual) VecVirtual) {
	widen := map[int]instruction{1: VPMOVZXBQ, 2: VPMOVZXWQ, 4: VPMOVZXDQ}[width]
	dst, codes := walk("dst", 8*turnRows), walk("codes", width*turnRows)
	loop("dst", turnRows, func() {
		for row := 0; row < turnRows; row += 4 {
			code := YMM()
			widen(codes.Offset(width*row), code)
			VMOVDQU(convert(code), dst.Offset(8*row))
		}
	}, dst, codes)
	finish()
}

func arithmeticKernels() {
	ints("add", VPADDQ)
	ints("subtract", VPSUBQ)
	ints("multiply", multiplyQuads)
	floats("add", VADDPD)
	floats("subtract", VSUBPD)
	floats("multiply", VMULPD)
	floats("divide", VDIVPD)
}

// multiplyQuads builds the 64-bit product that AVX2 lacks from three of 32 bits.
func multiplyQuads(operands ...Op) {
	b, a, product := operands[0], operands[1], operands[2]
	upperByLower := func(x, y Op) Op { return apply(VPMULUDQ, y, apply(VPSRLQ, U8(32), x)) }
	cross := apply(VPADDQ, upperByLower(a, b), upperByLower(b, a))
	VPADDQ(apply(VPSLLQ, U8(32), cross), apply(VPMULUDQ, b, a), product)
}

func ints(name string, op instruction) {
	kernel(name+"Ints", "(dst, a, b []int64) (bitsA, bitsB uint64)")
	none, bitsA, bitsB := zero(), zero(), zero()
	noteMagnitude := func(x, union VecVirtual) { VPOR(apply(vpxor, x, apply(VPCMPGTQ, x, none)), union, union) }
	eachPair(func(a, b VecVirtual) VecVirtual {
		noteMagnitude(a, bitsA)
		noteMagnitude(b, bitsB)
		return apply(op, b, a)
	})
	Store(reduce(vpor, bitsA), Return("bitsA"))
	Store(reduce(vpor, bitsB), Return("bitsB"))
	finish()
}

func floats(name string, op instruction) {
	kernel(name+"Floats", "(dst, a, b []float64)")
	eachPair(func(a, b VecVirtual) VecVirtual { return apply(op, b, a) })
	finish()
}

func eachPair(compute func(a, b VecVirtual) VecVirtual) {
	dst, a, b := walk("dst", 8*turnRows), walk("a", 8*turnRows), walk("b", 8*turnRows)
	loop("dst", turnRows, func() {
		for at := 0; at < 8*turnRows; at += registerBytes {
			VMOVDQU(compute(load(a.Offset(at)), load(b.Offset(at))), dst.Offset(at))
		}
	}, dst, a, b)
}
