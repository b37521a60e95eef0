package aggregate

import (
	"errors"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

var errSumOverflow = errors.New("overflow in a sum: it has more than 38 digits; CAST its argument to DOUBLE")

// intSums adds up integers or decimals in 128 bits, so that with 64-bit terms only a final result can overflow. A sum is wraps × 2^64 + low.
type intSums struct {
	low []int64
	// wraps is shorter than low, and mostly empty, if its last elements are 0.
	wraps []int64
	// overflowed is set once a sum of wide decimals has left the 128 bits.
	overflowed bool
}

func (s *intSums) check() error {
	if s.overflowed {
		return errSumOverflow
	}
	return nil
}

// joinSum returns wraps × 2^64 + low.
func joinSum(wraps, low int64) kernel.Int128 { return kernel.Int128{High: wraps}.Add(kernel.Wide(low)) }

func (s *intSums) sum(id groupID) kernel.Int128 {
	if int(id) < len(s.wraps) {
		return joinSum(s.wraps[id], s.low[id])
	}
	return kernel.Wide(s.low[id])
}

func (s *intSums) wrapsOf(id groupID) *int64 {
	s.wraps = extend(s.wraps, len(s.low))
	return &s.wraps[id]
}

// noWraps is never written.
var noWraps [batchRows]int64

// wrapsIn returns the wraps of a range of groups.
func (s *intSums) wrapsIn(from, to int) []int64 {
	if from >= len(s.wraps) && to-from <= len(noWraps) {
		return noWraps[:to-from]
	}
	wraps := make([]int64, to-from)
	copy(wraps, s.wraps[min(from, len(s.wraps)):])
	return wraps
}

func (s *intSums) addWide(id groupID, x kernel.Int128) {
	sum, fits := s.sum(id).CheckedAdd(x)
	s.low[id] = int64(sum.Low)
	if wraps := sum.High + int64(sum.Low>>63); wraps != 0 || int(id) < len(s.wraps) {
		*s.wrapsOf(id) = wraps
	}
	s.overflowed = s.overflowed || !fits
}

func (s *intSums) grow(end int) { s.low = extend(s.low, end) }

func (s *intSums) reset(end int) {
	clear(s.low[:end])
	s.wraps = nil
}

func (s *intSums) size() int { return 8 * (len(s.low) + len(s.wraps)) }

func (s *intSums) add(_ *expr.Frame, id groupID, args []*vector.Vector, rows rowSet) error {
	v := args[0]
	switch {
	case v.Type.Kind == value.WideDecimal:
		for row := range rows.mask.All() {
			s.addWide(id, kernel.FromSortable(v.Bytes(row)))
		}
	case v.Packed:
		s.addWide(id, sumPacked(v, rows))
	default:
		s.addWide(id, kernel.SumInts(rows.mask, v.Ints[:v.Len]))
	}
	return s.check()
}

// sumPacked adds up Base + code without decoding.
func sumPacked(v *vector.Vector, rows rowSet) kernel.Int128 {
	sum := kernel.Product(v.Base, rows.count)
	if v.Width == 0 {
		return sum
	}
	return sum.Add(kernel.Int128{Low: kernel.SumCodes(rows.mask, v.Codes[:v.Len*int(v.Width)], int(v.Width))})
}

func (s *intSums) addLow(ids []groupID, values []int64) {
	low := s.low
	for i, x := range values[:len(ids)] {
		before := low[ids[i]]
		after := before + x
		if low[ids[i]] = after; (before^after)&(x^after) < 0 && ids[i] != noGroup {
			*s.wrapsOf(ids[i]) += x>>63 | 1
		}
	}
}

func (s *intSums) scatter(f *expr.Frame, ids []groupID, args []*vector.Vector) error {
	v := args[0]
	if ids = withoutNulls(f, ids, v); v.Type.Kind != value.WideDecimal {
		s.addLow(ids, f.Plain(v).Ints)
		return nil
	}
	for row, id := range ids {
		if id != noGroup {
			s.addWide(id, kernel.FromSortable(v.Bytes(row)))
		}
	}
	return s.check()
}

func (s *intSums) merge(f *expr.Frame, ids []groupID, states []*vector.Vector) error {
	wraps, low := f.Plain(states[0]).Ints, f.Plain(states[1]).Ints
	if isZero(wraps) {
		s.addLow(ids, low)
		return nil
	}
	for row, id := range ids {
		if id != noGroup {
			s.addWide(id, joinSum(wraps[row], low[row]))
		}
	}
	return s.check()
}

func (s *intSums) combine(to []groupID, source accumulator, from []groupID) {
	other := source.(*intSums)
	low, others := s.low, other.low
	for i, id := range from {
		before, x := low[to[i]], others[id]
		if after := before + x; (before^after)&(x^after) >= 0 && len(s.wraps)+len(other.wraps) == 0 {
			low[to[i]] = after
		} else {
			s.addWide(to[i], other.sum(id))
		}
	}
	s.overflowed = s.overflowed || other.overflowed
}

func (s *intSums) export(from, to int) []vector.Vector {
	wraps := vector.Repeat(intType, value.OfInt(0), to-from)
	if from < len(s.wraps) {
		wraps = intVector(s.wrapsIn(from, to))
	}
	return []vector.Vector{wraps, intVector(s.low[from:to])}
}

// floatSums adds up floats. Its state is the sum.
type floatSums struct{ sums []float64 }

func (s *floatSums) grow(end int) { s.sums = extend(s.sums, end) }

func (s *floatSums) reset(end int) { clear(s.sums[:end]) }

func (s *floatSums) size() int { return 8 * len(s.sums) }

func (s *floatSums) add(_ *expr.Frame, id groupID, args []*vector.Vector, rows rowSet) error {
	v := args[0]
	if v.Packed {
		s.sums[id] += sumPacked(v, rows).Float64() / float64(value.Pow10[v.Exponent])
	} else {
		s.sums[id] += kernel.SumFloats(rows.mask, v.Floats[:v.Len])
	}
	return nil
}

func (s *floatSums) scatter(f *expr.Frame, ids []groupID, args []*vector.Vector) error {
	v := args[0]
	addTo(s.sums, withoutNulls(f, ids, v), f.Plain(v).Floats)
	return nil
}

func (s *floatSums) merge(f *expr.Frame, ids []groupID, states []*vector.Vector) error {
	addTo(s.sums, ids, f.Plain(states[0]).Floats)
	return nil
}

func (s *floatSums) combine(to []groupID, source accumulator, from []groupID) {
	other := source.(*floatSums).sums
	for i, id := range from {
		s.sums[to[i]] += other[id]
	}
}

func (s *floatSums) export(from, to int) []vector.Vector {
	return []vector.Vector{{Type: floatType, Len: to - from, Floats: s.sums[from:to:to]}}
}

func isZero(numbers []int64) bool { return !kernel.Any(rawbytes.As[uint64](rawbytes.Of(numbers))) }

func addTo[T int64 | float64](sums []T, ids []groupID, values []T) {
	for i, x := range values[:len(ids)] {
		sums[ids[i]] += x
	}
}

func intVector(values []int64) vector.Vector {
	return vector.Vector{Type: intType, Len: len(values), Ints: slices.Clip(values)}
}
