// Package kernel holds the innermost loops of a query: compare, mask, sum, decode and arithmetic, over plain slices and over a leaf's
// encoded bytes.
//
// Rows are selected by masks, one bit a row, so no loop branches on its data. The AVX-512 and AVX2 kernels, which the program in gen
// writes, and the NEON ones take whole blocks of 64 rows. The pure Go kernels take any number of rows: they finish the last block, and do
// all the work on other CPUs and under the purego tag. All give the same answer to the bit.
package kernel

import "sync/atomic"

//go:generate go run -C gen . -out ../avx2_amd64.s -stubs ../avx2_amd64.go -pkg kernel
//go:generate go run -C gen . -avx512 -out ../avx512_amd64.s -stubs ../avx512_amd64.go -pkg kernel

// blockRows is the rows that one word of a mask covers.
const blockRows = 64

// set is one implementation of every kernel. The arrays of kernels that take
// bytes are indexed by the width of a value.
type set struct {
	name string

	keep       [9]func(mask []uint64, data []byte, low, span uint64)
	keepFloats func(mask []uint64, values []float64, low, span uint64)
	// keepInBitmap is nil where the processor can't gather.
	keepInBitmap [5]func(mask []uint64, codes []byte, offset uint32, bitmap []uint64)

	and, andNot, or func(dst, src []uint64)

	// listRows and compress may write up to pickSlack bytes past their result. compress is nil where gathering is as fast.
	listRows func(dst []int32, mask []uint64)
	compress [9]func(dst []byte, mask []uint64, data []byte)

	sumCodes  [5]func(mask []uint64, codes []byte) uint64
	sumInts   func(mask []uint64, values []int64) (wrapped, upper int64)
	sumFloats func(mask []uint64, values []float64) [floatLanes]float64

	decodeInts   [5]func(dst []int64, codes []byte, base int64)
	decodeFloats [5]func(dst []float64, codes []byte, base int64, divisor float64)
	// unpack is nil in pure Go.
	unpack [9]func(dst, packed, shuffle []byte, shifts []uint32, bits int, base, step uint64)

	// mixHashes is nil where vectors have no 64-bit product.
	mixHashes func(hashes, digests []uint64)

	ints   [Multiply + 1]func(dst, a, b []int64) (bitsA, bitsB uint64)
	floats [Divide + 1]func(dst, a, b []float64)
}

var portable = set{
	name:         "pure Go",
	keep:         [...]func([]uint64, []byte, uint64, uint64){1: keep[uint8], 2: keep[uint16], 4: keep[uint32], 8: keep[uint64]},
	keepFloats:   keepFloats,
	keepInBitmap: [...]func([]uint64, []byte, uint32, []uint64){1: keepInBitmap[uint8], 2: keepInBitmap[uint16], 4: keepInBitmap[uint32]},
	and:          and,
	andNot:       andNot,
	or:           or,
	listRows:     listRows,
	sumCodes:     [...]func([]uint64, []byte) uint64{1: sumCodes[uint8], 2: sumCodes[uint16], 4: sumCodes[uint32]},
	sumInts:      sumInts,
	sumFloats:    sumFloats,
	decodeInts:   [...]func([]int64, []byte, int64){1: decodeInts[uint8], 2: decodeInts[uint16], 4: decodeInts[uint32]},
	decodeFloats: [...]func([]float64, []byte, int64, float64){
		1: decodeFloats[uint8], 2: decodeFloats[uint16], 4: decodeFloats[uint32],
	},
	ints:   [...]func(dst, a, b []int64) (uint64, uint64){addInts, subtractInts, multiplyInts},
	floats: [...]func(dst, a, b []float64){addFloats, subtractFloats, multiplyFloats, divideFloats},
}

var (
	// supported is the sets that this CPU runs, from the slowest to the best.
	supported = choose()
	best      = supported[len(supported)-1]
	// portableUsers counts the calls of UsePortable that have not been undone.
	portableUsers atomic.Int32
)

func active() *set {
	if portableUsers.Load() > 0 {
		return &portable
	}
	return best
}

// UsePortable makes the whole process run the pure Go kernels, until undo is called.
func UsePortable() (undo func()) {
	portableUsers.Add(1)
	return func() { portableUsers.Add(-1) }
}

// Name returns the set of kernels in use: "AVX-512", "AVX2", "NEON" or "pure Go".
func Name() string { return active().name }

// whole rounds a number of rows down to whole blocks.
func whole(rows int) int { return rows &^ (blockRows - 1) }

// code is an unsigned integer of one of the stored widths.
type code interface {
	uint8 | uint16 | uint32 | uint64
}
