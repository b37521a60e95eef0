package main

import (
	"fmt"
	"math"

	. "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/gotypes"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// turnRows is the rows in one turn of a loop that takes no mask.
const turnRows = 32

func decodeKernels() {
	for _, width := range []int{1, 2, 4} {
		decodeInts(width)
		decodeFloats(width)
	}
}

// decodeFloats multiplies by the reciprocal, and corrects that once by its exact remainder, which gives the rounded quotient.
// See Brisebarre, Muller and Raina, "Accelerating Correctly Rounded Floating-Point Division when the Divisor Is Known in Advance".
func decodeFloats(width int) {
	kernel(fmt.Sprint("decodeFloats", 8*width), "(dst []float64, codes []byte, base int64, divisor float64)")
	toFloat, divisor := converter(spreadParameter("base", 8)), spreadFrom(address(Param("divisor")), 8)
	reciprocal := apply(VDIVPD, divisor, spreadConstant(math.Float64bits(1)))
	decode(width, func(code VecVirtual) VecVirtual {
		x := toFloat(code)
		quotient := apply(VMULPD, reciprocal, x)
		VFNMADD231PD(divisor, quotient, x)
		VFMADD231PD(reciprocal, x, quotient)
		return quotient
	})
}

// converter returns a way to make floats of base + code.
func converter(base VecVirtual) func(code VecVirtual) VecVirtual {
	if *wide {
		return func(code VecVirtual) VecVirtual {
			x := vector()
			VCVTQQ2PD(apply(VPADDQ, base, code), x)
			return x
		}
	}
	// Floats near 1.5 × 2^52 are one apart, so adding an integer to the bits of
	// that number adds it to its value. AVX2 has no other way to convert an int64.
	magic := spreadConstant(math.Float64bits(3 << 51))
	shifted := apply(VPADDQ, magic, base)
	return func(code VecVirtual) VecVirtual { return apply(VSUBPD, magic, apply(VPADDQ, shifted, code)) }
}

func decodeInts(width int) {
	kernel(fmt.Sprint("decodeInts", 8*width), "(dst []int64, codes []byte, base int64)")
	base := spreadParameter("base", 8)
	decode(width, func(code VecVirtual) VecVirtual { return apply(VPADDQ, base, code) })
}

func address(c gotypes.Component) Mem {
	resolved, err := c.Resolve()
	if err != nil {
		panic(err)
	}
	return resolved.Addr
}

func decode(width int, convert func(code VecVirtual) VecVirtual) {
	widen := map[int]instruction{1: VPMOVZXBQ, 2: VPMOVZXWQ, 4: VPMOVZXDQ}[width]
	dst, codes := walk("dst", 8*turnRows), walk("codes", width*turnRows)
	loop("dst", turnRows, func() {
		for line := 0; line < width*turnRows; line += 64 {
			PREFETCHT0(codes.Offset(prefetchBytes + line))
		}
		for row := 0; row < turnRows; row += registerBytes / 8 {
			code := vector()
			widen(codes.Offset(width*row), code)
			move(convert(code), dst.Offset(8*row))
		}
	}, dst, codes)
	finish()
}

func arithmeticKernels() {
	noteMagnitude := func(x, union VecVirtual) { VPOR(apply(vpxor, x, apply(VPCMPGTQ, x, zero())), union, union) }
	ints("add", VPADDQ, noteMagnitude)
	ints("subtract", VPSUBQ, noteMagnitude)
	ints("multiply", multiplyQuads, noteMagnitude)
	floatKernels()
}

func floatKernels() {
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

// ints takes a way to add to union the bits in which x differs from its sign.
func ints(name string, op instruction, noteMagnitude func(x, union VecVirtual)) {
	kernel(name+"Ints", "(dst, a, b []int64) (bitsA, bitsB uint64)")
	bitsA, bitsB := zero(), zero()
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
			move(compute(load(a.Offset(at)), load(b.Offset(at))), dst.Offset(at))
		}
	}, dst, a, b)
}
