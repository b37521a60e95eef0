package aggregate

import (
	"github.com/kivi-engine/kivi/internal/expr"
	"github.com/kivi-engine/kivi/internal/group"
	"github.com/kivi-engine/kivi/internal/vector"
)

// counts is count. Its state is the count.
type counts struct {
	// A count is scattered plus own. So rows are counted once for all counts,
	// and each has only its NULLs to take off.
	scattered *[]int64
	own       []int64
}

func tally(counts []int64, ids []group.ID) {
	for _, id := range ids {
		counts[id]++
	}
}

func (c *counts) grow(end int) { c.own = extend(c.own, end) }

func (c *counts) size() int { return 16 * len(c.own) }

func (c *counts) add(_ *expr.Frame, id group.ID, _ *vector.Vector, rows rowSet) error {
	c.own[id] += rows.count
	return nil
}

func (c *counts) scatter(_ *expr.Frame, ids []group.ID, v *vector.Vector) error {
	for row := range v.Nulls.All() {
		c.own[ids[row]]--
	}
	return nil
}

func (c *counts) merge(f *expr.Frame, ids []group.ID, states []vector.Vector) error {
	addTo(c.own, ids, f.Plain(&states[0]).Ints)
	return nil
}

func (c *counts) export(from, to int) []vector.Vector {
	v := intVector(c.own[from:to])
	for i, n := range (*c.scattered)[from:to] {
		v.Ints[i] += n
	}
	return []vector.Vector{v}
}
