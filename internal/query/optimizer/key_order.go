package optimizer

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// useKeyOrder drops a Sort that the order of a table's key, or its reverse, satisfies. Columns that a filter fixes don't count:
//
//	SELECT ... FROM visits WHERE site = 4 ORDER BY id DESC      Scan[in reverse](visits), whose key is (site, id)
//
// ordered says that the operators above n read its rows in order. A scan for any other operator is shared among workers in no order.
func useKeyOrder(n *plan.Node, ordered bool) *plan.Node {
	switch op := n.Op.(type) {
	case *plan.Sort:
		if ordered {
			if scan := inKeyOrder(n.Inputs[0], op.Keys, nil); scan != nil {
				return scan
			}
		}
		ordered = false
	case *plan.Limit, *plan.Window:
		ordered = true
	case *plan.Aggregate, *plan.Join, *plan.Recursive:
		ordered = false
	}
	return n.MapInputs(func(in *plan.Node) *plan.Node { return useKeyOrder(in, ordered) })
}

// inKeyOrder returns n with its rows in some order, if it only filters a scan that can give that order, and otherwise nil.
func inKeyOrder(n *plan.Node, order []plan.SortKey, conditions []*plan.Scalar) *plan.Node {
	switch op := n.Op.(type) {
	case *plan.Scan:
		fixed := fixedColumns(op, conditions)
		for _, reverse := range []bool{false, true} {
			if sortedByKey(op, fixed, order, reverse) {
				return plan.New(&plan.Scan{Table: op.Table, First: op.First, Reverse: reverse})
			}
		}
		return nil
	case *plan.Filter:
		conditions = slices.Concat(conditions, op.Conditions)
	case *plan.Compute:
	default:
		return nil
	}
	if in := inKeyOrder(n.Inputs[0], order, conditions); in != nil {
		return plan.New(n.Op, in)
	}
	return nil
}

// fixedColumns returns the columns of the key to which some conditions leave one value, whatever the open parameters are.
func fixedColumns(scan *plan.Scan, conditions []*plan.Scalar) (fixed plan.ColumnSet) {
	filter := plan.Condition(conditions)
	for _, position := range scan.Table.Key {
		id := scan.First + plan.ColumnID(position)
		if !filter.Admits(int(id)).Single() {
			continue
		}
		if fixed = fixed.Union(plan.SetOf(id)); !slices.ContainsFunc(conditions, func(c *plan.Scalar) bool { return equates(c, id) }) {
			for _, c := range conditions {
				c.Fix()
			}
		}
	}
	return fixed
}

// equates reports whether a condition compares a column for equality with a constant that at most one of its values can equal.
func equates(c *plan.Scalar, id plan.ColumnID) bool {
	if c.Op != "=" && c.Op != "IN" || len(c.Args) != 2 {
		return false
	}
	column, other := c.Args[0], c.Args[1]
	if column.Columns.Empty() {
		column, other = other, column
	}
	_, constant := other.Current().Constant()
	tested, bare := column.Column()
	// The types matter, since many integers are equal to one large float.
	return bare && tested == id && constant && (other.Type == column.Type || other.Type.Kind == value.Int64 || other.Type.Kind == value.String)
}

func sortedByKey(scan *plan.Scan, fixedKeys plan.ColumnSet, order []plan.SortKey, reverse bool) bool {
	for _, position := range scan.Table.Key {
		if len(order) == 0 {
			break
		}
		id := scan.First + plan.ColumnID(position)
		switch fixed := fixedKeys.Has(id); {
		case order[0].Column == id && (fixed || order[0].Descending == reverse):
			order = order[1:]
		case !fixed:
			return false
		}
	}
	// Keys are unique, so nothing after the whole key has a tie to break.
	return true
}
