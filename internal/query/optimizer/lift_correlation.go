package optimizer

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/query/aggregate"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// liftCorrelation makes a dependent join an ordinary one, if its right side reads the left only in conditions that can move up into the
// join. That is true of most subqueries, and saves the extra join of the general method. It returns nil if it can't.
//
//	EXISTS (SELECT * FROM b WHERE b.x = a.x)            Join[b.x = a.x](a, b)
//	(SELECT avg(y) FROM b WHERE b.x = a.x)              Left join[b.x = a.x](a, Aggregate[by b.x](b))
func (o *optimizer) liftCorrelation(op plan.Join, left, right *plan.Node) *plan.Node {
	l := lifter{o, left.Outputs}
	if lifted, conditions, ok := l.lift(right); ok {
		op.On = slices.Concat(op.On, conditions)
		return plan.New(&op, left, lifted)
	}
	if op.Kind == plan.Inner || op.Kind.Pairs() && op.On == nil {
		if n := l.liftTotal(left, right); n != nil {
			return n.Where(op.On...)
		}
	}
	return nil
}

// lifter takes the conditions that read some outer columns out of a subtree.
type lifter struct {
	*optimizer
	outer plan.ColumnSet
}

func (l lifter) correlated(s *plan.Scalar) bool { return s.Columns.Meets(l.outer) }

// lift returns a subtree that reads no outer column, and the conditions that must be applied to its rows to get those of n.
func (l lifter) lift(n *plan.Node) (_ *plan.Node, lifted []*plan.Scalar, ok bool) {
	if !n.Outer.Meets(l.outer) {
		return n, nil, true
	}
	if len(n.Inputs) == 0 {
		return nil, nil, false
	}
	switch op := n.Op.(type) {
	case *plan.Filter:
		in, lifted, ok := l.lift(n.Inputs[0])
		if own, kept := divide(op.Conditions, l.correlated); ok {
			return in.Where(kept...), append(lifted, own...), true
		}
	case *plan.Sort:
		return l.lift(n.Inputs[0])
	case *plan.Compute:
		// Below the lifted conditions it would see more rows, on which it must not fail.
		safe := !slices.ContainsFunc(op.Columns, func(a plan.Assignment) bool { return a.Value.MayFail() || l.correlated(a.Value) })
		if in, lifted, ok := l.lift(n.Inputs[0]); ok && safe {
			return plan.New(op, in), lifted, true
		}
	case *plan.Join:
		return l.liftFromJoin(*op, n.Inputs[0], n.Inputs[1])
	case *plan.Aggregate:
		if len(op.Keys) > 0 {
			return l.liftFromGroups(*op, n.Inputs[0])
		}
	}
	return nil, nil, false
}

func (l lifter) liftFromJoin(op plan.Join, left, right *plan.Node) (_ *plan.Node, lifted []*plan.Scalar, ok bool) {
	if op.Kind == plan.Inner {
		var fromRight []*plan.Scalar
		if right, fromRight, ok = l.lift(right); !ok {
			return nil, nil, false
		}
		lifted, op.On = divide(op.On, l.correlated)
		lifted = append(lifted, fromRight...)
	} else if op.Kind == plan.Full || op.Kind == plan.Single || right.Outer.Meets(l.outer) || plan.Reads(&op).Meets(l.outer) {
		return nil, nil, false
	}
	left, fromLeft, ok := l.lift(left)
	if !ok {
		return nil, nil, false
	}
	return plan.New(&op, left, right), append(lifted, fromLeft...), true
}

// liftFromGroups lifts equalities through an aggregation, by grouping by their inner sides as well.
func (l lifter) liftFromGroups(op plan.Aggregate, rows *plan.Node) (_ *plan.Node, lifted []*plan.Scalar, ok bool) {
	rows, conditions, ok := l.lift(rows)
	if op.Keys = slices.Clip(op.Keys); !ok || plan.Reads(&op).Meets(l.outer) {
		return nil, nil, false
	}
	for _, c := range conditions {
		e, ok := c.Equality(rows.Outputs, l.outer)
		switch {
		case c.Columns.Within(l.outer):
			lifted = append(lifted, c)
		case ok && e.Sides[0].Type == e.Sides[1].Type:
			key := l.columns.Compute(e.Sides[0])
			op.Keys, lifted = append(op.Keys, key), append(lifted, must(c.Op, l.columns.Ref(key.ID), e.Sides[1]))
		default:
			return nil, nil, false
		}
	}
	if len(op.Keys) == 0 {
		return nil, nil, false
	}
	return plan.New(&op, rows), lifted, true
}

// liftTotal joins left with a right side that has exactly one row, because it aggregates without keys or has no FROM. What the right side
// computes from that row is computed after the join. It returns nil if it can't.
func (l lifter) liftTotal(left, right *plan.Node) *plan.Node {
	switch op := right.Op.(type) {
	case *plan.Values:
		if least, most := rowBounds(right); least == 1 && most == 1 && len(op.Columns) == 0 {
			return left
		}
	case *plan.Compute:
		if n := l.liftTotal(left, right.Inputs[0]); n != nil {
			return plan.New(op, n)
		}
	case *plan.Aggregate:
		grouped, defaults := l.withDefaults(*op)
		if groups, on, ok := l.liftFromGroups(grouped, right.Inputs[0]); ok && len(op.Keys) == 0 {
			return plan.New(&plan.Join{Kind: plan.Left, On: on}, left, groups).With(defaults...)
		}
	}
	return nil
}

// withDefaults prepares an aggregation without keys for being grouped, after which a left join stands in for its missing groups. A count
// is 0 for those and not NULL, so it gets a new id, and its old one is assigned after the join.
func (o *optimizer) withDefaults(op plan.Aggregate) (_ plan.Aggregate, defaults []plan.Assignment) {
	op.Calls = slices.Clone(op.Calls)
	for i, c := range op.Calls {
		if v := aggregate.OfNoRows(c.Name); !v.IsNull() {
			op.Calls[i].ID = o.columns.Copy(c.ID)
			defaults = append(defaults, plan.Assignment{ID: c.ID, Value: must("coalesce", o.columns.Ref(op.Calls[i].ID), plan.Const(v))})
		}
	}
	return op, defaults
}
