package aggregate

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

// tally counts the rows of each group once for all count accumulators, which mostly agree.
type tally struct {
	rows []int64
	// merged has the counts that were added to rows for the batch that is being merged, or is nil.
	merged []int64
}

func (t *tally) grow(end int) { t.rows = extend(t.rows, end) }

func (t *tally) size() int { return 8 * len(t.rows) }

func (t *tally) add(ids []groupID) {
	rows := t.rows
	for _, id := range ids {
		rows[id]++
	}
}

// counts is the accumulator of count.
type counts struct {
	// A group's count is that of the tally plus own, which is allocated only once the two differ, as they do after a NULL.
	tally *tally
	own   []int64
}

func (c *counts) grow(int) {}

func (c *counts) reset(int) { c.own = nil }

func (c *counts) size() int { return 8 * len(c.own) }

func (c *counts) owned() []int64 {
	c.own = extend(c.own, len(c.tally.rows))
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
	switch counts := f.Plain(states[0]).Ints; {
	case c.tally.merged == nil:
		c.tally.merged = counts
		addTo(c.tally.rows, ids, counts)
	case !slices.Equal(counts, c.tally.merged):
		own := c.owned()
		for row, id := range ids {
			own[id] += counts[row] - c.tally.merged[row]
		}
	}
	return nil
}

func (c *counts) combine(to []groupID, source accumulator, from []groupID) {
	other, own := source.(*counts), c.owned()
	tallied, others := other.tally.rows, other.owned()
	for i, id := range from {
		own[to[i]] += tallied[id] + others[id]
	}
}

func (c *counts) export(from, to int) []vector.Vector {
	v := intVector(c.tally.rows[from:to])
	if from < len(c.own) {
		v.Ints = slices.Clone(v.Ints)
	}
	for id := from; id < min(to, len(c.own)); id++ {
		v.Ints[id-from] += c.own[id]
	}
	return []vector.Vector{v}
}

var always = expr.Const(value.OfBool(true))

func countState(arg *expr.Expr) state {
	start := func(in setting) accumulator { return &counts{tally: in.tally} }
	return state{kind: "count", args: []*expr.Expr{arg}, columns: []value.Type{intType}, start: start}
}

func planCount(c Call) ([]state, finisher, error) {
	if len(c.Args) == 0 {
		return []state{countState(always)}, lastColumn, nil
	}
	return []state{countState(c.Args[0])}, lastColumn, nil
}
