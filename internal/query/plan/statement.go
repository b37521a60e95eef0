package plan

import (
	"errors"
	"slices"

	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// flatQuery is a SELECT on one table.
type flatQuery struct {
	sqlparse.Select
	OrderBy       []sqlparse.Order
	Limit, Offset *sqlparse.Node
}

// TableOf returns the name of the one table that a statement reads. It refuses any other statement.
func TableOf(s *sqlparse.Statement) (string, error) {
	refusal := errors.New("a query reads one table, without subqueries or windows")
	if s.Query == nil || s.Query.Select == nil || s.Query.With != nil || s.Analyze {
		return "", refusal
	}
	q := flatten(s.Query)
	if len(q.From) != 1 || q.From[0].Name == "" || q.From[0].Columns != nil || q.DistinctOn != nil || q.Qualify != nil || q.GroupingSets != nil ||
		q.Contains(func(n *sqlparse.Node) bool {
			return n.Kind > sqlparse.Cast || n.Call != nil || n.Table != "" || n.Kind == sqlparse.Star && n.Args != nil
		}) {
		return "", refusal
	}
	return q.From[0].Name, nil
}

func flatten(q *sqlparse.Query) *flatQuery {
	flat, all := &flatQuery{*q.Select, q.OrderBy, q.Limit, q.Offset}, &sqlparse.Node{Kind: sqlparse.Name, Text: "all", At: q.At}
	if flat.GroupByAll {
		flat.GroupBy = []*sqlparse.Node{all}
	}
	if len(q.OrderBy) == 1 && q.OrderBy[0].Kind == sqlparse.Star {
		flat.OrderBy = slices.Clone(q.OrderBy)
		flat.OrderBy[0].Node = all
	}
	return flat
}

// Contains reports whether any node of q passes test.
func (q *flatQuery) Contains(test func(*sqlparse.Node) bool) bool {
	roots := append([]*sqlparse.Node{q.Where, q.Having, q.Limit, q.Offset}, q.GroupBy...)
	for _, item := range q.Items {
		roots = append(roots, item.Node)
	}
	for _, order := range q.OrderBy {
		roots = append(roots, order.Node)
	}
	seen := map[*sqlparse.Node]bool{}
	var search func(*sqlparse.Node) bool
	search = func(n *sqlparse.Node) bool {
		if n == nil || len(n.Args) == 0 || seen[n] {
			return n != nil && test(n)
		}
		seen[n] = true
		return test(n) || slices.ContainsFunc(n.Args, search)
	}
	return slices.ContainsFunc(roots, search)
}
