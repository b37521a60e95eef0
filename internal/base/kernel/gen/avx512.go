package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// AVX-512 has what the AVX2 kernels work around: unsigned comparisons that give
// bits, instructions that take a mask, and 64-bit products and conversions.

const lessOrEqual = 2

// lanes is the instructions for values of one width.
type lanes struct {
	subtract, compare, loadSome, compress instruction
	// moveBits moves one bit for each value of a register to or from a mask register.
	moveBits func(from, to Op)
}

var lanesOf = map[int]lanes{
	1: {VPSUBB, VPCMPUB, masked(VMOVDQU8_Z), masked(VPCOMPRESSB_Z), KMOVQ},
	2: {VPSUBW, VPCMPUW, masked(VMOVDQU16_Z), masked(VPCOMPRESSW_Z), KMOVD},
	4: {VPSUBD, VPCMPUD, masked(VMOVDQU32_Z), masked(VPCOMPRESSD_Z), KMOVW},
	8: {VPSUBQ, VPCMPUQ, masked(VMOVDQU64_Z), masked(VPCOMPRESSQ_Z), KMOVB},
}

// masked is variadic for an instruction of a source, a mask and a destination.
var masked = variadic

func avx512Kernels() {
	for _, width := range []int{1, 2, 4, 8} {
		kernel(fmt.Sprint("keep", 8*width), "(mask []uint64, data []byte, low, span uint64)")
		keepWide("data", width, load)
		compress(width)
	}
	keepFloatsWide()
	bitmapKernels()
	listRows()
	sumCodesWide()
	sumIntsWide()
	sumFloatsWide()
	decodeKernels()
	intsWide("add", VPADDQ)
	intsWide("subtract", VPSUBQ)
	intsWide("multiply", VPMULLQ)
	floatKernels()
	mixHashes()
}

// eachRegister runs body on each register's worth of a block, with its rows of the mask.
func eachRegister(mask, block Mem, width int, body func(rows Register, values Mem)) {
	for row := 0; row < blockRows; row += registerBytes / width {
		rows := K()
		lanesOf[width].moveBits(mask.Offset(row/8), rows)
		body(rows, block.Offset(row*width))
	}
}

// eachSelected gives add the values a register at a time, with zero for those not in the mask.
func eachSelected(data string, width int, add func(x VecVirtual)) {
	everyBlock(data, width, func(mask, block Mem) {
		eachRegister(mask, block, width, func(rows Register, values Mem) { add(apply(lanesOf[width].loadSome, values, rows)) })
	})
}

func keepWide(data string, width int, read func(Mem) VecVirtual) {
	l, low, span := lanesOf[width], spreadParameter("low", width), spreadParameter("span", width)
	blocks := eachBlock
	if width <= 2 {
		// A mispredicted branch on whether a block has rows costs more than comparing the block.
		blocks = everyBlock
	}
	blocks(data, width, func(mask, block Mem) {
		word := GP64()
		for row := 0; row < blockRows; row += registerBytes / width {
			inside, bits := K(), GP64()
			l.compare(U8(lessOrEqual), span, apply(l.subtract, low, read(block.Offset(row*width))), inside)
			if row == 0 {
				KMOVQ(inside, word)
				continue
			}
			KMOVQ(inside, bits)
			SHLQ(U8(row), bits)
			ORQ(bits, word)
		}
		ANDQ(word, mask)
	})
	finish()
}

func keepFloatsWide() {
	kernel("keepFloats", "(mask []uint64, values []float64, low, span uint64)")
	sign, greatest := spreadConstant(signBit), spreadConstant(signBit-1)
	keepWide("values", 8, func(from Mem) VecVirtual {
		x, negative, nan := load(from), K(), K()
		VPMOVQ2M(x, negative)
		VCMPPD(U8(unordered), x, x, nan)
		VPSUBQ(x, sign, negative, x)
		VMOVDQU64(greatest, nan, x)
		return x
	})
}

// appendSelected stores a whole register at dst, and moves dst past the values that count.
func appendSelected(dst Mem, width int, x VecVirtual, rows Register) {
	count := GP64()
	VMOVDQU64(apply(lanesOf[width].compress, x, rows), dst)
	KMOVQ(rows, count)
	POPCNTQ(count, count)
	LEAQ(dst.Idx(count, uint8(width)), dst.Base)
}

func compress(width int) {
	kernel(fmt.Sprint("compress", 8*width), compressSignature)
	dst := walk("dst", 0)
	everyBlock("data", width, func(mask, block Mem) {
		eachRegister(mask, block, width, func(rows Register, values Mem) { appendSelected(dst.Mem, width, load(values), rows) })
	})
	finish()
}

