package optimizer

import "github.com/kivi-engine/kivi/internal/query/plan"

// sortWindows gives each Window its input in the form that it runs on: with a column for each expression, and sorted.
//
//	rank() OVER (PARTITION BY a ORDER BY b + 1)      Window[a, c](Sort[a, c](Compute[c := b + 1](...)))
func (o *optimizer) sortWindows(n *plan.Node) *plan.Node {
	n = n.MapInputs(o.sortWindows)
	original, ok := n.Op.(*plan.Window)
	if !ok {
		return n
	}
	var computed []plan.Assignment
	columns := map[string]*plan.Scalar{}
	asColumn := func(s *plan.Scalar) *plan.Scalar {
		if _, isColumn := s.Column(); isColumn {
			return s
		}
		if columns[s.String()] == nil {
			computed = append(computed, o.columns.Compute(plan.Typed(s)))
			columns[s.String()] = o.columns.Ref(computed[len(computed)-1].ID)
		}
		return columns[s.String()]
	}
	op := plan.MapScalars(original, func(s *plan.Scalar) *plan.Scalar {
		if _, constant := s.Constant(); constant {
			return s
		}
		return asColumn(s)
	}).(*plan.Window)
	var keys []plan.SortKey
	for i := range op.Partition {
		op.Partition[i] = asColumn(op.Partition[i])
		id, _ := op.Partition[i].Column()
		keys = append(keys, plan.SortKey{Column: id})
	}
	for i, order := range op.Order {
		op.Order[i].Value = asColumn(order.Value)
		id, _ := op.Order[i].Value.Column()
		keys = append(keys, plan.SortKey{Column: id, Descending: order.Descending, NullsFirst: order.NullsFirst})
	}
	in := n.Inputs[0].With(computed...)
	if keys != nil {
		in = plan.New(&plan.Sort{Keys: keys}, in)
	}
	return plan.New(op, in)
}
