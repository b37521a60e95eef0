package optimizer

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/query/plan"
)

// mostFilteringReaders bounds the ORs that filterShared makes.
const mostFilteringReaders = 64

// filterShared drops from a shared subplan the rows that none of its readers wants. It takes each column on its own, so that the conditions
// can reach the scans:
//
//	WITH s AS (...) SELECT ... FROM s a, s b WHERE a.year = 2001 AND b.year = 2002      s has year = 2001 OR year = 2002
func (o *optimizer) filterShared() {
	if len(o.plan.Shared) == 0 || !o.enabled(filterSharedRule) {
		return
	}
	// wanted has, for each reader of a subplan, its conditions on the subplan's own columns.
	wanted := make([][][]*plan.Scalar, len(o.plan.Shared))
	var visit func(n *plan.Node, conditions []*plan.Scalar)
	visit = func(n *plan.Node, conditions []*plan.Scalar) {
		switch op := n.Op.(type) {
		case *plan.SharedScan:
			own, _ := divide(conditions, func(c *plan.Scalar) bool { return c.Columns.Len() == 1 && c.Columns.Within(n.Outputs) && isMovable(c) })
			wanted[op.Shared] = append(wanted[op.Shared], substituteAll(o.rename(op.Columns, op.From), own))
		case *plan.Filter:
			visit(n.Inputs[0], op.Conditions)
		default:
			for _, in := range n.Inputs {
				visit(in, nil)
			}
		}
	}
	visit(o.plan.Root, nil)
	for _, i := range o.readersFirst() {
		if conditions := anyReader(wanted[i]); conditions != nil {
			o.plan.Shared[i] = o.push(o.plan.Shared[i], conditions)
		}
		visit(o.plan.Shared[i], nil)
	}
}

// isMovable reports whether a condition may also be tested on rows that would not have come to it.
func isMovable(c *plan.Scalar) bool {
	return !c.MayFail() && !c.Volatile() && c.Cost().Nodes <= mostPushedNodes && len(c.String()) <= mostPushedBytes/mostFilteringReaders
}

// anyReader returns, for each column that all readers restrict, the OR of their conditions on it.
func anyReader(readers [][]*plan.Scalar) (conditions []*plan.Scalar) {
	if len(readers) > mostFilteringReaders {
		return nil
	}
	for id := range plan.ColumnsOf(readers[0]).All() {
		var terms []*plan.Scalar
		for _, reader := range readers {
			if own, _ := divide(reader, func(c *plan.Scalar) bool { return c.Columns.Has(id) }); own != nil {
				terms = append(terms, plan.Junction("AND", own))
			}
		}
		if len(terms) == len(readers) {
			conditions = append(conditions, plan.Junction("OR", terms))
		}
	}
	return conditions
}

// readersFirst lists the shared subplans that are read, each after all those that read it.
func (o *optimizer) readersFirst() (order []int) {
	seen := make([]bool, len(o.plan.Shared))
	var visit func(*plan.Node)
	visit = func(n *plan.Node) {
		if op, ok := n.Op.(*plan.SharedScan); ok && !seen[op.Shared] {
			seen[op.Shared] = true
			o.plan.Shared[op.Shared].Walk(visit)
			order = append(order, op.Shared)
		}
	}
	o.plan.Root.Walk(visit)
	slices.Reverse(order)
	return order
}
