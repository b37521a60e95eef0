package txn

import (
	"cmp"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// lockedTable is a table whose rows a query with FOR UPDATE claims.
type lockedTable struct {
	*layout.Definition
	alias string
	// fromEnd is the number of columns from the first of its key to the end of a row of candidates.
	fromEnd int
}

// keysIn returns the table's key for each live row of a batch of candidates.
func (t lockedTable) keysIn(b *vector.Batch) [][]byte {
	columns := b.Columns[len(b.Columns)-t.fromEnd:][:len(t.Key)]
	return keysOf(b, func(at int) (k []byte) {
		for c := range columns {
			k = key.Append(k, columns[c].Value(at))
		}
		return k
	})
}

// checkLockable returns an error unless each row of a query stands for one row of each of its tables.
func checkLockable(q *sqlparse.Query) error {
	var clause string
	switch s := q.Select; {
	case q.Set != nil:
		clause = q.Set.Operator
	case q.Nested != nil:
		return q.Lock.At.Errorf("FOR UPDATE must stand inside the parentheses of the query whose rows it locks")
	case s == nil || s.From == nil:
		return q.Lock.At.Errorf("FOR UPDATE needs a table in FROM")
	case s.Distinct:
		clause = "DISTINCT"
	case s.GroupBy != nil || s.GroupingSets != nil || s.GroupByAll || s.Having != nil:
		clause = "GROUP BY or HAVING"
	case s.Qualify != nil:
		clause = "QUALIFY"
	}
	if clause != "" {
		return q.Lock.At.Errorf("FOR UPDATE can't be used with %s; put it in a subquery", clause)
	}
	var err error
	for _, item := range q.Select.Items {
		err = cmp.Or(err, checkPerRow(item.Node, "a query with FOR UPDATE", true))
	}
	for _, order := range q.OrderBy {
		err = cmp.Or(err, checkPerRow(order.Node, "a query with FOR UPDATE", true))
	}
	return err
}

// source is an entry of FROM that is no join, or a join with a name of its own.
type source struct {
	*sqlparse.Table
	// optional says that a row of the result may have no row of it.
	optional bool
}

func (s source) name() string { return cmp.Or(s.Alias, s.Name) }

func appendSources(all []source, t *sqlparse.Table, optional bool) []source {
	j := t.Join
	if j == nil || t.Alias != "" {
		return append(all, source{t, optional})
	}
	all = appendSources(all, j.Left, optional || j.Kind == sqlparse.RightJoin || j.Kind == sqlparse.FullJoin)
	if j.Kind == sqlparse.SemiJoin || j.Kind == sqlparse.AntiJoin {
		return all
	}
	return appendSources(all, j.Right, optional || j.Kind == sqlparse.LeftJoin || j.Kind == sqlparse.FullJoin)
}

// lockedSources returns the entries of FROM that a query locks, which are all plain tables.
func lockedSources(q *sqlparse.Query) (sources []source, _ error) {
	for _, t := range q.Select.From {
		sources = appendSources(sources, t, false)
	}
	for _, of := range q.Lock.Of {
		if !slices.ContainsFunc(sources, func(s source) bool { return strings.EqualFold(s.name(), of.Name) }) {
			return nil, of.At.Errorf("FOR UPDATE OF names %.80q, which is not in FROM", of.Name)
		}
	}
	if q.Lock.Of != nil {
		sources = slices.DeleteFunc(sources, func(s source) bool {
			return !slices.ContainsFunc(q.Lock.Of, func(of sqlparse.Identifier) bool { return strings.EqualFold(s.name(), of.Name) })
		})
	}
	for _, s := range sources {
		switch {
		case s.Name == "" || s.Columns != nil || q.IsCommon(s.Name):
			return nil, s.At.Errorf("FOR UPDATE locks only tables, under their own column names; name those with FOR UPDATE OF")
		case s.optional:
			return nil, s.At.Errorf("FOR UPDATE can't lock the side of an outer join that may have no row; name the other with FOR UPDATE OF")
		}
	}
	if q.Lock.SkipLocked && len(sources) > 1 {
		return nil, q.Lock.At.Errorf("SKIP LOCKED takes the rows of one table; name it with FOR UPDATE OF")
	}
	return sources, nil
}

// readsOnce reports whether a query reads the tables that it locks in no other place.
func readsOnce(q *sqlparse.Query, sources []source) bool {
	named := slices.Clone(q.Lock.Named)
	for _, c := range slices.Backward(q.Lock.Common) {
		if slices.ContainsFunc(named, func(name string) bool { return strings.EqualFold(c.Name, name) }) {
			named = append(named, c.Named...)
		}
	}
	named = slices.DeleteFunc(named, func(name string) bool {
		return !slices.ContainsFunc(sources, func(s source) bool { return strings.EqualFold(s.Name, name) })
	})
	return len(named) == len(sources)
}
