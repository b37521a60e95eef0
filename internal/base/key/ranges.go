package key

import (
	"bytes"
	"slices"
	"sort"
)

// Ranges is a sorted list of ranges that are not empty and do not overlap.
type Ranges []Range

// Only returns the range that holds only k.
func Only(k []byte) Range { return Range{From: k, To: Next(k)} }

// Append adds a range that lies above the others, and merges it into the last one if they touch.
func (rs Ranges) Append(r Range) Ranges {
	switch last := len(rs) - 1; {
	case r.Empty():
		return rs
	case last >= 0 && bytes.Equal(rs[last].To, r.From):
		rs[last].To = r.To
		return rs
	default:
		return append(rs, r)
	}
}

// Union returns the union of a list of ranges, reusing the list's memory.
func Union(list []Range) Ranges {
	slices.SortFunc(list, func(a, b Range) int { return bytes.Compare(a.From, b.From) })
	union := Ranges(list[:0])
	for _, r := range list {
		switch last := len(union) - 1; {
		case last < 0 || !union[last].EndsAfter(r.From):
			union = union.Append(r)
		case !r.Empty() && !union[last].Covers(r):
			union[last].To = r.To
		}
	}
	return union
}

// Hull returns the smallest range that covers all the ranges.
func (rs Ranges) Hull() Range {
	if len(rs) == 0 {
		return Range{From: []byte{0}, To: []byte{0}}
	}
	return Range{From: rs[0].From, To: rs[len(rs)-1].To}
}

// Meeting returns the ranges that overlap r, unclipped, as a subslice of rs.
func (rs Ranges) Meeting(r Range) Ranges {
	if r.Empty() {
		return nil
	}
	rs = rs[sort.Search(len(rs), func(i int) bool { return rs[i].EndsAfter(r.From) }):]
	return rs[:sort.Search(len(rs), func(i int) bool { return !r.EndsAfter(rs[i].From) })]
}

// Contains reports whether k lies in one of the ranges.
func (rs Ranges) Contains(k []byte) bool {
	i := sort.Search(len(rs), func(i int) bool { return rs[i].EndsAfter(k) })
	return i < len(rs) && rs[i].Contains(k)
}

// Valid reports whether the ranges are sorted, disjoint and not empty. Check ranges from the network with it.
func (rs Ranges) Valid() bool {
	for i, r := range rs {
		if r.Empty() || i > 0 && rs[i-1].EndsAfter(r.From) {
			return false
		}
	}
	return true
}
