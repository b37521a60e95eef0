package main

import (
	"fmt"
	"math/bits"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

const (
	listRowsSignature = "(dst []int32, mask []uint64)"
	compressSignature = "(dst []byte, mask []uint64, data []byte)"
)

// pickKernels works around AVX2's lack of a compress instruction: a table turns eight bits of a mask into a shuffle.
func pickKernels() {
	setBits := GLOBL("setBits", RODATA|NOPTR)
	for mask := range 256 {
		var positions uint64
		for n, rest := 0, uint8(mask); rest != 0; n, rest = n+1, rest&(rest-1) {
			positions |= uint64(bits.TrailingZeros8(rest)) << (8 * n)
		}
		DATA(8*mask, U64(positions))
	}
	listRowsByTable(setBits)

	compressByTable(setBits, 1, func() shuffle {
		return func(positions, from, to Mem) {
			x, order := XMM(), XMM()
			VMOVQ(from, x)
			VMOVQ(positions, order)
			VPSHUFB(order, x, x)
			VMOVQ(x, to)
		}
	})
	compressByTable(setBits, 2, func() shuffle {
		twice, second := spreadConstant(0x0202_0202_0202_0202), spreadConstant(0x0100_0100_0100_0100)
		return func(positions, from, to Mem) {
			x, order := XMM(), XMM()
			VPMOVZXBW(positions, order)
			VPMULLW(twice.AsX(), order, order)
			VPADDW(second.AsX(), order, order)
			VMOVDQU(from, x)
			VPSHUFB(order, x, x)
			VMOVDQU(x, to)
		}
	})
	compressByTable(setBits, 4, func() shuffle {
		return func(positions, from, to Mem) {
			order := YMM()
			VPMOVZXBD(positions, order)
			move(apply(VPERMD, from, order), to)
		}
	})
}

// shuffle moves some of eight values to the front. positions has a byte for each that it takes.
type shuffle func(positions, from, to Mem)

// eachEight runs body on each eight rows of a block, and moves dst past the values that count.
func eachEight(setBits Register, mask, dst Mem, width int, body func(row int, positions Mem)) {
	for row := 0; row < blockRows; row += 8 {
		eight := GP64()
		MOVBQZX(mask.Offset(row/8), eight)
		body(row, Mem{Base: setBits}.Idx(eight, 8))
		POPCNTQ(eight, eight)
		LEAQ(dst.Idx(eight, uint8(width)), dst.Base)
	}
}

func addressOf(data Mem) Register {
	r := GP64()
	LEAQ(data, r)
	return r
}

func compressByTable(setBits Mem, width int, prepare func() shuffle) {
	kernel(fmt.Sprint("compress", 8*width), compressSignature)
	dst, entries, pick := walk("dst", 0), addressOf(setBits), prepare()
	everyBlock("data", width, func(mask, block Mem) {
		eachEight(entries, mask, dst.Mem, width, func(row int, positions Mem) { pick(positions, block.Offset(row*width), dst.Mem) })
	})
	finish()
}

// listRowsByTable lists a block with few rows bit by bit. It writes some extra rows, which costs less than a loop whose end cannot be predicted.
func listRowsByTable(setBits Mem) {
	const few = 6
	kernel("listRows", listRowsSignature)
	dst, mask, entries, first := walk("dst", 0), walk("mask", 8), addressOf(setBits), GP64()
	step := spreadConstant(8<<32 | 8)
	XORQ(first, first)
	loop("mask", 1, func() {
		word, count := GP64(), GP64()
		MOVQ(mask.Mem, word)
		POPCNTQ(word, count)
		CMPQ(count, U8(few))
		JG(LabelRef("many"))
		for n := range few {
			row := GP64()
			TZCNTQ(word, row)
			ADDQ(first, row)
			MOVL(row.As32(), dst.Offset(4*n))
			BLSRQ(word, word)
		}
		LEAQ(dst.Idx(count, 4), dst.Base)
		JMP(LabelRef("listed"))

		Label("many")
		start := spread(first, 4)
		eachEight(entries, mask.Mem, dst.Mem, 4, func(_ int, positions Mem) {
			rows := YMM()
			VPMOVZXBD(positions, rows)
			move(apply(VPADDD, start, rows), dst.Mem)
			VPADDD(step, start, start)
		})
		Label("listed")
		ADDQ(U8(blockRows), first)
	}, mask)
	finish()
}
