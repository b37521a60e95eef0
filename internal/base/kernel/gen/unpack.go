package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// unpackKernels take eight bit-packed numbers in each turn. A shuffle puts the bytes of each into a 32-bit lane, where it is shifted and masked.
func unpackKernels() {
	for _, width := range []int{1, 2, 4, 8} {
		kernel(fmt.Sprint("unpack", 8*width), "(dst, packed, shuffle []byte, shifts []uint32, bits int, base, step uint64)")
		dst, packed := walk("dst", 8*width), walk("packed", 0)
		order, shifts := load(walk("shuffle", 0).Mem), load(walk("shifts", 0).Mem)
		bits, half, ones := Load(Param("bits"), GP64()), GP64(), GP64()
		MOVQ(bits, half)
		SHRQ(U8(1), half)
		XORQ(ones, ones)
		BTSQ(bits, ones)
		DECQ(ones)
		mask, base, step := spread(ones, 4), spreadParameter("base", max(width, 4)), spreadParameter("step", max(width, 4))
		store := storeLanes(width, base, step)
		loop("dst", 8*width, func() {
			lanes := YMM()
			VMOVDQU(packed.Mem, lanes.AsX())
			VINSERTI128(U8(1), packed.Idx(half, 1), lanes, lanes)
			ADDQ(bits, packed.Base)
			store(apply(vpand, mask, apply(VPSRLVD, shifts, apply(VPSHUFB, order, lanes))), dst.Mem)
		}, dst)
		finish()
	}
}

// storeLanes returns the code that stores base + step * n for each 32-bit lane n, in width bytes.
func storeLanes(width int, base, step VecVirtual) func(lanes VecVirtual, to Mem) {
	scaled := func(lanes VecVirtual) VecVirtual { return apply(VPADDD, base, apply(VPMULLD, step, lanes)) }
	switch width {
	case 1:
		lowBytes := spreadConstant(0x0C080400)
		return func(lanes VecVirtual, to Mem) {
			low, high := halves(apply(VPSHUFB, lowBytes, scaled(lanes)))
			VPUNPCKLDQ(high, low, low)
			VMOVQ(low, to)
		}
	case 2:
		lowWords := spreadConstant(0x0D0C0908_05040100)
		return func(lanes VecVirtual, to Mem) {
			low, high := halves(apply(VPSHUFB, lowWords, scaled(lanes)))
			VPUNPCKLQDQ(high, low, low)
			VMOVDQU(low, to)
		}
	case 4:
		return func(lanes VecVirtual, to Mem) { move(scaled(lanes), to) }
	default:
		return func(lanes VecVirtual, to Mem) {
			low, high := halves(lanes)
			for i, half := range []Register{low, high} {
				quads := YMM()
				VPMOVZXDQ(half, quads)
				move(apply(VPADDQ, base, apply(VPMULUDQ, step, quads)), to.Offset(32*i))
			}
		}
	}
}

func halves(v VecVirtual) (low, high Register) {
	high = XMM()
	VEXTRACTI128(U8(1), v, high)
	return v.AsX(), high
}
