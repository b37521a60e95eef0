package optimizer

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/query/plan"
)

// expandNullMarks turns a mark join with a Test, whose mark may be NULL, into joins that only say whether a match exists. Those can use
// hash tables and spill like any other. x IN (SELECT y ...) becomes
//
//	EXISTS (... y = x) OR NULL AND (EXISTS (... y IS NULL) OR EXISTS (... x IS NULL))
//
// A side that can't be NULL needs no join of its own.
func (o *optimizer) expandNullMarks(n *plan.Node) *plan.Node {
	n = n.MapInputs(o.expandNullMarks)
	op, ok := n.Op.(*plan.Join)
	if !ok || op.Test == nil || o.stopped() {
		return n
	}
	left, right := n.Inputs[0], n.Inputs[1]
	unknown := must("IS NULL", op.Test)
	cases := [][]*plan.Scalar{{op.Test}}
	if nullable, simple := nullableOperands(op.Test, n.Inputs); simple {
		for _, tests := range nullable {
			if tests != nil {
				cases = append(cases, []*plan.Scalar{plan.Junction("OR", tests), unknown})
			}
		}
	} else {
		cases = append(cases, []*plan.Scalar{unknown})
	}
	if len(cases) == 1 {
		return plan.New(&plan.Join{Kind: plan.Mark, Mark: op.Mark, On: slices.Concat(op.On, op.Test.Terms("AND"))}, left, right)
	}
	shared, read := o.plan.Share(right), plan.Reads(op).Intersect(right.Outputs).IDs()
	marks := make([]*plan.Scalar, len(cases))
	for i, conditions := range cases {
		rows, ids := o.reread(shared, read)
		id, on := o.columns.Copy(op.Mark), substituteAll(o.rename(read, ids), slices.Concat(op.On, conditions))
		left, marks[i] = plan.New(&plan.Join{Kind: plan.Mark, Mark: id, On: o.simplify(on)}, left, rows), o.columns.Ref(id)
	}
	maybe := must("AND", plan.Junction("OR", marks[1:]), plan.Null(o.columns.Type(op.Mark)))
	return left.With(plan.Assignment{ID: op.Mark, Value: must("OR", marks[0], maybe)})
}

// nullableOperands returns, for each side of a join, an IS NULL for each of its operands in a test that can be NULL. It reports false
// unless the test is equalities whose operands each read one side.
func nullableOperands(test *plan.Scalar, sides []*plan.Node) (nullable [2][]*plan.Scalar, simple bool) {
	for _, term := range test.Terms("AND") {
		if term.Op != "=" {
			return nullable, false
		}
		for _, operand := range term.Args {
			side := slices.IndexFunc(sides, func(n *plan.Node) bool { return operand.Columns.Within(n.Outputs) })
			if side < 0 {
				return nullable, false
			}
			if !neverNull(operand, sides[side]) {
				nullable[side] = append(nullable[side], must("IS NULL", operand))
			}
		}
	}
	return nullable, true
}
