package lsmcache

import (
	"math/bits"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
)

// item stands for a record. Most comparisons end at the head of its key, without a look at the arena.
type item struct {
	head uint64
	ref  ref
	// cache is a place among the sources.
	cache uint32
}

// sources is the caches that some items lie in.
type sources []*Cache

func (s sources) record(i item) record { return s[i.cache].arena.at(i.ref) }

const (
	headBytes = 8
	// fewItems are sorted by insertion.
	fewItems  = 24
	radixBits = 10
	// deepestHead bounds the passes over keys with a long common prefix.
	deepestHead = 128
	// lookAhead is how many items before its use a record is fetched.
	lookAhead = 8
)

// sort puts items in the order of mvcc.Compare, eight bytes of their keys at a time.
func (s sources) sort(items []item) { s.sortFrom(items, spareFor(items), headBytes) }

// sortByDigests is sort for heads that are digests, which vouch for no byte when they are equal.
func (s sources) sortByDigests(items []item) { s.sortFrom(items, spareFor(items), 0) }

func spareFor(items []item) []item {
	if len(items) <= fewItems {
		return nil
	}
	return make([]item, len(items))
}

// sortFrom takes items whose keys are equal up to an offset if their heads are.
func (s sources) sortFrom(items, spare []item, offset int) {
	sortHeads(items, spare)
	for from, to := 0, 0; from < len(items); from = to {
		head := items[from].head
		for to < len(items) && items[to].head == head {
			to++
		}
		if tied := items[from:to]; len(tied) > 1 {
			s.breakTies(tied, spare, offset)
			for i := range tied {
				tied[i].head = head
			}
		}
	}
}

func (s sources) breakTies(tied, spare []item, offset int) {
	longer := false
	for i := range tied {
		if i+lookAhead < len(tied) {
			rawbytes.Prefetch(&s.record(tied[i+lookAhead])[recordHeaderBytes-1])
		}
		k := s.record(tied[i]).key()
		tied[i].head, longer = key.Head(k[min(offset, len(k)):]), longer || len(k) > offset
	}
	if longer && offset < deepestHead {
		s.sortFrom(tied, spare, offset+headBytes)
		return
	}
	slices.SortFunc(tied, func(a, b item) int { return mvcc.Compare(s.record(a).version(), s.record(b).version()) })
}

// sortHeads is a stable radix sort that starts at the highest bit in which the heads differ.
func sortHeads(items, spare []item) {
	if len(items) <= fewItems {
		for i := 1; i < len(items); i++ {
			moved, at := items[i], i
			for ; at > 0 && items[at-1].head > moved.head; at-- {
				items[at] = items[at-1]
			}
			items[at] = moved
		}
		return
	}
	differ, sorted := uint64(0), true
	for i := 1; i < len(items); i++ {
		differ, sorted = differ|(items[i].head^items[0].head), sorted && items[i-1].head <= items[i].head
	}
	if sorted {
		return
	}
	width := min(radixBits, bits.Len(uint(len(items)))-2)
	shift, mask := max(bits.Len64(differ)-width, 0), uint64(1)<<width-1
	var space [1<<radixBits + 1]uint32
	starts := space[:1<<width+1]
	for _, i := range items {
		starts[i.head>>shift&mask+1]++
	}
	for digit := 1; digit < len(starts); digit++ {
		starts[digit] += starts[digit-1]
	}
	for _, i := range items {
		at := &starts[i.head>>shift&mask]
		spare[*at] = i
		*at++
	}
	copy(items, spare)
	from := uint32(0)
	for _, to := range starts[:1<<width] {
		if to-from > 1 {
			sortHeads(items[from:to], spare)
		}
		from = to
	}
}
