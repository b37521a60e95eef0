package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// fewRows is the number of a block's rows up to which testing each is faster than gathering all.
const fewRows = 14

func bitmapKernels() {
	for _, width := range []int{1, 2, 4} {
		keepInBitmap(width)
	}
}

// keepInBitmap reads the bitmap as 32-bit words. Codes are often close together, or the bitmap is small. If all of a block's words lie in
// a window that starts at its first one, they are picked from registers instead of gathered from memory.
func keepInBitmap(width int) {
	kernel(fmt.Sprint("keepInBitmap", 8*width), "(mask []uint64, codes []byte, offset uint32, bitmap []uint64)")
	lanes, windowWords := registerBytes/4, 8
	if *wide {
		windowWords = 32
	}
	offset, bitmap := GP64(), Load(Param("bitmap").Base(), GP64())
	Load(Param("offset"), offset.As32())
	last, lastStart := GP64(), GP64()
	Load(Param("bitmap").Len(), last)
	LEAQ(Mem{Base: last, Index: last, Scale: 1, Disp: -windowWords}, lastStart)
	SHLQ(U8(6), last)
	DECQ(last)
	offsets, lasts, beyond := spread(offset, 4), spread(last, 4), spreadConstant(uint64(uint32(-windowWords))*(1<<32+1))
	lowFive := spreadConstant(31<<32 | 31)

	placeOf := func(code Mem) GPVirtual {
		place := GP64()
		map[int]func(from, to Op){1: MOVBLZX, 2: MOVWLZX, 4: MOVL}[width](code, place.As32())
		ADDL(offset.As32(), place.As32())
		CMPQ(place, last)
		CMOVQHI(last, place)
		return place
	}
	placesOf := func(codes Mem) VecVirtual {
		x := vector()
		map[int]instruction{1: VPMOVZXBD, 2: VPMOVZXWD, 4: move}[width](codes, x)
		return apply(VPMINUD, lasts, apply(VPADDD, offsets, x))
	}
	// keepBy narrows the mask, given how to get the words with some numbers.
	keepBy := func(mask, block Mem, words func(numbers VecVirtual) VecVirtual) {
		ANDQ(collectBits(lanes, func(row int, bits Register) {
			places := placesOf(block.Offset(row * width))
			signs := apply(VPSLLVD, apply(andNotLanes, lowFive, places), words(apply(VPSRLD, U8(5), places)))
			if !*wide {
				VMOVMSKPS(signs, bits)
				return
			}
			set := K()
			VPMOVD2M(signs, set)
			KMOVW(set, bits)
		}), mask)
		JMP(LabelRef("next"))
	}

	eachBlock("codes", width, func(mask, block Mem) {
		start := placeOf(block)
		SHRQ(U8(5), start)
		CMPQ(start, lastStart)
		CMOVQHI(lastStart, start)
		starts, distances := spread(start, 4), zero()
		for row := 0; row < blockRows; row += lanes {
			vpor(apply(VPSUBD, starts, apply(VPSRLD, U8(5), placesOf(block.Offset(row*width)))), distances, distances)
		}
		if *wide {
			far := K()
			VPTESTMD(beyond, distances, far)
			KORTESTW(far, far)
		} else {
			VPTEST(beyond, distances)
		}
		JNE(LabelRef("scattered"))
		window := Mem{Base: bitmap, Index: start, Scale: 4}
		first := load(window)
		keepBy(mask, block, func(numbers VecVirtual) VecVirtual {
			within := apply(VPSUBD, starts, numbers)
			if !*wide {
				return apply(VPERMD, first, within)
			}
			VPERMI2D(window.Offset(registerBytes), first, within)
			return within
		})

		Label("scattered")
		rows, count := GP64(), GP64()
		MOVQ(mask, rows)
		POPCNTQ(rows, count)
		CMPQ(count, U8(fewRows))
		JLE(LabelRef("few"))
		keepBy(mask, block, func(numbers VecVirtual) VecVirtual { return gatherWords(bitmap, numbers) })

		Label("few")
		kept := GP64()
		XORL(kept.As32(), kept.As32())
		Label("row")
		row, word := GP64(), GP64()
		TZCNTQ(rows, row)
		place := placeOf(block.Idx(row, uint8(width)))
		MOVQ(place, word)
		SHRQ(U8(6), word)
		SHRXQ(place, Mem{Base: bitmap, Index: word, Scale: 8}, word)
		ANDL(U8(1), word.As32())
		SHLXQ(row, word, word)
		ORQ(word, kept)
		BLSRQ(rows, rows)
		JNE(LabelRef("row"))
		MOVQ(kept, mask)
	})
	finish()
}

// andNotLanes takes the bits of its first operand that the second lacks.
func andNotLanes(operands ...Op) {
	if *wide {
		VPANDND(operands...)
	} else {
		vpandn(operands...)
	}
}

// gatherWords loads the 32-bit words with some numbers.
func gatherWords(base Register, numbers VecVirtual) VecVirtual {
	words, from := zero(), Mem{Base: base, Index: numbers, Scale: 4}
	if *wide {
		all := K()
		KXNORW(K0, K0, all)
		VPGATHERDD(from, all, words)
	} else {
		all := zero()
		VPCMPEQD(all, all, all)
		VPGATHERDD(all, from, words)
	}
	return words
}
