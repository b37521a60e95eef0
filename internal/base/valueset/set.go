// Package valueset holds sets of values of one type. Every comparison of
// something with constants is such a set: x > 3, x <> 3, BETWEEN, IN, and LIKE
// 'abc%'. AND, OR and NOT of them are again one set, so one piece of code tests
// a vector, rules out a leaf by its statistics, and bounds a key.
//
// A set is the sorted list of its edges, the values at which membership flips:
//
//	x BETWEEN 3 AND 7   out, 3, 8
//	x <> 3              in, 3, 4
//	s = 'a'             out, "a", "a\x00"
package valueset

import (
	"bytes"
	"math"
	"slices"
	"sort"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// Set is an immutable set of values, in the order of value.Compare. It never
// holds NULL. The zero Set is empty.
type Set struct {
	// startsIn says whether the values below the first edge are members.
	startsIn bool
	edges    []value.Value
}

// isEdge reports whether some values of its type lie below v, and some do not. If not, all says whether v lies at or below all of them.
func isEdge(v value.Value) (edge, all bool) {
	if !v.Kind.Integral() {
		return true, false
	}
	least, greatest := Limits(v.Kind)
	if v.Kind == value.Decimal {
		// A number that is widened for a comparison may have more digits than a decimal.
		least, greatest = Limits(value.Int64)
	}
	return least < v.Int && v.Int <= greatest, v.Int <= least
}

// atLeast returns the set of v and the values above it.
func atLeast(v value.Value) Set {
	if edge, all := isEdge(v); !edge {
		return Set{startsIn: all}
	}
	return Set{edges: []value.Value{v}}
}

// successor returns the least value above v, if its representation has one.
func successor(v value.Value) (_ value.Value, ok bool) {
	switch {
	case v.Kind == value.WideDecimal:
		v.Data = kernel.FromSortable(v.Data).Add(kernel.Wide(1)).AppendSortable(nil)
	case v.Kind.Variable():
		v.Data = key.Next(v.Data)
	case rank(v) == math.MaxInt64:
		return v, false
	case v.Kind != value.Float64:
		v.Int++
	case math.IsInf(v.Float(), 1):
		v = value.OfFloat(math.NaN())
	default:
		v = value.OfFloat(value.FloatOfRank(rank(v) + 1))
	}
	return v, true
}

// Above returns the values above v.
func Above(v value.Value) Set {
	if next, ok := successor(v); ok {
		return atLeast(next)
	}
	return Set{}
}

// Below returns the values below v.
func Below(v value.Value) Set { return atLeast(v).Complement() }

// Only returns v alone.
func Only(v value.Value) Set {
	next, ok := successor(v)
	from, _ := isEdge(v)
	if to, _ := isEdge(next); ok && from && to {
		return Set{edges: []value.Value{v, next}}
	}
	return Intersection(atLeast(v), Above(v).Complement())
}

// Of returns the given values, which are of one type. It sorts them in place.
func Of(values []value.Value) Set {
	slices.SortFunc(values, value.Compare)
	values = slices.CompactFunc(values, func(a, b value.Value) bool { return value.Compare(a, b) == 0 })
	s := Set{edges: make([]value.Value, 0, 2*len(values))}
	for _, v := range values {
		only := Only(v)
		s.startsIn = s.startsIn || only.startsIn
		if n := len(s.edges); n > 0 && len(only.edges) > 0 && value.Compare(s.edges[n-1], only.edges[0]) == 0 {
			// The last interval ends at v, so extend it.
			s.edges, only.edges = s.edges[:n-1], only.edges[1:]
		}
		s.edges = append(s.edges, only.edges...)
	}
	return s
}

// WithPrefix returns the strings that start with v.
func WithPrefix(v value.Value) Set {
	end := key.PrefixEnd(v.Data)
	if end == nil {
		return atLeast(v)
	}
	return Set{edges: []value.Value{v, {Type: v.Type, Data: end}}}
}

// Limits returns the least and the greatest value of an integral kind.
func Limits(kind value.Kind) (least, greatest int64) {
	switch kind {
	case value.Bool:
		return 0, 1
	case value.Decimal:
		return -value.MaxDecimal, value.MaxDecimal
	case value.Date:
		return math.MinInt32, math.MaxInt32
	default:
		return math.MinInt64, math.MaxInt64
	}
}

// rank maps a value of fixed width to an integer of the same order.
func rank(v value.Value) int64 {
	if v.Kind == value.Float64 {
		return value.FloatRank(v.Float())
	}
	return v.Int
}

// Complement returns the values that s lacks.
func (s Set) Complement() Set { return Set{!s.startsIn, s.edges} }

// Union returns the values that any of the sets holds.
func Union(sets ...Set) Set { return combine(sets, false) }

// Intersection returns the values that all of the sets hold.
func Intersection(sets ...Set) Set { return combine(sets, true) }

func combine(sets []Set, needsAll bool) Set {
	switch len(sets) {
	case 0:
		return Set{startsIn: needsAll}
	case 1:
		return sets[0]
	}
	a, b := combine(sets[:len(sets)/2], needsAll), combine(sets[len(sets)/2:], needsAll)
	// An empty or a full set either decides the result, or leaves it to the other.
	switch {
	case len(a.edges) == 0 && a.startsIn == needsAll, len(b.edges) == 0 && b.startsIn != needsAll:
		return b
	case len(a.edges) == 0, len(b.edges) == 0:
		return a
	}
	holds := func() bool { return a.startsIn && b.startsIn || !needsAll && (a.startsIn || b.startsIn) }
	result := Set{startsIn: holds()}
	for len(a.edges)+len(b.edges) > 0 {
		if len(a.edges) == 0 || len(b.edges) > 0 && value.Compare(b.edges[0], a.edges[0]) < 0 {
			a, b = b, a
		}
		edge, before := a.edges[0], holds()
		if a = a.after(1); len(b.edges) > 0 && value.Compare(b.edges[0], edge) == 0 {
			b = b.after(1)
		}
		if holds() != before {
			result.edges = append(result.edges, edge)
		}
	}
	return result
}

// after returns a set that agrees with s once n edges are passed.
func (s Set) after(n int) Set { return Set{s.startsIn != (n&1 == 1), s.edges[n:]} }

// passed counts the edges at or below v.
func (s Set) passed(v value.Value) int {
	switch {
	case len(s.edges) == 0:
		return 0
	case s.edges[0].Kind.Integral():
		return sort.Search(len(s.edges), func(i int) bool { return s.edges[i].Int > v.Int })
	case s.edges[0].Kind == value.Float64:
		own := value.FloatRank(v.Float())
		return sort.Search(len(s.edges), func(i int) bool { return value.FloatRank(s.edges[i].Float()) > own })
	default:
		return sort.Search(len(s.edges), func(i int) bool { return bytes.Compare(s.edges[i].Data, v.Data) > 0 })
	}
}

// within returns a set that agrees with s from least to greatest, and has no edge elsewhere.
func (s Set) within(least, greatest value.Value) Set {
	s = s.after(s.passed(least))
	s.edges = s.edges[:s.passed(greatest)]
	return s
}

// Empty reports whether s holds nothing.
func (s Set) Empty() bool { return !s.startsIn && len(s.edges) == 0 }

// contains reports whether s holds v.
func (s Set) contains(v value.Value) bool { return s.after(s.passed(v)).startsIn }

// Meets reports whether s holds a value from least to greatest, inclusive.
func (s Set) Meets(least, greatest value.Value) bool {
	s = s.after(s.passed(least))
	return s.startsIn || len(s.edges) > 0 && value.Compare(s.edges[0], greatest) <= 0
}

// Bounds returns the bounds of s, from inclusive and to exclusive. NULL is an open bound.
func (s Set) Bounds() (from, to value.Value) {
	if n := len(s.edges); n > 0 {
		if !s.startsIn {
			from = s.edges[0]
		}
		if !s.after(n).startsIn {
			to = s.edges[n-1]
		}
	}
	return from, to
}

// Intervals returns the contiguous parts of s, in order.
func (s Set) Intervals() (intervals []Set) {
	if s.startsIn {
		first := min(1, len(s.edges))
		intervals, s = append(intervals, Set{true, s.edges[:first]}), Set{edges: s.edges[first:]}
	}
	for edges := range slices.Chunk(s.edges, 2) {
		intervals = append(intervals, Set{edges: edges})
	}
	return intervals
}

// Single reports whether s holds just one value, which is then its lower bound.
func (s Set) Single() bool {
	if s.startsIn || len(s.edges) == 0 || len(s.edges) > 2 {
		return false
	}
	if first := s.edges[0]; first.Kind.Variable() && first.Kind != value.WideDecimal {
		// This is the test below, without a copy of the string.
		return len(s.edges) == 2 && len(s.edges[1].Data) == len(first.Data)+1 &&
			s.edges[1].Data[len(first.Data)] == 0 && bytes.HasPrefix(s.edges[1].Data, first.Data)
	}
	next, ok := successor(s.edges[0])
	if edge, _ := isEdge(next); !ok || !edge {
		return len(s.edges) == 1
	}
	return len(s.edges) == 2 && value.Compare(s.edges[1], next) == 0
}

// Preimage returns the values of the integral type t that convert maps into s.
// convert must never decrease.
func (s Set) Preimage(t value.Type, convert func(int64) value.Value) Set {
	least, greatest := Limits(t.Kind)
	s = s.within(convert(least), convert(greatest))
	result := Set{startsIn: s.startsIn}
	for _, edge := range s.edges {
		first := value.Value{Type: t, Int: firstAtLeast(edge, least, greatest, convert)}
		if n := len(result.edges); n > 0 && result.edges[n-1].Int == first.Int {
			result.edges = result.edges[:n-1] // Nothing maps between the two edges.
		} else {
			result.edges = append(result.edges, first)
		}
	}
	return result
}

// firstAtLeast returns the least n from low to high whose value is not below edge, or high.
func firstAtLeast(edge value.Value, low, high int64, valueOf func(int64) value.Value) int64 {
	for low < high {
		if middle := low + int64(uint64(high-low)/2); value.Compare(valueOf(middle), edge) >= 0 {
			high = middle
		} else {
			low = middle + 1
		}
	}
	return low
}
