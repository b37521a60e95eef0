//go:build gms_pure_go

package sqlfront

import (
	"slices"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/iters"
	"github.com/dolthub/go-mysql-server/sql/plan"

	"github.com/kivi-engine/kivi/internal/sqltable"
)

// tableOf returns the table that a node reads, or nil.
func tableOf(n sql.Node) *table {
	var read sql.Table
	switch n := n.(type) {
	case *plan.ResolvedTable:
		read = n.Table
	case *plan.IndexedTableAccess:
		read = n.Table
	default:
		return nil
	}
	switch t := sql.GetUnderlyingTable(read).(type) {
	case *table:
		return t
	case *indexed:
		return t.table
	default:
		return nil
	}
}

// source is the part of a plan that reads and filters one table.
type source struct {
	translator
	// lookup is empty if it reads all rows.
	lookup sql.IndexLookup
	// above is the nodes between, from the top, that add the row of an outer query or that filter.
	above []sql.Node
	// where is the conditions that KiVi can check, and left says that there are others.
	where []string
	left  bool
}

// sourceOf returns nil if a node is no such part.
func sourceOf(ctx *sql.Context, n sql.Node) *source {
	s := &source{translator: translator{ctx: ctx}}
	for s.table == nil {
		if ids, ok := n.(plan.TableIdNode); ok {
			s.ids = s.ids.Union(ids.Columns())
		}
		switch node := n.(type) {
		case *plan.Filter, *plan.PrependNode:
			s.above, n = append(s.above, n), n.Children()[0]
		case *plan.TableAlias:
			n = node.Child
		case *plan.IndexedTableAccess:
			if s.table = tableOf(n); s.table == nil || !node.IsStatic() {
				return nil
			}
			if s.lookup, _, _ = node.GetLookup(ctx, nil); s.lookup.IsEmptyRange || findsOne(ctx, s.lookup) {
				return nil
			}
		default:
			if s.table = tableOf(n); s.table == nil {
				return nil
			}
		}
	}
	for i, n := range s.above {
		if filter, ok := n.(*plan.Filter); ok {
			s.above[i] = s.take(filter)
		}
	}
	if !s.lookup.IsEmpty() {
		// The conditions that a lookup was made of are all in the filter, so that can stand in for it.
		if _, ranges := pathOf(s.lookup); !sqltable.Unbounded(ranges) && (s.left || len(s.where) == 0) {
			return nil
		}
	}
	return s
}

// findsOne reports whether a lookup is of one entry of a key or a unique index.
func findsOne(ctx *sql.Context, lookup sql.IndexLookup) bool {
	path, ranges := pathOf(lookup)
	return lookup.Index.IsUnique() && len(ranges) == 1 && path.Seek(ctx, ranges).Pinned == len(path.Parts)
}

// take translates the conditions of a filter, and returns one of those that are left, or nil.
func (s *source) take(filter *plan.Filter) sql.Node {
	var left []sql.Expression
	for _, e := range expression.SplitConjunction(s.ctx, filter.Expression) {
		before := len(s.args)
		if text := s.condition(e, 0); text != "" && len(s.args) <= mostArguments {
			s.where = append(s.where, text)
		} else {
			left, s.args = append(left, e), s.args[:before]
		}
	}
	if len(left) == 0 {
		return nil
	}
	rest := *filter
	rest.Expression, s.left = expression.JoinAnd(left...), true
	return &rest
}

// query returns the read of the source's rows, in the order that its lookup has promised. That is nil if an index serves better.
func (s *source) query() *pushed {
	q := &pushed{table: s.table, where: s.where, args: s.args}
	if s.lookup.IsEmpty() {
		return q
	}
	switch path, _ := pathOf(s.lookup); {
	case !path.Ordered():
	case !path.IsPrimary():
		return nil
	case s.lookup.IsReverse:
		for _, place := range s.table.Format.Key {
			q.order = append(q.order, quoted(s.table.Format.Columns[place].Name)+" DESC")
		}
	}
	return q
}

// over puts some nodes, from the top, above another.
func over(ctx *sql.Context, above []sql.Node, n sql.Node) sql.Node {
	for _, parent := range slices.Backward(above) {
		if parent == nil {
			continue
		}
		var err error
		if n, err = parent.WithChildren(ctx, n); err != nil {
			return nil
		}
	}
	return n
}

