package optimizer

import (
	"math"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// simplifyJoin gives a join a simpler kind, where its inputs or the conditions above it allow that:
//
//	a LEFT JOIN b ... WHERE b.x > 3      an inner join, since no padded row passes
//	WHERE EXISTS (...)                   a semi join, and not a mark join with a filter
//	(SELECT max(x) FROM b)               an inner join, since there is exactly one row
//
// It returns the sides, which may have changed places, the conditions that are left, and the value of a mark that is now a constant.
func (o *optimizer) simplifyJoin(op *plan.Join, left, right *plan.Node, conditions []*plan.Scalar) (_, _ *plan.Node, rest []*plan.Scalar, mark []plan.Assignment) {
	rejected := func(side *plan.Node) bool {
		return slices.ContainsFunc(conditions, func(c *plan.Scalar) bool { return rejectsNulls(c, side.Outputs) })
	}
	if op.Kind == plan.Full && (rejected(left) || rejected(right)) {
		if op.Kind = plan.Left; !rejected(left) {
			left, right = right, left
		}
	}
	least, most := rowBounds(right)
	if op.Kind == plan.Single && most > 1 && op.On == nil && right.Outer.Empty() && !left.Outputs.Empty() && rejected(right) {
		// The check for several rows gets a join of its own, so that the value can be joined early. That join's left side has no columns,
		// and so it is not given another.
		right, most = plan.New(&plan.Join{Kind: plan.Single}, plan.OneRow(), right), 1
	}
	if op.Kind == plan.Single && most <= 1 {
		op.Kind = plan.Left
	}
	if op.Kind == plan.Left && (least > 0 && op.On == nil || rejected(right)) {
		op.Kind = plan.Inner
	}
	for i := 0; i < len(conditions) && op.Kind == plan.Mark; i++ {
		c, negated := conditions[i], conditions[i].Op == "NOT"
		if negated {
			c = c.Args[0]
		}
		if id, ok := c.Column(); !ok || id != op.Mark || negated && op.Test != nil {
			continue
		}
		if op.Kind = plan.Semi; negated {
			op.Kind = plan.Anti
		} else if op.Test != nil {
			op.On, op.Test = append(slices.Clip(op.On), op.Test), nil
		}
		mark = []plan.Assignment{{ID: op.Mark, Value: plan.Const(value.OfBool(!negated))}}
		conditions = slices.Delete(slices.Clone(conditions), i, i+1)
	}
	return left, right, conditions, mark
}

// withoutPadding makes inner joins of the left joins in n whose padded rows can't meet the conditions of a join above:
//
//	a LEFT JOIN b ON ... JOIN c ON b.x = c.x      a JOIN b ON ... JOIN c ON b.x = c.x
func withoutPadding(n *plan.Node, conditions []*plan.Scalar) *plan.Node {
	op, isJoin := n.Op.(*plan.Join)
	if !isJoin || op.Kind == plan.Full || !plan.ColumnsOf(conditions).Meets(n.Outputs) {
		return n
	}
	left, right := withoutPadding(n.Inputs[0], conditions), n.Inputs[1]
	if op.Kind == plan.Left && slices.ContainsFunc(conditions, func(c *plan.Scalar) bool { return rejectsNulls(c, right.Outputs) }) {
		inner := *op
		inner.Kind, op = plan.Inner, &inner
	}
	if op.Kind == plan.Inner {
		right = withoutPadding(right, conditions)
	}
	if op == n.Op && left == n.Inputs[0] && right == n.Inputs[1] {
		return n
	}
	return plan.New(op, left, right)
}

// rowBounds returns how many rows n has at least and at most, as far as that is easy to see.
func rowBounds(n *plan.Node) (least, most int64) {
	switch op := n.Op.(type) {
	case *plan.Values:
		for _, b := range op.Rows {
			least += int64(b.Rows())
		}
		return least, least
	case *plan.Aggregate:
		if len(op.Keys) == 0 {
			return 1, 1
		}
	case *plan.Join:
		if op.Kind == plan.Single {
			return rowBounds(n.Inputs[0])
		}
	case *plan.Compute, *plan.Sort, *plan.Window:
		return rowBounds(n.Inputs[0])
	case *plan.Filter, *plan.Distinct:
		_, most = rowBounds(n.Inputs[0])
		return 0, most
	case *plan.Limit:
		_, most = rowBounds(n.Inputs[0])
		return 0, min(most, op.Count)
	}
	return 0, math.MaxInt64
}
