package lsmcache

import (
	"math/bits"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
)

// item refers to a record. head is 64 bits of its key, which decide most comparisons without a look at the arena.
type item struct {
	head uint64
	ref  ref
	// cache is an index into the sources.
	cache uint32
}

// sources lists the caches that items refer to.
type sources []*Cache

func (s sources) record(i item) record { return s[i.cache].arena.at(i.ref) }

const (
	headBytes = 8
	// fewItems is the number of items up to which insertion sort is used.
	fewItems  = 24
	radixBits = 10
	// deepestHead is the key offset at which radix sorting gives way to comparisons, for keys with a long common prefix.
	deepestHead = 128
	// lookAhead is how many items ahead a record is prefetched.
	lookAhead = 8
)

// sort puts items in the order of mvcc.Compare, eight bytes of their keys at a time.
func (s sources) sort(items []item) { s.sortFrom(items, bufferFor(items), headBytes) }

// sortByDigests is sort for items whose heads are digests. Equal digests do not imply a common prefix, so ties start at offset zero.
func (s sources) sortByDigests(items []item) { s.sortFrom(items, bufferFor(items), 0) }

func bufferFor(items []item) []item {
	if len(items) <= fewItems {
		return nil
	}
	return make([]item, len(items))
}

// sortFrom sorts items by their heads, and breaks ties by the keys from offset on. Items with equal heads must agree before offset.
func (s sources) sortFrom(items, buffer []item, offset int) {
	sortHeads(items, buffer)
	for from, to := 0, 0; from < len(items); from = to {
		head := items[from].head
		for to < len(items) && items[to].head == head {
			to++
		}
		if tied := items[from:to]; len(tied) > 1 {
			s.breakTies(tied, buffer, offset)
			for i := range tied {
				tied[i].head = head
			}
		}
	}
}

func (s sources) breakTies(tied, buffer []item, offset int) {
	longer := false
	for i := range tied {
		if i+lookAhead < len(tied) {
			rawbytes.Prefetch(&s.record(tied[i+lookAhead])[recordHeaderBytes-1])
		}
		k := s.record(tied[i]).key()
		tied[i].head, longer = key.Head(k[min(offset, len(k)):]), longer || len(k) > offset
	}
	if longer && offset < deepestHead {
		s.sortFrom(tied, buffer, offset+headBytes)
		return
	}
	slices.SortFunc(tied, func(a, b item) int { return mvcc.Compare(s.record(a).version(), s.record(b).version()) })
}

// sortHeads is a stable radix sort that starts at the highest bit in which the heads differ.
func sortHeads(items, buffer []item) {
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
		buffer[*at] = i
		*at++
	}
	copy(items, buffer)
	from := uint32(0)
	for _, to := range starts[:1<<width] {
		if to-from > 1 {
			sortHeads(items[from:to], buffer)
		}
		from = to
	}
}
