package aggregate

import (
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

// counts is the accumulator of count.
type counts struct {
	// A group's count is scattered plus own, so rows are tallied once for all counts, and each only subtracts its NULLs.
	scattered *[]int64
	own       []int64
}

func tally(counts []int64, ids []groupID) {
	for _, id := range ids {
		counts[id]++
	}
}

func (c *counts) grow(int) {}

// size includes own before it is allocated, since a merge will need it.
func (c *counts) size() int { return 8 * len(*c.scattered) }

func (c *counts) owned() []int64 {
	c.own = extend(c.own, len(*c.scattered))
	return c.own
}

func (c *counts) add(_ *expr.Frame, id groupID, _ []*vector.Vector, rows rowSet) error {
	c.owned()[id] += rows.count
	return nil
}

func (c *counts) scatter(_ *expr.Frame, ids []groupID, args []*vector.Vector) error {
	v := args[0]
	if v.Nulls == nil {
		return nil
	}
	own := c.owned()
	for row := range v.Nulls.All() {
		own[ids[row]]--
	}
	return nil
}

func (c *counts) merge(f *expr.Frame, ids []groupID, states []*vector.Vector) error {
	addTo(c.owned(), ids, f.Plain(states[0]).Ints)
	return nil
}

func (c *counts) combine(to []groupID, source accumulator, from []groupID) {
	other, own := source.(*counts), c.owned()
	scattered, others := *other.scattered, other.owned()
	for i, id := range from {
		own[to[i]] += scattered[id] + others[id]
	}
}

func (c *counts) export(from, to int) []vector.Vector {
	v := intVector((*c.scattered)[from:to])
	for id := from; id < min(to, len(c.own)); id++ {
		v.Ints[id-from] += c.own[id]
	}
	return []vector.Vector{v}
}

var always = expr.Const(value.OfBool(true))

func countState(arg *expr.Expr) state {
	start := func(in setting) accumulator { return &counts{scattered: in.scattered} }
	return state{kind: "count", args: []*expr.Expr{arg}, columns: []value.Type{intType}, start: start}
}

func planCount(c Call) ([]state, finisher, error) {
	if len(c.Args) == 0 {
		return []state{countState(always)}, lastColumn, nil
	}
	return []state{countState(c.Args[0])}, lastColumn, nil
}
