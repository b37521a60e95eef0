package aggregate

import (
	"math"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

// folds is the accumulator of an associative and commutative operator on numbers, as value.Value.Int holds them. Its state is the result.
type folds struct {
	of      value.Type
	op      func(a, b int64) int64
	results []int64
	seen    []bool
}

func foldState(kind string, arg *expr.Expr, op func(a, b int64) int64) []state {
	start := func(setting) accumulator { return &folds{of: arg.Type, op: op} }
	return []state{{kind: kind, args: []*expr.Expr{arg}, columns: []value.Type{arg.Type}, start: start}}
}

func planBits(op func(a, b int64) int64) planner {
	return func(c Call) ([]state, finisher, error) { return foldState(c.Name, c.Args[0], op), lastColumn, nil }
}

func planProduct(c Call) ([]state, finisher, error) {
	arg, err := expr.Cast(c.Args[0], floatType)
	return foldState("product", arg, func(a, b int64) int64 {
		return value.OfFloat(math.Float64frombits(uint64(a)) * math.Float64frombits(uint64(b))).Int
	}), lastColumn, err
}

func (s *folds) offer(id groupID, x int64) {
	if s.seen[id] {
		x = s.op(s.results[id], x)
	}
	s.results[id], s.seen[id] = x, true
}

func (s *folds) grow(end int) { s.results, s.seen = extend(s.results, end), extend(s.seen, end) }

func (s *folds) size() int { return 9 * len(s.seen) }

// bitsOf returns numbers as value.Value.Int holds them.
func bitsOf(f *expr.Frame, v *vector.Vector) []int64 {
	if v = f.Plain(v); v.Type == floatType {
		return rawbytes.As[int64](rawbytes.Of(v.Floats))
	}
	return v.Ints
}

func (s *folds) add(f *expr.Frame, id groupID, args []*vector.Vector, rows rowSet) error {
	values := bitsOf(f, args[0])
	for row := range rows.mask.All() {
		s.offer(id, values[row])
	}
	return nil
}

func (s *folds) scatter(f *expr.Frame, ids []groupID, args []*vector.Vector) error {
	values := bitsOf(f, args[0])
	for row, id := range withoutNulls(f, ids, args[0]) {
		s.offer(id, values[row])
	}
	return nil
}

func (s *folds) merge(f *expr.Frame, ids []groupID, states []*vector.Vector) error {
	return s.scatter(f, ids, states)
}

func (s *folds) combine(to []groupID, source accumulator, from []groupID) {
	other := source.(*folds)
	for i, id := range from {
		if other.seen[id] {
			s.offer(to[i], other.results[id])
		}
	}
}

func (s *folds) export(from, to int) []vector.Vector {
	return bestValues(s.of, from, to, func(id int) value.Value {
		if !s.seen[id] {
			return value.Value{}
		}
		return value.Value{Type: s.of, Int: s.results[id]}
	})
}
