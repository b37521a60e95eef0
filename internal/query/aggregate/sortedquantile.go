package aggregate

import (
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// unpackQuantile gives each value of a list, or the rank of each number. A row in which that is NULL says how many values the list has, so
// a group's count is known before the first of its sorted values.
func unpackQuantile(t value.Type) *unpacking {
	if !t.Kind.Variable() {
		t = intType
	}
	return &unpacking{types: []value.Type{t, intType}, sortedBy: 1, unpack: func(to, state []vector.Vector, row int, _ int64) {
		list, before := state[0].Bytes(row), to[0].Len
		if t == intType {
			copy(rawbytes.Of(to[0].Extend(len(list)/8)), list)
		} else {
			for _, at := range records(list) {
				_, data, _ := record(list, at)
				to[0].AppendBytes(data)
			}
		}
		if count := to[0].Len - before; count > 0 {
			clear(to[1].Extend(count))
			to[0].Append(value.Value{})
			to[1].Append(value.OfInt(int64(count)))
		}
	}}
}

func (q quantile) reduce(c Call) func(int64) reducer {
	return func(int64) reducer { return &sortedQuantile{quantile: q, of: c.Args[0].Type} }
}

// sortedQuantile picks the values at the positions that locate gives, as they pass.
type sortedQuantile struct {
	quantile
	of                  value.Type
	count, passed       int
	near, far           int
	part                float64
	nearValue, farValue value.Value
}

func (s *sortedQuantile) add(values []vector.Vector, row int) error {
	if values[0].IsNull(row) {
		s.count += int(values[1].Int(row))
		s.near, s.far, s.part = s.locate(s.count)
		return nil
	}
	if s.passed == s.near {
		s.nearValue = s.valueAt(&values[0], row)
	}
	if s.passed == s.far {
		s.farValue = s.valueAt(&values[0], row)
	}
	s.passed++
	return nil
}

func (s *sortedQuantile) valueAt(v *vector.Vector, row int) value.Value {
	if s.of.Kind.Variable() {
		return v.Value(row)
	}
	return valueOfRank(s.of, v.Int(row))
}

func (s *sortedQuantile) result() value.Value { return s.between(s.nearValue, s.farValue, s.part) }
