package optimizer

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/query/plan"
)

// A condition is copied below an operator only while the copies stay within these sizes.
const (
	mostPushedNodes = 4096
	mostPushedBytes = 16 << 20
)

// pushFilters moves each condition as close to the scans as it can go. One that reads both sides of an inner join becomes a condition of
// that join:
//
//	SELECT ... FROM a, b WHERE a.x = b.x AND b.y > 3      Join[a.x = b.x](Scan a, Filter[b.y > 3](Scan b))
//
// A condition that reads the columns of an enclosing query stays where it is, which is where unnest looks for it.
func (o *optimizer) pushFilters(n *plan.Node) *plan.Node {
	if !o.enabled(pushFiltersRule) {
		return n
	}
	return o.push(n, nil)
}

// push returns the rows of n for which some conditions hold. They read only columns of n.
func (o *optimizer) push(n *plan.Node, conditions []*plan.Scalar) *plan.Node {
	if len(n.Inputs) == 0 || o.stopped() {
		return n.Where(conditions...)
	}
	in := n.Inputs[0]
	var below, above []*plan.Scalar
	switch op := n.Op.(type) {
	case *plan.Filter:
		if conditions == nil && len(in.Inputs) == 0 && !slices.ContainsFunc(op.Conditions, func(c *plan.Scalar) bool { return c.Op == "OR" || c.Op == "" }) {
			return n // It is where it belongs, and there is nothing to simplify.
		}
		below, above = divide(o.simplify(op.Conditions), func(c *plan.Scalar) bool { return c.Columns.Within(in.Outputs) && !c.Volatile() })
		return o.push(in, append(below, conditions...)).Where(above...)
	case *plan.Join:
		return o.pushIntoJoin(*op, n.Inputs[0], n.Inputs[1], conditions)
	case *plan.Union:
		return o.pushIntoUnion(n, op, conditions)
	case *plan.Sort, *plan.Distinct:
		below = conditions
	case *plan.Compute:
		below, above = o.through(op.Columns, conditions, in, in.Outputs)
	case *plan.Aggregate:
		if above = conditions; len(op.Keys) > 0 {
			below, above = o.through(op.Keys, conditions, in, nil)
		}
	case *plan.Window:
		var partition plan.ColumnSet
		for _, s := range op.Partition {
			if _, isColumn := s.Column(); isColumn {
				partition = partition.Union(s.Columns)
			}
		}
		below, above = divide(conditions, func(c *plan.Scalar) bool { return c.Columns.Within(partition) })
	default:
		above = conditions
	}
	return n.MapInputs(func(in *plan.Node) *plan.Node { return o.push(in, below) }).Where(above...)
}

// through restates conditions in terms of an operator's input. The operator assigns some columns, and passes others on. It also returns
// the conditions that can't be restated.
func (o *optimizer) through(assignments []plan.Assignment, conditions []*plan.Scalar, in *plan.Node, passed plan.ColumnSet) (below, above []*plan.Scalar) {
	if len(conditions) == 0 {
		return nil, nil
	}
	substitution, values := plan.Substitute(assignments), map[plan.ColumnID]*plan.Scalar{}
	for _, a := range assignments {
		values[a.ID] = a.Value
	}
	for _, c := range conditions {
		ok := true
		for id := range c.Columns.Without(passed).All() {
			v := values[id]
			ok = ok && v != nil && !v.Volatile() && (v.Cost().Nodes == 1 || v.Cost().Nodes*c.Cost().Nodes <= mostPushedNodes)
		}
		if ok {
			if restated, err := substitution.In(c); err == nil && restated.Columns.Within(in.Outputs) {
				below = append(below, restated)
				continue
			}
		}
		above = append(above, c)
	}
	return o.simplify(below), above
}

func (o *optimizer) pushIntoUnion(n *plan.Node, op *plan.Union, conditions []*plan.Scalar) *plan.Node {
	below, above := divide(conditions, func(c *plan.Scalar) bool { return len(c.String())*len(n.Inputs) <= mostPushedBytes })
	inputs := make([]*plan.Node, len(n.Inputs))
	for i, in := range n.Inputs {
		var restated []*plan.Scalar
		if len(below) > 0 {
			restated = substituteAll(o.rename(op.Columns, op.From[i]), below)
		}
		inputs[i] = o.push(in, restated)
	}
	return plan.New(op, inputs...).Where(above...)
}

func substituteAll(s *plan.Substitution, scalars []*plan.Scalar) []*plan.Scalar {
	replaced := make([]*plan.Scalar, len(scalars))
	for i, scalar := range scalars {
		replaced[i] = s.Must(scalar)
	}
	return replaced
}

// pushIntoJoin gives each side of a join the conditions, from above and from the join's own, that can't change the result there.
func (o *optimizer) pushIntoJoin(op plan.Join, left, right *plan.Node, conditions []*plan.Scalar) *plan.Node {
	var constants []plan.Assignment
	if o.enabled(simplifyJoinsRule) {
		left, right, conditions, constants = o.simplifyJoin(&op, left, right, conditions)
	}
	within := func(n *plan.Node) func(*plan.Scalar) bool {
		return func(c *plan.Scalar) bool { return c.Columns.Within(n.Outputs) && !c.Volatile() }
	}
	var toLeft, toRight, above []*plan.Scalar
	switch op.On = o.simplify(op.On); op.Kind {
	case plan.Full:
		above = conditions
	case plan.Inner:
		toLeft, op.On = divide(append(op.On, conditions...), within(left))
	case plan.Semi:
		toLeft, above = divide(conditions, within(left))
		conditions, op.On = divide(op.On, within(left))
		toLeft = append(toLeft, conditions...)
	default:
		toLeft, above = divide(conditions, within(left))
	}
	if op.Kind != plan.Full && !right.Outer.Meets(left.Outputs) {
		toRight, op.On = divide(op.On, within(right))
		if toRight = append(toRight, o.implied(op.On, right.Outputs)...); op.Kind != plan.Inner {
			toRight = append(toRight, o.acrossEqualities(op.On, toLeft, left, right)...)
		}
	}
	if op.Kind == plan.Inner {
		if toLeft = append(toLeft, o.implied(op.On, left.Outputs)...); o.enabled(simplifyJoinsRule) {
			left, right = withoutPadding(left, op.On), withoutPadding(right, op.On)
		}
	}
	return plan.New(&op, o.push(left, toLeft), o.push(right, toRight)).With(constants...).Where(above...)
}

// acrossEqualities restates for the right side of a join the conditions on left columns that must equal one of its own. Key filters do that
// only for the side that probes, and a left side that is kept whole must often be that side itself.
func (o *optimizer) acrossEqualities(on, conditions []*plan.Scalar, left, right *plan.Node) (restated []*plan.Scalar) {
	if len(conditions) == 0 {
		return nil
	}
	equalities, _ := plan.Equalities(on, left.Outputs, right.Outputs)
	for _, e := range equalities {
		from, isColumn := e.Sides[0].Column()
		to, otherIsColumn := e.Sides[1].Column()
		// Equal floats and intervals can be told apart.
		if t := e.Sides[0].Type; isColumn && otherIsColumn && t == e.Sides[1].Type && (t.Kind.Integral() || t.Kind.IsText()) {
			own, _ := divide(conditions, func(c *plan.Scalar) bool { return c.Columns.Len() == 1 && c.Columns.Has(from) && isMovable(c) })
			restated = append(restated, substituteAll(o.rename([]plan.ColumnID{from}, []plan.ColumnID{to}), own)...)
		}
	}
	return restated
}
