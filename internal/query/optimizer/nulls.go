package optimizer

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/query/plan"
)

// strictOps has operators whose result is NULL whenever an argument is.
var strictOps = []string{"=", "<>", "<", "<=", ">", ">=", "+", "-", "*", "/", "%", "NOT", "LIKE", "ILIKE", plan.CastOp, plan.TryCastOp}

// totalOps has operators whose result is NULL only if an argument is. neverNull looks into expressions of up to mostSearchedNodes.
var totalOps = []string{"+", "-", "*", "%"}

const mostSearchedNodes = 16

// shallow bounds the searches of this file, which would otherwise visit a subexpression once for each of its parents.
const shallow = 6

// rejectsNulls reports whether a condition can't be true where all of some columns are NULL.
func rejectsNulls(c *plan.Scalar, columns plan.ColumnSet) bool { return rejects(c, columns, shallow) }

func rejects(c *plan.Scalar, columns plan.ColumnSet, depth int) bool {
	if !c.Columns.Meets(columns) || depth == 0 {
		return false
	}
	null := func(s *plan.Scalar) bool { return becomesNull(s, columns, depth-1) }
	switch {
	case c.Op == "AND":
		return slices.ContainsFunc(c.Args, func(term *plan.Scalar) bool { return rejects(term, columns, depth-1) })
	case c.Op == "OR":
		return !slices.ContainsFunc(c.Args, func(term *plan.Scalar) bool { return !rejects(term, columns, depth-1) })
	case c.Op == "BETWEEN":
		return slices.ContainsFunc(c.Args, null)
	case c.Op == "IN":
		return null(c.Args[0])
	case c.Op == "NOT" && c.Args[0].Op == "IS NULL":
		return null(c.Args[0].Args[0])
	default:
		return becomesNull(c, columns, depth)
	}
}

// becomesNull reports whether s is NULL where all of some columns are.
func becomesNull(s *plan.Scalar, columns plan.ColumnSet, depth int) bool {
	if id, ok := s.Column(); ok {
		return columns.Has(id)
	}
	return depth > 0 && slices.Contains(strictOps, s.Op) &&
		slices.ContainsFunc(s.Args, func(arg *plan.Scalar) bool { return becomesNull(arg, columns, depth-1) })
}

// neverNull reports whether s is sure to have a value in every row of n.
func neverNull(s *plan.Scalar, n *plan.Node) bool {
	if v, constant := s.Constant(); constant {
		return !v.IsNull()
	}
	if slices.Contains(totalOps, s.Op) && s.Cost().Nodes <= mostSearchedNodes {
		return !slices.ContainsFunc(s.Args, func(arg *plan.Scalar) bool { return !neverNull(arg, n) })
	}
	id, isColumn := s.Column()
	if !isColumn || !n.Outputs.Has(id) {
		return false
	}
	var assignments []plan.Assignment
	switch op := n.Op.(type) {
	case *plan.Scan:
		return !op.Table.Nullable(int(id - op.First))
	case *plan.Series:
		return true
	case *plan.Join:
		return op.Kind != plan.Full && neverNull(s, n.Inputs[0]) || op.Kind == plan.Inner && neverNull(s, n.Inputs[1])
	case *plan.Filter:
		if slices.ContainsFunc(op.Conditions, func(c *plan.Scalar) bool { return rejectsNulls(c, s.Columns) }) {
			return true
		}
	case *plan.Compute:
		assignments = op.Columns
	case *plan.Aggregate:
		assignments = op.Keys
	case *plan.Sort, *plan.Limit, *plan.Distinct, *plan.Window:
	default:
		return false
	}
	if i := slices.IndexFunc(assignments, func(a plan.Assignment) bool { return a.ID == id }); i >= 0 {
		if s = assignments[i].Value; s.Op != "" {
			// Columns that are computed from each other could otherwise double the search at each step.
			return false
		}
	}
	return neverNull(s, n.Inputs[0])
}
