package optimizer

import (
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// mostUnnestedNodes bounds a subquery once its domain has been joined in.
const mostUnnestedNodes = 20_000

// unnest removes the dependence of each join's right side on its left side, outermost join first. The method is that of "Unnesting
// Arbitrary Queries" by Neumann and Kemper. The domain is the distinct values of the left columns that the right side reads. The right side
// is rewritten to run once for the whole domain, and is then joined back on those values:
//
//	(SELECT max(y) FROM b WHERE b.x < a.x)      Join[a.x = d.x](a, Aggregate[by d.x](Join[b.x < d.x](b, Distinct[a.x](a) AS d)))
func (o *optimizer) unnest(n *plan.Node) *plan.Node {
	if o.stopped() {
		return n
	}
	if !n.Dependent() {
		return n.MapInputs(o.unnest)
	}
	op, left, right := *n.Op.(*plan.Join), n.Inputs[0], n.Inputs[1]
	if !op.Kind.Pairs() {
		right = onlyExistence(right, plan.Reads(&op))
	}
	if !right.Outer.Meets(left.Outputs) {
		return o.unnest(plan.New(&op, left, right))
	}
	if o.enabled(liftCorrelationRule) {
		if lifted := o.liftCorrelation(op, left, right); lifted != nil {
			return o.unnest(lifted)
		}
	}
	left = o.plan.Share(left)
	d := &domain{optimizer: o, outer: right.Outer, ids: right.Outer.IDs()}
	values, ids := o.reread(left, d.ids)
	d.values, d.valueIDs = o.plan.Share(plan.New(&plan.Distinct{Columns: ids}, values)), ids
	right, ids = d.push(right)
	if op.On = slices.Concat(op.On, o.plan.NotDistinct(d.ids, ids)); right.Size > mostUnnestedNodes || o.columns.Len() > 16*mostUnnestedNodes {
		o.fail(fmt.Errorf("%w: the query is too complex: its subqueries read too many columns of the queries around them", errs.ErrTooLarge))
	}
	return plan.New(&op, left, o.unnest(right))
}

// onlyExistence drops the operators at the top of n that change neither whether it has a row, nor the values of some columns.
func onlyExistence(n *plan.Node, read plan.ColumnSet) *plan.Node {
	for {
		switch op := n.Op.(type) {
		case *plan.Sort, *plan.Distinct:
		case *plan.Compute:
			if read.Meets(n.Outputs.Without(n.Inputs[0].Outputs)) {
				return n
			}
		case *plan.Limit:
			if op.Count == 0 || op.Offset > 0 || read.Meets(n.Outputs) {
				return n
			}
		default:
			return n
		}
		n = n.Inputs[0]
	}
}

// domain rewrites a subquery to run for every value of the outer columns at once.
type domain struct {
	*optimizer
	outer plan.ColumnSet
	ids   []plan.ColumnID
	// values reads the distinct values of the outer columns, which it has under valueIDs.
	values   *plan.Node
	valueIDs []plan.ColumnID
	// recursions has the Recursives whose work tables have gained the domain's columns.
	recursions plan.ColumnSet
}

func (d *domain) affects(n *plan.Node) bool {
	return n.Outer.Meets(d.outer) || n.Recursions.Meets(d.recursions)
}

// push returns the rows that n has for each value of the domain, and the columns that hold that value.
func (d *domain) push(n *plan.Node) (*plan.Node, []plan.ColumnID) {
	if !d.affects(n) || d.stopped() {
		values, ids := d.reread(d.values, d.valueIDs)
		return plan.New(&plan.Join{}, n, values), ids
	}
	switch op := n.Op.(type) {
	case *plan.Join:
		return d.pushIntoJoin(op, n.Inputs[0], n.Inputs[1])
	case *plan.Limit:
		return d.pushIntoLimit(op, n.Inputs[0])
	case *plan.WorkScan:
		ids := d.copyColumns(d.ids)
		return plan.New(&plan.WorkScan{Recursion: op.Recursion, Columns: slices.Concat(op.Columns, ids)}), ids
	case *plan.Union:
		union, inputs, ids := d.pushIntoUnion(*op, n.Inputs)
		return plan.New(&union, inputs...), ids
	case *plan.Recursive:
		d.recursions = d.recursions.Union(plan.SetOf(op.ID))
		union, inputs, ids := d.pushIntoUnion(op.Union, n.Inputs)
		return plan.New(&plan.Recursive{Union: union, ID: op.ID, Distinct: op.Distinct}, inputs...), ids
	}
	in, ids := d.push(n.Inputs[0])
	switch op := d.restate(n.Op, ids).(type) {
	case *plan.Aggregate:
		return d.aggregate(*op, in, ids)
	case *plan.Window:
		op.Partition = slices.Concat(d.columns.Refs(ids), op.Partition)
		return plan.New(op, in), ids
	case *plan.Distinct:
		return plan.New(&plan.Distinct{Columns: slices.Concat(op.Columns, ids)}, in), ids
	default:
		return plan.New(op, in), ids
	}
}

// restate returns a copy of an operator that reads the columns ids in place of the outer ones.
func (d *domain) restate(op plan.Operator, ids []plan.ColumnID) plan.Operator {
	return plan.MapScalars(op, d.rename(d.ids, ids).Must)
}

func (d *domain) aggregate(op plan.Aggregate, in *plan.Node, ids []plan.ColumnID) (*plan.Node, []plan.ColumnID) {
	if len(op.Keys) > 0 {
		op.Keys = slices.Concat(op.Keys, d.columns.Keep(ids))
		return plan.New(&op, in), ids
	}
	// Without keys there is a row even for a value that has no input.
	op, defaults := d.withDefaults(op)
	op.Keys = d.columns.Keep(ids)
	values, all := d.reread(d.values, d.valueIDs)
	return plan.New(&plan.Join{Kind: plan.Left, On: d.plan.NotDistinct(all, ids)}, values, plan.New(&op, in)).With(defaults...), all
}

func (d *domain) pushIntoUnion(op plan.Union, inputs []*plan.Node) (plan.Union, []*plan.Node, []plan.ColumnID) {
	ids := d.copyColumns(d.ids)
	op.Columns, op.From, inputs = slices.Concat(op.Columns, ids), slices.Clone(op.From), slices.Clone(inputs)
	for i := range inputs {
		var from []plan.ColumnID
		inputs[i], from = d.push(inputs[i])
		op.From[i] = slices.Concat(op.From[i], from)
	}
	return op, inputs, ids
}

// pushIntoLimit numbers the rows for each value of the domain, and keeps those within the limit.
func (d *domain) pushIntoLimit(op *plan.Limit, in *plan.Node) (*plan.Node, []plan.ColumnID) {
	var order []plan.Order
	for _, key := range orderOf(in) {
		if !in.Outputs.Has(key.Column) {
			d.fail(errs.Unsupported("a correlated subquery with DISTINCT and LIMIT can be ordered only by what it selects"))
		}
		order = append(order, plan.Order{Value: d.columns.Ref(key.Column), Descending: key.Descending, NullsFirst: key.NullsFirst})
	}
	if _, sorted := in.Op.(*plan.Sort); sorted {
		in = in.Inputs[0]
	}
	in, ids := d.push(in)
	in, number := d.plan.NumberRows(in, d.columns.Refs(ids), order)
	last := op.Offset + min(op.Count, plan.NoLimit-op.Offset)
	return in.Where(must(">", number, plan.Const(value.OfInt(op.Offset))), must("<=", number, plan.Const(value.OfInt(last)))), ids
}

// orderOf returns the order that a Sort has given the rows of n, if any.
func orderOf(n *plan.Node) []plan.SortKey {
	switch op := n.Op.(type) {
	case *plan.Sort:
		return op.Keys
	case *plan.Distinct:
		keys := orderOf(n.Inputs[0])
		_, own := n.Inputs[0].Op.(*plan.Sort)
		if !own && slices.ContainsFunc(keys, func(key plan.SortKey) bool { return !n.Outputs.Has(key.Column) }) {
			return nil // The order is that of a subquery further down, which DISTINCT need not keep.
		}
		return keys
	case *plan.Filter, *plan.Compute, *plan.Limit:
		return orderOf(n.Inputs[0])
	default:
		return nil
	}
}

func (d *domain) pushIntoJoin(op *plan.Join, left, right *plan.Node) (_ *plan.Node, ids []plan.ColumnID) {
	switch nested := right.Outer.Meets(left.Outputs); {
	case nested || !d.affects(right) && op.Kind != plan.Full:
		// The right side takes the outer columns from the left, like those that it reads already. Its join is unnested later.
		if right.Recursions.Meets(d.recursions) {
			d.fail(errs.Unsupported("a recursive query that is correlated can't read its own rows in a correlated subquery"))
		}
		left, ids = d.push(left)
		return plan.New(d.restate(op, ids), left, d.restateAll(right, ids)), ids
	case op.Kind == plan.Inner && !d.affects(left):
		right, ids = d.push(right)
		return plan.New(d.restate(op, ids), left, right), ids
	}
	left, ids = d.push(left)
	right, rightIDs := d.push(right)
	join := d.restate(op, ids).(*plan.Join)
	if join.On = append(join.On, d.plan.NotDistinct(ids, rightIDs)...); op.Kind != plan.Full {
		return plan.New(join, left, right), ids
	}
	either := make([]plan.Assignment, len(ids))
	merged := d.copyColumns(ids)
	for i := range ids {
		either[i] = plan.Assignment{ID: merged[i], Value: must("coalesce", d.columns.Ref(ids[i]), d.columns.Ref(rightIDs[i]))}
	}
	return plan.New(join, left, right).With(either...), merged
}

// restateAll is restate for a whole subtree.
func (d *domain) restateAll(n *plan.Node, ids []plan.ColumnID) *plan.Node {
	if !n.Outer.Meets(d.outer) {
		return n
	}
	inputs := make([]*plan.Node, len(n.Inputs))
	for i, in := range n.Inputs {
		inputs[i] = d.restateAll(in, ids)
	}
	return plan.New(d.restate(n.Op, ids), inputs...)
}