// pushDown returns a node that has KiVi do more of the work of another, or nil.
func pushDown(ctx *sql.Context, n sql.Node) sql.Node {
	var push func() sql.Node
	switch n := n.(type) {
	case *plan.Filter:
		push = func() sql.Node { return pushFilter(ctx, n) }
	case *plan.GroupBy:
		push = func() sql.Node { return pushGroups(ctx, n) }
	case *plan.TopN:
		push = func() sql.Node { return pushLimit(ctx, n, n.Limit, n.SortConditions, n.CalcFoundRows) }
	case *plan.Limit:
		push = func() sql.Node { return pushLimit(ctx, n, n.Limit, nil, n.CalcFoundRows) }
	case *plan.Distinct:
		push = func() sql.Node { return pushDistinct(ctx, n) }
	case *plan.JoinNode:
		push = func() sql.Node { return batchLookups(ctx, n) }
	}
	if push == nil || !sessionOf(ctx).switchedOn(pushdownVariable) {
		return nil
	}
	return push()
}

func pushFilter(ctx *sql.Context, n *plan.Filter) sql.Node {
	s := sourceOf(ctx, n)
	if s == nil || len(s.where) == 0 {
		return nil
	}
	if q := s.query(); q != nil {
		return over(ctx, s.above, q)
	}
	return nil
}

// pushDistinct has KiVi drop the rows that are the same in all the columns that are read. The engine still drops the rest.
func pushDistinct(ctx *sql.Context, n *plan.Distinct) sql.Node {
	above, below := []sql.Node{n}, n.Child
	for project, ok := below.(*plan.Project); ok; project, ok = below.(*plan.Project) {
		if slices.ContainsFunc(project.Projections, mayVary) {
			return nil
		}
		above, below = append(above, project), project.Child
	}
	s := sourceOf(ctx, below)
	if s == nil || s.left || !s.lookup.IsEmpty() || sessionOf(ctx).statement.forUpdate {
		return nil
	}
	q := s.query()
	q.distinct = true
	return over(ctx, append(above, s.above...), q)
}

// pushLimit has KiVi give only the rows that a limit will take. The engine still sorts and counts those.
func pushLimit(ctx *sql.Context, n sql.Node, limit sql.Expression, order sql.SortConditions, countsAll bool) sql.Node {
	count, err := iters.GetInt64Value(ctx, limit)
	above, aliases := []sql.Node{n}, map[sql.ColumnId]sql.Expression{}
	for n = n.Children()[0]; err == nil; n = n.Children()[0] {
		if offset, ok := n.(*plan.Offset); ok && order == nil {
			var skipped int64
			skipped, err = iters.GetInt64Value(ctx, offset.Offset)
			count += skipped
		} else if project, ok := n.(*plan.Project); ok {
			for _, e := range project.Projections {
				if alias, ok := e.(*expression.Alias); ok {
					aliases[alias.Id()] = alias.Child
				}
			}
		} else {
			break
		}
		above = append(above, n)
	}
	s := sourceOf(ctx, n)
	if s == nil || s.left || err != nil || count <= 0 || countsAll {
		return nil
	}
	q := s.query()
	if s.aliases = aliases; order != nil {
		q = &pushed{table: s.table, where: s.where}
		for _, by := range order {
			term := s.scalar(by.Expr, 0)
			if term.agreement != sqltable.OnOrder || term.mayFail || by.NullOrdering != sql.NullsFirst {
				return nil
			}
			q.order = append(q.order, term.text+map[sql.SortOrder]string{sql.Ascending: " NULLS FIRST", sql.Descending: " DESC"}[by.Order])
		}
		q.args = s.args
	}
	if q == nil {
		return nil
	}
	q.limit = count
	return over(ctx, append(above, s.above...), q)
}

// explained returns a plan as it will run.
func explained(ctx *sql.Context, n sql.Node) sql.Node {
	if faster := pushDown(ctx, n); faster != nil {
		n = faster
	}
	children := slices.Clone(n.Children())
	for i, child := range children {
		children[i] = explained(ctx, child)
	}
	if len(children) > 0 {
		if shown, err := n.WithChildren(ctx, children...); err == nil {
			return shown
		}
	}
	return n
}
