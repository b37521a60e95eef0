//go:build gms_pure_go

package sqlfront

import (
	"slices"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/plan"

	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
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

// sourceOf returns nil if the node is not a filtered read of one table that can be pushed down.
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
		// The conditions that a lookup was made of are all in the filter, so the filter can replace the lookup.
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

// take translates the conditions of a filter, and returns a filter with the untranslated conditions, or nil.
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

// query returns the read of the source's rows, in the order that its lookup has promised, or nil if an index serves better.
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
			q.order = append(q.order, sqlparse.InQuotes(s.table.Format.Columns[place].Name)+" DESC")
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
