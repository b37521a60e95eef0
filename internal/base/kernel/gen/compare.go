package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

func compareKernels() {
	keepCodes(1, VPSUBB, VPMINUB, VPCMPEQB)
	keepCodes(2, VPSUBW, VPMINUW, VPCMPEQW)
	keepCodes(4, VPSUBD, VPMINUD, VPCMPEQD)

	kernel("keep64", "(mask []uint64, data []byte, low, span uint64)")
	keepQuads("data", load)

	kernel("keepFloats", "(mask []uint64, values []float64, low, span uint64)")
	sign, greatest := spreadConstant(signBit), spreadConstant(signBit-1)
	keepQuads("values", func(from Mem) VecVirtual {
		x, rank, nan := load(from), YMM(), YMM()
		VBLENDVPD(x, apply(VPSUBQ, x, sign), x, rank)
		VCMPPD(U8(unordered), x, x, nan)
		VBLENDVPD(nan, greatest, rank, rank)
		return rank
	})
}

// keepCodes tests x - low <= span, unsigned, as min(x - low, span) == x - low.
func keepCodes(width int, subtract, least, equal instruction) {
	kernel(fmt.Sprint("keep", 8*width), "(mask []uint64, data []byte, low, span uint64)")
	low, span := spreadParameter("low", width), spreadParameter("span", width)
	inside := func(from Mem) VecVirtual {
		offset := apply(subtract, low, load(from))
		return apply(equal, offset, apply(least, span, offset))
	}
	eachBlock("data", width, func(mask, block Mem) {
		rowsAtOnce := 32
		if width == 4 {
			rowsAtOnce = 8
		}
		ANDQ(collectBits(rowsAtOnce, func(row int, bits Register) {
			from := block.Offset(row * width)
			switch width {
			case 1:
				VPMOVMSKB(inside(from), bits)
			case 2:
				// Packing interleaves the halves of its sources.
				packed := apply(VPACKSSWB, inside(from.Offset(registerBytes)), inside(from))
				VPERMQ(U8(0b11_01_10_00), packed, packed)
				VPMOVMSKB(packed, bits)
			default:
				VMOVMSKPS(inside(from), bits)
			}
		}), mask)
	})
	finish()
}

// keepQuads has only a signed comparison to work with, so it flips both sides' signs.
func keepQuads(data string, read func(Mem) VecVirtual) {
	sign := spreadConstant(signBit)
	low, span := apply(vpxor, sign, spreadParameter("low", 8)), apply(vpxor, sign, spreadParameter("span", 8))
	eachBlock(data, 8, func(mask, block Mem) {
		outside := collectBits(4, func(row int, bits Register) {
			VMOVMSKPD(apply(VPCMPGTQ, span, apply(VPSUBQ, low, read(block.Offset(8*row)))), bits)
		})
		NOTQ(outside)
		ANDQ(outside, mask)
	})
	finish()
}

// collectBits builds a block's word from the bits that test gives for so many rows at once.
func collectBits(rowsAtOnce int, test func(row int, bits Register)) Register {
	word := GP64()
	test(0, word.As32())
	for row := rowsAtOnce; row < blockRows; row += rowsAtOnce {
		bits := GP64()
		test(row, bits.As32())
		SHLQ(U8(row), bits)
		ORQ(bits, word)
	}
	return word
}

func maskKernels() {
	combineMasks("and", vpand)
	combineMasks("andNot", vpandn)
	combineMasks("or", vpor)
}

func combineMasks(name string, op instruction) {
	kernel(name, "(dst, src []uint64)")
	dst, src := walk("dst", registerBytes), walk("src", registerBytes)
	loop("dst", 4, func() { VMOVDQU(apply(op, dst.Mem, load(src.Mem)), dst.Mem) }, dst, src)
	finish()
}
