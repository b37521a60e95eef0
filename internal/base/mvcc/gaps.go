package mvcc

import (
	"cmp"
	"slices"
	"sort"
)

// Gap is a range of timestamps in which no snapshot is open, from From, inclusive, to To, exclusive.
type Gap struct {
	From Timestamp `cbor:"1,keyasint,omitempty"`
	To   Timestamp `cbor:"2,keyasint"`
}

// Gaps is a sorted list of gaps that do not touch. It is immutable once shared. No snapshot sees a version that was committed and replaced
// within one gap.
type Gaps []Gap

// GapsBetween returns the gaps below end that the snapshots leave. It sorts snapshots. If there are more than limit gaps, it keeps the
// first, the widest, and the last, which is where new versions arrive.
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

// Cover reports whether a single gap contains all timestamps from from, inclusive, to to, exclusive.
func (gs Gaps) Cover(from, to Timestamp) bool {
	rest := gs.after(from)
	return len(rest) > 0 && rest[0].From <= from && to <= rest[0].To
}

// Contain reports whether a snapshot lies in a gap.
func (gs Gaps) Contain(snapshot Timestamp) bool {
	return len(gs) > 0 && snapshot < gs[len(gs)-1].To && gs.Cover(snapshot, snapshot+1)
}

// Overlap reports whether any of the gaps shares a timestamp with g.
func (gs Gaps) Overlap(g Gap) bool {
	rest := gs.after(g.From)
	return len(rest) > 0 && rest[0].From < g.To
}

// Within returns the part of the gaps from from, inclusive, to to, exclusive.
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

// Union returns the timestamps that lie in either list. other need not be sorted.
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
