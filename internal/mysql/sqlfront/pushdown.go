//go:build gms_pure_go

package sqlfront

import (
	"slices"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/iters"
	"github.com/dolthub/go-mysql-server/sql/plan"

	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
)

// pushDown returns a replacement for a node in which KiVi does more of the work, or nil.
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
