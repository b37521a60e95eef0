package aggregate

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

// intSums adds up integers or decimals in 128 bits, so that only a final result can overflow. A sum is wraps × 2^64 + low.
type intSums struct{ wraps, low []int64 }

func (s *intSums) grow(end int) { s.wraps, s.low = extend(s.wraps, end), extend(s.low, end) }

func (s *intSums) size() int { return 16 * len(s.low) }

func (s *intSums) add(_ *expr.Frame, id groupID, v *vector.Vector, rows rowSet) error {
	var sum kernel.Int128
	if v.Packed {
		sum = sumPacked(v, rows)
	} else {
		sum = kernel.SumInts(rows.mask, v.Ints[:v.Len])
	}
	s.wraps[id] += sum.High + int64(sum.Low>>63)
	s.addLow([]groupID{id}, []int64{int64(sum.Low)})
	return nil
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
		if low[ids[i]] = after; (before^after)&(x^after) < 0 {
			s.wraps[ids[i]] += x>>63 | 1
		}
	}
}

func (s *intSums) scatter(f *expr.Frame, ids []groupID, v *vector.Vector) error {
	s.addLow(withoutNulls(f, ids, v), f.Plain(v).Ints)
	return nil
}

func (s *intSums) merge(f *expr.Frame, ids []groupID, states []vector.Vector) error {
	addTo(s.wraps, ids, f.Plain(&states[0]).Ints)
	s.addLow(ids, f.Plain(&states[1]).Ints)
	return nil
}

func (s *intSums) export(from, to int) []vector.Vector {
	return []vector.Vector{intVector(s.wraps[from:to]), intVector(s.low[from:to])}
}

// floatSums adds up floats. Its state is the sum.
type floatSums struct{ sums []float64 }

func (s *floatSums) grow(end int) { s.sums = extend(s.sums, end) }

func (s *floatSums) size() int { return 8 * len(s.sums) }

func (s *floatSums) add(_ *expr.Frame, id groupID, v *vector.Vector, rows rowSet) error {
	if v.Packed {
		s.sums[id] += sumPacked(v, rows).Float64() / float64(value.Pow10[v.Exponent])
	} else {
		s.sums[id] += kernel.SumFloats(rows.mask, v.Floats[:v.Len])
	}
	return nil
}

func (s *floatSums) scatter(f *expr.Frame, ids []groupID, v *vector.Vector) error {
	addTo(s.sums, withoutNulls(f, ids, v), f.Plain(v).Floats)
	return nil
}

func (s *floatSums) merge(f *expr.Frame, ids []groupID, states []vector.Vector) error {
	addTo(s.sums, ids, f.Plain(&states[0]).Floats)
	return nil
}

func (s *floatSums) export(from, to int) []vector.Vector {
	return []vector.Vector{{Type: floatType, Len: to - from, Floats: slices.Clone(s.sums[from:to])}}
}

func addTo[T int64 | float64](sums []T, ids []groupID, values []T) {
	for i, x := range values[:len(ids)] {
		sums[ids[i]] += x
	}
}

func intVector(values []int64) vector.Vector {
	return vector.Vector{Type: intType, Len: len(values), Ints: slices.Clone(values)}
}
