package operators

import (
	"context"
	"math/bits"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/query/hashindex"
)

// bucketID numbers the buckets of a join from 1. A bucket has the rows with one key, or with one hash.
type bucketID = hashindex.ID

// keyIndex finds the rows of a join's build side that may have a key.
type keyIndex struct {
	// If the key is one integer with few gaps, a key's bucket is its rank: there is no hash, and no key to compare. ranks has a bit for each
	// number from least on, as in "Memory-Efficient Hash Joins" by Barber et al. Otherwise it is nil, and hashes has the buckets.
	ranks  []rankWord
	least  int64
	hashes hashindex.Index
	// The rows of bucket i are members[starts[i-1]:starts[i]], in their order. starts is nil if each bucket has one row.
	members []int32
	starts  []uint32
}

// rankWord has the bits of 32 numbers, and counts the bits before them.
type rankWord struct{ bits, before uint32 }

// Ranks are used if the keys span at most freeRanks, or ranksPerRow for each row up to freeBits, or bitsPerKey for each row.
const freeRanks, ranksPerRow = 1 << 12, 512

func (x *keyIndex) size() int {
	return 8*len(x.ranks) + x.hashes.Size() + 4*(len(x.members)+len(x.starts))
}

// exact reports whether all rows of a bucket have the key by which it was found.
func (x *keyIndex) exact() bool { return x.ranks != nil }

// build indexes the listed rows. mayRank says that there is one key, which is not NULL in them.
func (x *keyIndex) build(ctx context.Context, keys []*vector.Vector, rows []int32, mayRank bool) error {
	buckets, count := make([]bucketID, len(rows)), 0
	if mayRank && keys[0].Type.Kind.Integral() && len(rows) > 0 {
		count = x.rank(keys[0].Ints, rows)
	}
	if count > 0 {
		x.findRanks(buckets, keys[0].Ints, rows)
		x.fill(buckets, rows, count)
		return nil
	}
	x.hashes = hashindex.Fixed(len(rows))
	var hasher vector.Hasher
	var fresh []int32
	for from := 0; from < len(rows); from += batchRows {
		if err := wait.Yield(ctx); err != nil {
			return err
		}
		to := min(from+batchRows, len(rows))
		fresh = x.hashes.Claim(buckets[from:to], hasher.Rows(keys, rows[from:to]), fresh[:0])
	}
	if x.members = rows; x.hashes.Len() < len(rows) {
		x.fill(buckets, rows, x.hashes.Len())
	}
	return nil
}

// rank sets ranks if the keys allow, and returns how many differ, or else 0.
func (x *keyIndex) rank(numbers []int64, rows []int32) int {
	least, greatest := boundsOf(numbers, rows)
	span := uint64(greatest - least)
	if span > uint64(max(freeRanks, min(ranksPerRow*len(rows), freeBits), bitsPerKey*len(rows))) {
		return 0
	}
	// The last word stays empty, and stands for the numbers beyond.
	x.ranks, x.least = make([]rankWord, span/32+2), least
	for _, row := range rows {
		at := uint64(numbers[row] - least)
		x.ranks[at/32].bits |= 1 << (at % 32)
	}
	count := 0
	for i := range x.ranks {
		x.ranks[i].before = uint32(count)
		count += bits.OnesCount32(x.ranks[i].bits)
	}
	return count
}

// fill sorts the rows into so many buckets, by counting.
func (x *keyIndex) fill(buckets []bucketID, rows []int32, count int) {
	members := make([]int32, len(rows))
	if x.members = members; count == len(rows) {
		for i, bucket := range buckets {
			members[bucket-1] = rows[i]
		}
		return
	}
	starts, end := make([]uint32, count+1), uint32(0)
	for _, bucket := range buckets {
		starts[bucket-1]++
	}
	for i, size := range starts {
		end += size
		starts[i] = end
	}
	for i, bucket := range slices.Backward(buckets) {
		starts[bucket-1]--
		members[starts[bucket-1]] = rows[i]
	}
	x.starts = starts
}

// find sets buckets to that of each listed row's key, or to none.
func (x *keyIndex) find(buckets []bucketID, keys []*vector.Vector, rows []int32, hasher *vector.Hasher) {
	if x.exact() {
		x.findRanks(buckets, keys[0].Ints, rows)
		return
	}
	for from := 0; from < len(rows); from += batchRows {
		to := min(from+batchRows, len(rows))
		x.hashes.Find(buckets[from:to], hasher.Rows(keys, rows[from:to]))
	}
}

func (x *keyIndex) findRanks(buckets []bucketID, numbers []int64, rows []int32) {
	ranks, least, last := x.ranks, x.least, uint64(32*len(x.ranks)-1)
	buckets = buckets[:len(rows)]
	for i, row := range rows {
		at := uint64(numbers[row] - least)
		at ^= (at ^ last) & -kernel.Bit(at > last)
		word := ranks[at/32]
		through := word.bits << (31 - at%32)
		buckets[i] = (word.before + uint32(bits.OnesCount32(through))) & uint32(int32(through)>>31)
	}
}
