package optimizer

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// deriveKeys computes a key that follows from other keys once for each group, instead of grouping by it:
//
//	SELECT ip, ip - 1, count(*) FROM t GROUP BY 1, 2      Compute[ip - 1](Aggregate[by ip](t))
func (o *optimizer) deriveKeys(n *plan.Node) *plan.Node {
	n = n.MapInputs(o.deriveKeys)
	op, ok := n.Op.(*plan.Aggregate)
	if !ok || len(op.Keys) < 2 {
		return n
	}
	var below, toGroups []plan.Assignment
	if compute, ok := n.Inputs[0].Op.(*plan.Compute); ok {
		below = compute.Columns
	}
	// definition looks through a column that the input has just computed.
	definition := func(key plan.Assignment) *plan.Scalar {
		id, isColumn := key.Value.Column()
		if i := slices.IndexFunc(below, func(a plan.Assignment) bool { return a.ID == id }); isColumn && i >= 0 {
			return below[i].Value
		}
		return key.Value
	}
	var known plan.ColumnSet
	for _, key := range op.Keys {
		// Floats and intervals that are equal can still be told apart.
		s := definition(key)
		if id, isColumn := s.Column(); isColumn && !known.Has(id) && s.Type.Kind != value.Float64 && s.Type.Kind != value.Interval {
			known, toGroups = known.Union(s.Columns), append(toGroups, plan.Assignment{ID: id, Value: o.columns.Ref(key.ID)})
		}
	}
	derived, kept := divide(op.Keys, func(key plan.Assignment) bool {
		s := definition(key)
		_, isColumn := s.Column()
		return !isColumn && !s.Columns.Empty() && s.Columns.Within(known) && !s.Volatile()
	})
	if derived == nil {
		return n
	}
	substitution := plan.Substitute(toGroups)
	for i, key := range derived {
		derived[i].Value = substitution.Must(definition(key))
	}
	return plan.New(&plan.Aggregate{Keys: kept, Calls: op.Calls}, n.Inputs[0]).With(derived...)
}
