package optimizer

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/query/plan"
)

// mostLimitedRows bounds a limit that is repeated below a join, since its rows are sorted twice.
const mostLimitedRows = 4096

// limitJoins repeats an ORDER BY with a LIMIT below the joins that keep each of their left rows, if it orders by those rows alone.
// A page of a table then looks up only its own rows in the other tables, and runs its subqueries only for those:
//
//	a LEFT JOIN b ... ORDER BY a.x LIMIT 10      (a ORDER BY a.x LIMIT 10) LEFT JOIN b ... ORDER BY a.x LIMIT 10
func limitJoins(n *plan.Node) *plan.Node {
	n = n.MapInputs(limitJoins)
	limit, ok := n.Op.(*plan.Limit)
	if !ok || limit.Count == 0 || max(limit.Count, limit.Offset) > mostLimitedRows || !n.Outer.Empty() {
		return n
	}
	if sort, ok := n.Inputs[0].Op.(*plan.Sort); ok {
		if in := limitLeft(n.Inputs[0].Inputs[0], sort.Keys, limit.Count+limit.Offset); in != nil {
			return plan.New(limit, plan.New(sort, in))
		}
	}
	return n
}

// keepsLeftRows reports whether a join returns at least one row for each row of its left side.
func keepsLeftRows(op *plan.Join, right *plan.Node) bool {
	if op.Kind == plan.Inner && len(op.On) == 0 {
		least, _ := rowBounds(right)
		return least > 0
	}
	return op.Kind == plan.Left || op.Kind == plan.Single || op.Kind == plan.Mark
}

// limitLeft returns n with only the first rows of the lowest left side that has the keys, or nil if no join of n has such a side.
func limitLeft(n *plan.Node, keys []plan.SortKey, count int64) *plan.Node {
	switch op := n.Op.(type) {
	case *plan.Compute:
		if in := limitLeft(n.Inputs[0], keys, count); in != nil {
			return plan.New(op, in)
		}
	case *plan.Join:
		left := n.Inputs[0]
		if !keepsLeftRows(op, n.Inputs[1]) || slices.ContainsFunc(keys, func(k plan.SortKey) bool { return !left.Outputs.Has(k.Column) }) {
			return nil
		}
		limited := limitLeft(left, keys, count)
		if limited == nil {
			limited = plan.New(&plan.Limit{Count: count}, plan.New(&plan.Sort{Keys: keys}, left))
		}
		return plan.New(op, limited, n.Inputs[1])
	}
	return nil
}
