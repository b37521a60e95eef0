package aggregate

import (
	"fmt"

	"github.com/kivi-engine/kivi/internal/expr"
	"github.com/kivi-engine/kivi/internal/group"
	"github.com/kivi-engine/kivi/internal/kernel"
	"github.com/kivi-engine/kivi/internal/value"
	"github.com/kivi-engine/kivi/internal/valueset"
	"github.com/kivi-engine/kivi/internal/vector"
)

// intSums is sum and avg of integers and decimals. Its state is the count, and
// the high and the low half of a 128-bit sum, so only a final result can overflow.
type intSums struct {
	of     value.Type
	groups []intSum
}

type intSum struct {
	total kernel.Int128
	count int64
}

func (s *intSum) add(total kernel.Int128, count int64) {
	s.total = s.total.Add(total)
	s.count += count
}

func (s *intSums) grow(end int) { s.groups = extend(s.groups, end) }

func (s *intSums) add(_ *expr.Frame, id group.ID, v *vector.Vector, rows vector.Mask) error {
	if count := int64(rows.Count()); v.Packed {
		s.groups[id].add(sumPacked(v, rows, count), count)
	} else {
		s.groups[id].add(kernel.SumInts(rows, v.Ints[:v.Len]), count)
	}
	return nil
}

// sumPacked adds up Base + code without decoding.
func sumPacked(v *vector.Vector, rows vector.Mask, count int64) kernel.Int128 {
	total := kernel.Product(v.Base, count)
	if v.Width == 0 {
		return total
	}
	return total.Add(kernel.Int128{Low: kernel.SumCodes(rows, v.Codes[:v.Len*int(v.Width)], int(v.Width))})
}

func (s *intSums) scatter(f *expr.Frame, ids []group.ID, v *vector.Vector) error {
	groups, values := s.groups, f.Plain(v).Ints[:len(ids)]
	for i, id := range ids {
		groups[id].add(kernel.Wide(values[i]), 1)
	}
	return nil
}

func (s *intSums) merge(f *expr.Frame, ids []group.ID, states []vector.Vector) error {
	count, high, low := f.Plain(&states[0]).Ints, f.Plain(&states[1]).Ints, f.Plain(&states[2]).Ints
	for i, id := range ids {
		s.groups[id].add(kernel.Int128{High: high[i], Low: uint64(low[i])}, count[i])
	}
	return nil
}

func (s *intSums) export(states []vector.Vector, id int) {
	sum := &s.groups[id]
	states[0].Append(value.OfInt(sum.count))
	states[1].Append(value.OfInt(sum.total.High))
	states[2].Append(value.OfInt(int64(sum.total.Low)))
}

func (s *intSums) result(id int, average bool) (value.Value, error) {
	sum, t := &s.groups[id], s.of
	switch {
	case sum.count == 0:
		return value.Value{}, nil
	case average:
		return value.OfFloat(sum.total.Float64() / (float64(sum.count) * float64(value.Pow10[t.Scale]))), nil
	case t.Kind == value.Bool:
		t = intType
	}
	total, fits := sum.total.Int64()
	if least, greatest := valueset.Limits(t.Kind); !fits || total < least || total > greatest {
		return value.Value{}, fmt.Errorf("the sum does not fit the type %s; CAST its argument to DOUBLE", t)
	}
	return value.Value{Type: t, Int: total}, nil
}

// floatSums is sum and avg of floats. Its state is the count and the sum.
type floatSums struct{ groups []floatSum }

type floatSum struct {
	total float64
	count int64
}

func (s *floatSum) add(total float64, count int64) {
	s.total += total
	s.count += count
}

func (s *floatSums) grow(end int) { s.groups = extend(s.groups, end) }

func (s *floatSums) add(_ *expr.Frame, id group.ID, v *vector.Vector, rows vector.Mask) error {
	if count := int64(rows.Count()); v.Packed {
		s.groups[id].add(sumPacked(v, rows, count).Float64()/float64(value.Pow10[v.Exponent]), count)
	} else {
		s.groups[id].add(kernel.SumFloats(rows, v.Floats[:v.Len]), count)
	}
	return nil
}

func (s *floatSums) scatter(f *expr.Frame, ids []group.ID, v *vector.Vector) error {
	groups, values := s.groups, f.Plain(v).Floats[:len(ids)]
	for i, id := range ids {
		groups[id].add(values[i], 1)
	}
	return nil
}

func (s *floatSums) merge(f *expr.Frame, ids []group.ID, states []vector.Vector) error {
	count, total := f.Plain(&states[0]).Ints, f.Plain(&states[1]).Floats
	for i, id := range ids {
		s.groups[id].add(total[i], count[i])
	}
	return nil
}

func (s *floatSums) export(states []vector.Vector, id int) {
	states[0].Append(value.OfInt(s.groups[id].count))
	states[1].Append(value.OfFloat(s.groups[id].total))
}

func (s *floatSums) result(id int, average bool) (value.Value, error) {
	switch sum := &s.groups[id]; {
	case sum.count == 0:
		return value.Value{}, nil
	case average:
		return value.OfFloat(sum.total / float64(sum.count)), nil
	default:
		return value.OfFloat(sum.total), nil
	}
}
