package binder

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/query/aggregate"
	"github.com/kivi-engine/kivi/internal/query/plan"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

func isWindow(n *sqlparse.Node) bool { return n.Call != nil && n.Call.Over != nil }

func isAggregate(n *sqlparse.Node) bool {
	return n.Kind == sqlparse.Function && !isWindow(n) && (aggregate.Has(n.Text) || isGroupingCall(n))
}

func isGroupingCall(n *sqlparse.Node) bool { return n.Text == "grouping" || n.Text == "grouping_id" }

// aggregates reports whether the block aggregates its rows, as far as that shows outside its subqueries.
func (k *block) aggregates(q *sqlparse.Query, s *sqlparse.Select) bool {
	own := func(n *sqlparse.Node) bool {
		return isAggregate(n) && !k.onlyOuterNames(n, mode{aliases: len(k.items)})
	}
	return s.GroupBy != nil || s.GroupingSets != nil || s.GroupByAll || s.Having != nil || contains(s.Qualify, own) ||
		slices.ContainsFunc(s.Items, func(i sqlparse.Item) bool { return contains(i.Node, own) }) ||
		q.Select != nil && slices.ContainsFunc(q.OrderBy, func(o sqlparse.Order) bool { return contains(o.Node, own) })
}

// contains reports whether a node of an expression, which may be nil, passes test. It does not look into subqueries.
func contains(root *sqlparse.Node, test func(*sqlparse.Node) bool) bool {
	var seen map[*sqlparse.Node]bool
	var search func(*sqlparse.Node) bool
	ordered := func(o sqlparse.Order) bool { return search(o.Node) }
	search = func(n *sqlparse.Node) bool {
		if n == nil || seen[n] {
			return false
		}
		if len(n.Args) > 0 && len(n.Args[0].Args) > 0 {
			// A node may have several parents.
			if seen == nil {
				seen = map[*sqlparse.Node]bool{}
			}
			seen[n] = true
		}
		if test(n) || slices.ContainsFunc(n.Args, search) {
			return true
		}
		c := n.Call
		return c != nil && (search(c.Filter) || slices.ContainsFunc(c.OrderBy, ordered) ||
			c.Over != nil && (slices.ContainsFunc(c.Over.PartitionBy, search) || slices.ContainsFunc(c.Over.OrderBy, ordered)))
	}
	return search(root)
}

// lateAggregate says that a subquery has an aggregate of a block's rows. That block must then be bound again, as one that aggregates.
type lateAggregate struct{ block *block }

func (*lateAggregate) Error() string {
	return "a subquery can't aggregate the rows of the enclosing query here"
}

// aggregate binds a call of an aggregate. As in standard SQL, it belongs to the nearest block that has one of its columns.
func (k *block) aggregate(n *sqlparse.Node, m mode) (*plan.Scalar, error) {
	if k.onlyOuterNames(n, m) {
		return k.env.outer.aggregate(n, k.env.outerMode)
	}
	switch {
	case m.phase == perRow && m.clause == "":
		return nil, at(n.At, &lateAggregate{k})
	case m.phase == perRow:
		return nil, n.At.Errorf("an aggregate can't stand in %s", m.clause)
	case isGroupingCall(n):
		return k.groupingCall(n, m)
	case n.Call != nil && n.Call.IgnoreNulls:
		return nil, n.At.Errorf("only a window function takes IGNORE NULLS")
	}
	call, err := k.call(n, mode{aliases: m.aliases, clause: "a window or another aggregate"})
	if err != nil {
		return nil, err
	}
	text := call.String()
	if _, repeated := k.groups.callByText[text]; !repeated {
		t, err := aggregate.Resolve(call.Aggregate())
		if err != nil {
			return nil, at(n.At, err)
		}
		call.ID = k.columns.Add(text, t)
		k.groups.callByText[text], k.groups.Calls = call.ID, append(k.groups.Calls, call)
	}
	return k.columns.Ref(k.groups.callByText[text]), nil
}

// onlyOuterNames reports whether an expression has names, and all of them are those of enclosing blocks.
func (k *block) onlyOuterNames(n *sqlparse.Node, m mode) bool {
	outer := false
	own := k.env.outer == nil || contains(n, func(n *sqlparse.Node) bool {
		if n.Kind != sqlparse.Name {
			return n.Query != nil
		}
		owner, _, _ := k.owner(n, m)
		outer = outer || owner != nil
		return owner == k
	})
	return outer && !own
}

// call binds the arguments, the FILTER and the ORDER BY of an aggregate or a window function.
func (k *block) call(n *sqlparse.Node, m mode) (call plan.Call, err error) {
	call = plan.Call{Name: n.Text, Distinct: n.Distinct}
	if countsRows := n.Text == "count" && len(n.Args) == 1 && n.Args[0].Kind == sqlparse.Star && !n.Distinct; !countsRows {
		if call.Args, err = k.bindRoots(n.Args, m); err != nil {
			return call, err
		}
	}
	if n.Call == nil {
		return call, nil
	}
	if n.Call.Filter != nil {
		terms, err := k.conditions(n.Call.Filter, m)
		if err != nil {
			return call, err
		}
		if call.Filter, err = plan.Cast(plan.Junction("AND", terms), boolType); err != nil {
			return call, at(n.At, err)
		}
	}
	call.Order, err = k.order(n.Call.OrderBy, m)
	return call, err
}

func (k *block) bindRoots(nodes []*sqlparse.Node, m mode) (scalars []*plan.Scalar, _ error) {
	for _, n := range nodes {
		s, err := k.bindRoot(n, m)
		if err != nil {
			return nil, err
		}
		scalars = append(scalars, s)
	}
	return scalars, nil
}

func (k *block) order(entries []sqlparse.Order, m mode) (order []plan.Order, _ error) {
	for _, entry := range entries {
		s, err := k.bindRoot(entry.Node, m)
		if err != nil {
			return nil, err
		}
		order = append(order, plan.Order{Value: plan.Typed(s), Descending: entry.Descending, NullsFirst: entry.NullsFirst})
	}
	return order, nil
}
