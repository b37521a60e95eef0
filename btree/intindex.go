package btree

import (
	"math"
	"math/bits"
)

const (
	intIndexBits = 9
	// fractionBits is the precision of a key's place within its bucket.
	fractionBits = 8
)

// intIndex cuts the integer keys of a large leaf into buckets of equal width, and has the first row of each. An estimate from the leaf's
// bounds alone is dozens of rows off. One from a bucket is close enough to prefetch the row in every column while its key is searched.
type intIndex struct {
	// shift takes a key's distance from the first key to its bucket.
	shift  uint8
	starts [1<<intIndexBits + 1]uint16
}

// wantsIntIndex is false for keys that are so dense that an estimate from the bounds is good.
func (l *Leaf) wantsIntIndex() bool {
	return l.intKey != nil && l.Len >= leastIndexedRows && l.Len <= math.MaxUint16 && uint64(l.lastInt-l.firstInt) >= uint64(l.Len)
}

func newIntIndex(l *Leaf) *intIndex {
	x, next := &intIndex{shift: uint8(max(bits.Len64(uint64(l.lastInt-l.firstInt))-intIndexBits, 0))}, 0
	for row := range l.Len {
		// The keys of a damaged leaf may be in any order.
		for bucket := min(uint64(l.intKey.Int(row)-l.firstInt)>>x.shift, 1<<intIndexBits); next <= int(bucket); next++ {
			x.starts[next] = uint16(row)
		}
	}
	for ; next < len(x.starts); next++ {
		x.starts[next] = uint16(l.Len)
	}
	return x
}

// estimate returns about the row of a key that lies so far above the first one, and not above the last.
func (x *intIndex) estimate(distance uint64) int {
	bucket, fraction := distance>>x.shift, int(distance<<(64-x.shift)>>(64-fractionBits))
	from, to := int(x.starts[bucket]), int(x.starts[bucket+1])
	return from + (to-from)*fraction>>fractionBits
}
