package mvcc

import (
	"cmp"
	"slices"
	"sort"
)

// Gap is the timestamps from From, inclusive, to To, exclusive, at which nobody reads.
type Gap struct {
	From Timestamp `cbor:"1,keyasint,omitempty"`
	To   Timestamp `cbor:"2,keyasint"`
}

// Gaps is in rising order, with a timestamp between any two. It is immutable once shared.
// A version that was committed and replaced within one gap is seen by no snapshot.
type Gaps []Gap

// GapsBetween returns the timestamps below end other than some snapshots, which it sorts.
// Of more than limit gaps it keeps the first, the last and the widest. The last is where new versions arrive.
func GapsBetween(snapshots []Timestamp, end Timestamp, limit int) (gaps Gaps) {
	slices.Sort(snapshots)
	var from Timestamp
	for _, snapshot := range snapshots {
		if snapshot >= end {
			break
		}
		gaps, from = gaps.add(Gap{from, snapshot}), snapshot+1
	}
	if gaps = gaps.add(Gap{from, end}); len(gaps) <= limit {
		return gaps
	}
	inner := gaps[1 : len(gaps)-1]
	slices.SortFunc(inner, func(a, b Gap) int { return cmp.Compare(b.To-b.From, a.To-a.From) })
	gaps = append(gaps[:limit-1], gaps[len(gaps)-1])
	slices.SortFunc(gaps, byStart)
	return gaps
}

func byStart(a, b Gap) int { return cmp.Compare(a.From, b.From) }

func (gs Gaps) add(g Gap) Gaps {
	if g.From >= g.To {
		return gs
	}
	return append(gs, g)
}

// after returns the gaps that end above a timestamp.
func (gs Gaps) after(t Timestamp) Gaps {
	return gs[sort.Search(len(gs), func(i int) bool { return gs[i].To > t }):]
}

// Cover reports whether one gap has all the timestamps from from, inclusive, to to, exclusive.
func (gs Gaps) Cover(from, to Timestamp) bool {
	rest := gs.after(from)
	return len(rest) > 0 && rest[0].From <= from && to <= rest[0].To
}

// Contain reports whether a snapshot lies in a gap.
func (gs Gaps) Contain(snapshot Timestamp) bool {
	return len(gs) > 0 && snapshot < gs[len(gs)-1].To && gs.Cover(snapshot, snapshot+1)
}

// Overlap reports whether they share a timestamp with g.
func (gs Gaps) Overlap(g Gap) bool {
	rest := gs.after(g.From)
	return len(rest) > 0 && rest[0].From < g.To
}

// Within returns their part from from, inclusive, to to, exclusive.
func (gs Gaps) Within(from, to Timestamp) Gaps { return gs.Intersect(Gaps{{from, to}}) }

// Intersect returns the timestamps that lie in both.
func (gs Gaps) Intersect(other Gaps) (both Gaps) {
	for len(gs) > 0 && len(other) > 0 {
		a, b := gs[0], other[0]
		if both = both.add(Gap{max(a.From, b.From), min(a.To, b.To)}); a.To < b.To {
			gs = gs[1:]
		} else {
			other = other[1:]
		}
	}
	return both
}

// Union returns the timestamps that lie in either. The other may be in any order.
func (gs Gaps) Union(other Gaps) (either Gaps) {
	all := slices.Concat(gs, other)
	slices.SortFunc(all, byStart)
	for _, g := range all {
		if last := len(either) - 1; last >= 0 && g.From <= either[last].To {
			either[last].To = max(either[last].To, g.To)
		} else {
			either = either.add(g)
		}
	}
	return either
}
