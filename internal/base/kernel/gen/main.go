// Command gen writes the AVX2 kernels of package kernel, or the AVX-512 ones. Run it with go generate there.
//
// Every kernel is one loop over whole blocks. Operands are in Go's order: the
// destination comes last, and VPSUBQ(b, a, d) is d = a - b.
package main

import (
	"flag"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

const (
	blockRows = 64
	// prefetchBytes is how far ahead a kernel prefetches. A leaf's column ends about when the CPU's own prefetcher would start.
	prefetchBytes = 2048
	signBit       = 1 << 63
	// unordered is the comparison of floats that finds a NaN.
	unordered = 3
)

var wide = flag.Bool("avx512", false, "write the AVX-512 kernels")

// These depend on the instruction set.
var (
	suffix                    = "AVX2"
	registerBytes             = 32
	vector                    = YMM
	move          instruction = func(operands ...Op) { VMOVDQU(operands[0], operands[1]) }
)

// instruction is a vector instruction of two sources and a destination.
type instruction func(...Op)

// These few take exactly three operands in avo.
var vpand, vpandn, vpor, vpxor, vpsadbw = variadic(VPAND), variadic(VPANDN), variadic(VPOR), variadic(VPXOR), variadic(VPSADBW)

func variadic(op func(b, a, result Op)) instruction {
	return func(operands ...Op) { op(operands[0], operands[1], operands[2]) }
}

func main() {
	ConstraintExpr("!purego")
	if flag.Parse(); *wide {
		suffix, registerBytes, vector, move, vpor = "AVX512", 64, ZMM, VMOVDQU64, VPORQ
		avx512Kernels()
	} else {
		compareKernels()
		bitmapKernels()
		maskKernels()
		pickKernels()
		sumKernels()
		decodeKernels()
		arithmeticKernels()
		unpackKernels()
	}
	Generate()
}

func kernel(name, signature string) {
	TEXT(name+suffix, NOSPLIT, "func"+signature)
	Pragma("noescape")
}

func finish() {
	VZEROUPPER()
	RET()
}

// cursor walks a slice parameter, step bytes for each turn of the loop.
type cursor struct {
	Mem
	step int
}

func walk(parameter string, step int) cursor {
	return cursor{Mem{Base: Load(Param(parameter).Base(), GP64())}, step}
}

// loop runs body once for each perTurn elements of a slice parameter. The body
// may jump to "next".
func loop(parameter string, perTurn int, body func(), cursors ...cursor) {
	left := Load(Param(parameter).Len(), GP64())
	JMP(LabelRef("test"))
	Label("turn")
	body()
	Label("next")
	for _, c := range cursors {
		ADDQ(U32(c.step), c.Base)
	}
	Label("test")
	SUBQ(U32(perTurn), left)
	JGE(LabelRef("turn"))
}

// everyBlock runs body on each block of data.
func everyBlock(data string, width int, body func(mask, block Mem)) {
	mask, block := walk("mask", 8), walk(data, blockRows*width)
	loop("mask", 1, func() {
		for line := range width {
			PREFETCHT0(block.Offset(prefetchBytes + 64*line))
		}
		body(mask.Mem, block.Mem)
	}, mask, block)
}

// eachBlock runs body on each block of data in which the mask has a row.
func eachBlock(data string, width int, body func(mask, block Mem)) {
	everyBlock(data, width, func(mask, block Mem) {
		CMPQ(mask, U8(0))
		JE(LabelRef("next"))
		body(mask, block)
	})
}

// apply returns a new register that holds op of b and a.
func apply(op instruction, b, a Op) VecVirtual {
	result := vector()
	op(b, a, result)
	return result
}

func load(from Mem) VecVirtual {
	v := vector()
	move(from, v)
	return v
}

func zero() VecVirtual {
	v := vector()
	if *wide {
		VPXORQ(v, v, v)
	} else {
		VPXOR(v, v, v)
	}
	return v
}

var broadcasts = map[int]instruction{1: VPBROADCASTB, 2: VPBROADCASTW, 4: VPBROADCASTD, 8: VPBROADCASTQ}

// spread repeats the low width bytes of a general register across a vector.
func spread(r Register, width int) VecVirtual {
	v := vector()
	VMOVQ(r, v.AsX())
	broadcasts[width](v.AsX(), v)
	return v
}

func spreadParameter(name string, width int) VecVirtual {
	return spread(Load(Param(name), GP64()), width)
}

func spreadConstant(quad uint64) VecVirtual {
	r := GP64()
	MOVQ(U64(quad), r)
	return spread(r, 8)
}

// table loads a vector of constants, which it declares under name.
func table(name string, quads ...uint64) VecVirtual {
	data := GLOBL(name, RODATA|NOPTR)
	for i, quad := range quads {
		DATA(8*i, U64(quad))
	}
	return load(data)
}

// reduce folds the quadwords of v into a general register.
func reduce(op instruction, v VecVirtual) Register {
	half, result := XMM(), GP64()
	if *wide {
		upper := YMM()
		VEXTRACTI64X4(U8(1), v, upper)
		op(upper, v.AsY(), v.AsY())
		VEXTRACTI64X2(U8(1), v.AsY(), half)
	} else {
		VEXTRACTI128(U8(1), v, half)
	}
	op(half, v.AsX(), v.AsX())
	VPSHUFD(U8(0b01_00_11_10), v.AsX(), half)
	op(half, v.AsX(), half)
	VMOVQ(half, result)
	return result
}
