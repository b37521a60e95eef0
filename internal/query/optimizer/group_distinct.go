package optimizer

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/query/plan"
)

// groupDistinct turns a Distinct into an Aggregate, which runs on all cores, if nothing needs its order or its first rows early. It drops
// one whose repeats a Distinct above would drop too:
//
//	SELECT count(*) FROM (SELECT a FROM r UNION SELECT a FROM s UNION SELECT a FROM t)      Aggregate(Aggregate[by a](Union(Union(r, s), t)))
func (o *optimizer) groupDistinct(n *plan.Node) *plan.Node {
	return o.regroup(n, distinctUse{ordered: true})
}

// distinctUse is what the operators above a node make of its rows.
type distinctUse struct{ ordered, dropsRepeats bool }

func (o *optimizer) regroup(n *plan.Node, use distinctUse) *plan.Node {
	switch op := n.Op.(type) {
	case *plan.Distinct:
		if use.ordered || orderOf(n.Inputs[0]) != nil || len(op.Columns) == 0 {
			use = distinctUse{ordered: true}
			break
		}
		in := o.regroup(n.Inputs[0], distinctUse{dropsRepeats: true})
		if use.dropsRepeats {
			return plan.New(&plan.Union{Columns: op.Columns, From: [][]plan.ColumnID{op.Columns}}, in)
		}
		return plan.New(&plan.Aggregate{Keys: o.columns.Keep(op.Columns)}, in)
	case *plan.Union:
	case *plan.Compute:
		use.dropsRepeats = use.dropsRepeats && !slices.ContainsFunc(op.Columns, func(a plan.Assignment) bool { return a.Value.Volatile() })
	case *plan.Filter:
		use.dropsRepeats = false
	case *plan.Sort, *plan.Aggregate:
		use = distinctUse{}
	case *plan.Join:
		// The rows that probe may stream to a LIMIT.
		return plan.New(op, o.regroup(n.Inputs[0], distinctUse{ordered: use.ordered && !op.BuildLeft}),
			o.regroup(n.Inputs[1], distinctUse{ordered: use.ordered && op.BuildLeft}))
	default:
		use = distinctUse{ordered: true}
	}
	return n.MapInputs(func(in *plan.Node) *plan.Node { return o.regroup(in, use) })
}
