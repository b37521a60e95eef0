package operators

import (
	"math/bits"
	"slices"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/hashindex"
)

// bucketID numbers the buckets of a join from 1. A bucket has the rows with one key, or with one hash.
type bucketID = hashindex.ID

// keyIndex finds the rows of a join's build side that may have a key.
type keyIndex struct {
	// If the keys are integers with few gaps, a key's bucket is its rank: there is no hash, and no key to compare. ranks has a bit for each
	// combination of numbers in their ranges, as in "Memory-Efficient Hash Joins" by Barber et al. Otherwise it is nil, and hashes has the buckets.
	ranks  []rankWord
	ranges []numberRange
	hashes hashindex.Index
	// The rows of bucket i are members[starts[i-1]:starts[i]], in their order. starts is nil if each bucket has one row.
	members []int32
	starts  []uint32
}

// numberRange is the numbers from least to least + span.
type numberRange struct {
	least int64
	span  uint64
}

// keyFinder is the memory of one goroutine that looks keys up.
type keyFinder struct {
	hasher hashindex.Hasher
	places []uint64
}

// rankWord has the bits of 32 numbers, and counts the bits before them.
type rankWord struct{ bits, before uint32 }

// Ranks are used if the keys span at most freeRanks, or ranksPerRow for each row up to freeBits, or bitsPerKey for each row.
const freeRanks, ranksPerRow = 1 << 12, 512

func (x *keyIndex) indexBytes() int {
	return 8*len(x.ranks) + x.hashes.Size() + 4*(len(x.members)+len(x.starts))
}

// exact reports whether all rows of a bucket have the key by which it was found.
func (x *keyIndex) exact() bool { return x.ranks != nil }

// build indexes the listed rows. mayRank says that no key is NULL in them.
func (x *keyIndex) build(j job, keys []*vector.Vector, rows []int32, mayRank bool) error {
	buckets, count := rawbytes.Take[bucketID](len(rows)), 0
	defer rawbytes.Give(buckets)
	ranked := mayRank && x.chooseRanks(keys, rows)
	if ranked {
		count = x.rank(j, keys, rows)
	} else {
		x.hashes = hashindex.Fixed(len(rows))
	}
	const taskRows = 8 * batchRows
	var claimed atomic.Int64
	err := j.inParallel(len(rows), (len(rows)+taskRows-1)/taskRows, func(task int) error {
		var finder keyFinder
		for from, end := task*taskRows, min((task+1)*taskRows, len(rows)); from < end; from += batchRows / 2 {
			if to := min(from+batchRows/2, end); ranked {
				x.find(buckets[from:to], keys, rows[from:to], &finder)
			} else {
				// The bucket of a hash is the position of one of its rows, so some buckets may stay empty.
				claimed.Add(int64(x.hashes.ClaimShared(buckets[from:to], finder.hasher.Rows(keys, rows[from:to]), bucketID(from+1))))
			}
		}
		return nil
	})
	switch {
	case err != nil:
	case ranked:
		x.fill(j, buckets, rows, count, count == len(rows))
	case int(claimed.Load()) == len(rows):
		x.members = rows
	default:
		x.fill(j, buckets, rows, len(rows), false)
	}
	return err
}

// chooseRanks sets ranges, and makes ranks with no bit set, if the keys allow.
func (x *keyIndex) chooseRanks(keys []*vector.Vector, rows []int32) bool {
	most, places := uint64(max(freeRanks, min(ranksPerRow*len(rows), freeBits), bitsPerKey*len(rows))), uint64(1)
	for _, v := range keys {
		if !v.Type.Kind.Integral() || len(rows) == 0 {
			return false
		}
		least, greatest := boundsOf(v.Ints, rows)
		span := uint64(greatest - least)
		if span >= most/places {
			return false
		}
		x.ranges, places = append(x.ranges, numberRange{least, span}), places*(span+1)
	}
	if len(keys) > 0 {
		// The last word stays empty, and stands for the numbers beyond the ranges.
		x.ranks = make([]rankWord, places/32+2)
	}
	return x.exact()
}

// placesOf returns the bit of ranks for each listed row.
func (x *keyIndex) placesOf(keys []*vector.Vector, rows []int32, f *keyFinder) []uint64 {
	f.places = slices.Grow(f.places[:0], len(rows))[:len(rows)]
	places, last := f.places, uint64(32*len(x.ranks)-1)
	for c, v := range keys {
		numbers, r := v.Ints, x.ranges[c]
		if c == 0 {
			for i, row := range rows {
				at := uint64(numbers[row] - r.least)
				places[i] = at ^ (at^last)&-kernel.Bit(at > r.span)
			}
			continue
		}
		for i, row := range rows {
			digit := uint64(numbers[row] - r.least)
			at := places[i]*(r.span+1) + digit
			places[i] = at ^ (at^last)&-(kernel.Bit(digit > r.span)|kernel.Bit(places[i] == last))
		}
	}
	return places
}

// rank fills ranks, and returns how many keys differ.
func (x *keyIndex) rank(j job, keys []*vector.Vector, rows []int32) (count int) {
	var finder keyFinder
	for from, to := range j.steps(len(rows)) {
		for _, at := range x.placesOf(keys, rows[from:to], &finder) {
			x.ranks[at/32].bits |= 1 << (at % 32)
		}
	}
	for i := range x.ranks {
		x.ranks[i].before = uint32(count)
		count += bits.OnesCount32(x.ranks[i].bits)
	}
	return count
}

// fill sorts the rows into so many buckets, by counting. single says that each has one.
func (x *keyIndex) fill(j job, buckets []bucketID, rows []int32, count int, single bool) {
	members := make([]int32, len(rows))
	if x.members = members; single {
		for from, to := range j.steps(len(rows)) {
			for i, bucket := range buckets[from:to] {
				members[bucket-1] = rows[from+i]
			}
		}
		return
	}
	// starts[b] is first the size of the bucket before b, then the start of b as its rows are entered, and so in the end its end.
	starts := make([]uint32, count+2)
	for from, to := range j.steps(len(rows)) {
		for _, bucket := range buckets[from:to] {
			starts[bucket+1]++
		}
	}
	for i := range count {
		starts[i+1] += starts[i]
	}
	for from, to := range j.steps(len(rows)) {
		for i, bucket := range buckets[from:to] {
			members[starts[bucket]] = rows[from+i]
			starts[bucket]++
		}
	}
	x.starts = starts[:count+1]
}

// find sets buckets to that of each listed row's key, or to none.
func (x *keyIndex) find(buckets []bucketID, keys []*vector.Vector, rows []int32, f *keyFinder) {
	for from := 0; from < len(rows); from += batchRows / 2 {
		to := min(from+batchRows/2, len(rows))
		if x.exact() {
			findRanks(buckets[from:to], x.ranks, x.placesOf(keys, rows[from:to], f))
		} else {
			x.hashes.Find(buckets[from:to], f.hasher.Rows(keys, rows[from:to]))
		}
	}
}

func findRanks(buckets []bucketID, ranks []rankWord, places []uint64) {
	for i, at := range places[:len(buckets)] {
		word := ranks[at/32]
		through := word.bits << (^at % 32)
		buckets[i] = (word.before + uint32(bits.OnesCount32(through))) & uint32(int32(through)>>31)
	}
}
