package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

const sumCodesSignature = "(mask []uint64, codes []byte) uint64"

func sumKernels() {
	sum8()
	sum16()
	sum32()
	sumInts()
	sumFloats()
}

// selected returns the codes at from, with zero for those whose own bit is not set in bits.
func selected(from Mem, bits, ownBit VecVirtual, equal instruction) VecVirtual {
	return apply(vpand, from, apply(equal, ownBit, apply(vpand, ownBit, bits)))
}

func spreadFrom(from Mem, width int) VecVirtual {
	v := vector()
	broadcasts[width](from, v)
	return v
}

func sum8() {
	kernel("sum8", sumCodesSignature)
	const eachByte = 0x0101010101010101
	ownByte := table("ownByte", 0, eachByte, 2*eachByte, 3*eachByte)
	ownBit, none, sum := spreadConstant(0x8040201008040201), zero(), zero()
	eachBlock("codes", 1, func(mask, block Mem) {
		for row := 0; row < blockRows; row += 32 {
			bits := apply(VPSHUFB, ownByte, spreadFrom(mask.Offset(row/8), 4))
			VPADDQ(apply(vpsadbw, none, selected(block.Offset(row), bits, ownBit, VPCMPEQB)), sum, sum)
		}
	})
	Store(reduce(VPADDQ, sum), ReturnIndex(0))
	finish()
}

func sum16() {
	kernel("sum16", sumCodesSignature)
	const fourBits = 0x0008_0004_0002_0001
	ownBit := table("ownBit16", fourBits, fourBits<<4, fourBits<<8, fourBits<<12)
	lowWord, sum := spreadConstant(0x0000FFFF_0000FFFF), newPairSum()
	eachBlock("codes", 2, func(mask, block Mem) {
		blockSum := zero()
		for row := 0; row < blockRows; row += 16 {
			x := selected(block.Offset(2*row), spreadFrom(mask.Offset(row/8), 2), ownBit, VPCMPEQW)
			VPADDD(apply(VPADDD, apply(vpand, lowWord, x), apply(VPSRLD, U8(16), x)), blockSum, blockSum)
		}
		sum.add(blockSum)
	})
	sum.store()
}

func sum32() {
	kernel("sum32", sumCodesSignature)
	toSign, sum := table("toSign32", 6<<32|7, 4<<32|5, 2<<32|3, 0<<32|1), newPairSum()
	eachBlock("codes", 4, func(mask, block Mem) {
		for half := 0; half < blockRows; half += 32 {
			bits := apply(VPSLLVD, toSign, spreadFrom(mask.Offset(half/8), 4))
			for row := half + 24; row >= half; row -= 8 {
				sum.add(apply(vpand, block.Offset(4*row), apply(VPSRAD, U8(31), bits)))
				VPSLLD(U8(8), bits, bits)
			}
		}
	})
	sum.store()
}

// pairSum adds up doublewords without widening them. It adds them in pairs, as
// quadwords, and the upper one of each pair again apart, to correct its weight at the end.
type pairSum struct{ pairs, uppers VecVirtual }

func newPairSum() pairSum { return pairSum{zero(), zero()} }

func (s pairSum) add(x VecVirtual) {
	VPADDQ(x, s.pairs, s.pairs)
	VPADDQ(apply(VPSRLQ, U8(32), x), s.uppers, s.uppers)
}

func (s pairSum) store() {
	lowers := apply(VPSUBQ, apply(VPSLLQ, U8(32), s.uppers), s.pairs)
	Store(reduce(VPADDQ, apply(VPADDQ, s.uppers, lowers)), ReturnIndex(0))
	finish()
}

// eachQuad gives add the values four at a time, with zero for those not in the
// mask. It takes a block from its end, so that one shift brings up the next rows' bits.
func eachQuad(name string, add func(row int, x VecVirtual)) {
	toSign := table(name, 3, 2, 1, 0)
	eachBlock("values", 8, func(mask, block Mem) {
		bits := apply(VPSLLVQ, toSign, spreadFrom(mask, 8))
		for row := blockRows - 4; row >= 0; row -= 4 {
			x := YMM()
			VPMASKMOVQ(block.Offset(8*row), bits, x)
			add(row, x)
			VPSLLQ(U8(4), bits, bits)
		}
	})
}

func sumInts() {
	kernel("sumInts", "(mask []uint64, values []int64) (wrapped, upper int64)")
	sum, negatives := newPairSum(), zero()
	eachQuad("toSignInts", func(_ int, x VecVirtual) {
		sum.add(x)
		VPADDQ(apply(VPSRLQ, U8(63), x), negatives, negatives)
	})
	// The upper halves were added as unsigned, which is 2^32 too much for each negative one.
	Store(reduce(VPADDQ, apply(VPSUBQ, apply(VPSLLQ, U8(32), negatives), sum.uppers)), Return("upper"))
	Store(reduce(VPADDQ, sum.pairs), Return("wrapped"))
	finish()
}

func sumFloats() {
	withFloatLanes(func(sumOf func(row int) VecVirtual) {
		eachQuad("toSignFloats", func(row int, x VecVirtual) { VADDPD(x, sumOf(row), sumOf(row)) })
	})
}

// withFloatLanes writes sumFloats around a loop, which adds each row of a block to its own running sum.
func withFloatLanes(addAll func(sumOf func(row int) VecVirtual)) {
	const floatLanes = 32
	kernel("sumFloats", "(mask []uint64, values []float64) (lanes [32]float64)")
	sums := make([]VecVirtual, 8*floatLanes/registerBytes)
	for i := range sums {
		sums[i] = zero()
	}
	addAll(func(row int) VecVirtual { return sums[8*(row%floatLanes)/registerBytes] })
	for i, sum := range sums {
		move(sum, address(Return("lanes").Index(i*registerBytes/8)))
	}
	finish()
}