// listRows picks a block's rows as bytes, and widens as many as there are.
func listRows() {
	kernel("listRows", listRowsSignature)
	var eights []uint64
	for row := uint64(0); row < blockRows; row += 8 {
		eights = append(eights, 0x07060504_03020100+row*0x01010101_01010101)
	}
	inBlock, first, step := table("rowsOfBlock", eights...), zero(), spreadConstant(blockRows<<32|blockRows)
	dst, mask := walk("dst", 0), walk("mask", 8)
	loop("mask", 1, func() {
		rows, count := K(), GP64()
		KMOVQ(mask.Mem, rows)
		POPCNTQ(mask.Mem, count)
		picked := apply(lanesOf[1].compress, inBlock, rows)
		for at := 0; at < blockRows; at += 16 {
			part, numbers := XMM(), vector()
			VEXTRACTI32X4(U8(at/16), picked, part)
			VPMOVZXBD(part, numbers)
			move(apply(VPADDD, first, numbers), dst.Offset(4*at))
			if at == 0 {
				CMPQ(count, U8(16))
				JLE(LabelRef("listed"))
			}
		}
		Label("listed")
		LEAQ(dst.Idx(count, 4), dst.Base)
		VPADDD(step, first, first)
	}, mask)
	finish()
}

func sumCodesWide() {
	kernel("sum8", sumCodesSignature)
	none, sum := zero(), zero()
	eachSelected("codes", 1, func(x VecVirtual) { VPADDQ(apply(vpsadbw, none, x), sum, sum) })
	Store(reduce(VPADDQ, sum), ReturnIndex(0))
	finish()

	kernel("sum16", sumCodesSignature)
	lowWord, pairs := spreadConstant(0x0000FFFF_0000FFFF), newPairSum()
	eachSelected("codes", 2, func(x VecVirtual) { pairs.add(apply(VPADDD, apply(VPANDQ, lowWord, x), apply(VPSRLD, U8(16), x))) })
	pairs.store()

	kernel("sum32", sumCodesSignature)
	pairs = newPairSum()
	eachSelected("codes", 4, pairs.add)
	pairs.store()
}

func sumIntsWide() {
	kernel("sumInts", "(mask []uint64, values []int64) (wrapped, upper int64)")
	wrapped, upper := [2]VecVirtual{zero(), zero()}, [2]VecVirtual{zero(), zero()}
	// Each sum alternates between two registers, so that no addition waits for the one before.
	turn := 0
	eachSelected("values", 8, func(x VecVirtual) {
		VPADDQ(x, wrapped[turn], wrapped[turn])
		VPADDQ(apply(VPSRAQ, U8(32), x), upper[turn], upper[turn])
		turn ^= 1
	})
	Store(reduce(VPADDQ, apply(VPADDQ, wrapped[0], wrapped[1])), Return("wrapped"))
	Store(reduce(VPADDQ, apply(VPADDQ, upper[0], upper[1])), Return("upper"))
	finish()
}

func sumFloatsWide() {
	withFloatLanes(func(sumOf func(row int) VecVirtual) {
		everyBlock("values", 8, func(mask, block Mem) {
			for row := blockRows - 8; row >= 0; row -= 8 {
				rows := K()
				KMOVB(mask.Offset(row/8), rows)
				VADDPD(block.Offset(8*row), sumOf(row), rows, sumOf(row))
			}
		})
	})
}

func intsWide(name string, op instruction) {
	ints(name, op, func(x, union VecVirtual) {
		const firstOrOthersDiffer = 0xF6
		VPTERNLOGQ(U8(firstOrOthersDiffer), apply(VPSRAQ, U8(63), x), x, union)
	})
}

func mixHashes() {
	kernel("mixHashes", "(hashes, digests []uint64)")
	factor, hashes, digests := spreadConstant(0x9E3779B97F4A7C15), walk("hashes", 8*turnRows), walk("digests", 8*turnRows)
	loop("hashes", turnRows, func() {
		for at := 0; at < 8*turnRows; at += registerBytes {
			x := apply(VPXORQ, digests.Offset(at), load(hashes.Offset(at)))
			for range 2 {
				// Some processors wait for the old value of a product's destination.
				VPMULLQ(factor, x, x)
				VPXORQ(apply(VPSRLQ, U8(32), x), x, x)
			}
			move(x, hashes.Offset(at))
		}
	}, hashes, digests)
	finish()
}
