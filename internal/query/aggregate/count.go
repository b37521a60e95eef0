package aggregate

import (
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

// counts is count. Its state is the count.
type counts struct {
	// A count is scattered plus own. So rows are counted once for all counts,
	// and each has only its NULLs to take off. own is made when it is first needed.
	scattered *[]int64
	own       []int64
}

func tally(counts []int64, ids []GroupID) {
	for _, id := range ids {
		counts[id]++
	}
}

func (c *counts) grow(int) {}

// size counts own before it is made, since a merge will need it.
func (c *counts) size() int { return 8 * len(*c.scattered) }

func (c *counts) owned() []int64 {
	c.own = extend(c.own, len(*c.scattered))
	return c.own
}

func (c *counts) add(_ *expr.Frame, id GroupID, _ *vector.Vector, rows rowSet) error {
	c.owned()[id] += rows.count
	return nil
}

func (c *counts) scatter(_ *expr.Frame, ids []GroupID, v *vector.Vector) error {
	if v.Nulls == nil {
		return nil
	}
	own := c.owned()
	for row := range v.Nulls.All() {
		own[ids[row]]--
	}
	return nil
}

func (c *counts) merge(f *expr.Frame, ids []GroupID, states []vector.Vector) error {
	addTo(c.owned(), ids, f.Plain(&states[0]).Ints)
	return nil
}

func (c *counts) export(from, to int) []vector.Vector {
	v := intVector((*c.scattered)[from:to])
	for id := from; id < min(to, len(c.own)); id++ {
		v.Ints[id-from] += c.own[id]
	}
	return []vector.Vector{v}
}
