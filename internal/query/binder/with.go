package binder

import (
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/internal/query/plan"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// commonTable is an entry of WITH. It is bound when it is first read. The entries that a query can see form a list, nearest first.
type commonTable struct {
	*sqlparse.CommonTable
	earlier   *commonTable
	env       environment
	recursive bool
	// bound has no node until the entry has been bound.
	bound relation
	// While the entry is being bound, binding is set. work then describes its work table, if the recursive part has been reached.
	binding bool
	work    []column
}

// with returns the environment of a query's body.
func (b *binder) with(q *sqlparse.Query, env environment) (environment, error) {
	names := make(map[string]bool, len(q.With))
	for _, entry := range q.With {
		if names[foldCase(entry.Name)] {
			return env, entry.At.Errorf("WITH defines %.80q twice", entry.Name)
		}
		names[foldCase(entry.Name)] = true
		env.with = &commonTable{CommonTable: entry, earlier: env.with, env: env, recursive: q.Recursive && entry.Query.Set != nil}
	}
	return env, nil
}

func (c *commonTable) find(name string) *commonTable {
	for c != nil && !strings.EqualFold(c.Name, name) {
		c = c.earlier
	}
	return c
}

// readCommon returns the rows of an entry of WITH, under columns of their own.
func (b *binder) readCommon(c *commonTable, place sqlparse.Position) (r relation, err error) {
	switch {
	case c.work != nil:
		r.columns = b.copyColumns(c.work)
		r.node = plan.New(&plan.WorkScan{Recursion: c.work[0].id, Columns: r.ids()})
		return r, nil
	case c.binding:
		return r, place.Errorf("%q can be read by its own query only after the last UNION", c.Name)
	case c.bound.node == nil:
		if err := b.bindCommon(c); err != nil {
			return r, err
		}
	}
	r.columns = b.copyColumns(c.bound.columns)
	if shared, ok := c.bound.node.Op.(*plan.SharedScan); ok && c.bound.node.Recursions.Empty() {
		from := c.bound.ids()
		for i, id := range from {
			from[i] = shared.From[slices.Index(shared.Columns, id)]
		}
		r.node = plan.New(&plan.SharedScan{Shared: shared.Shared, Columns: r.ids(), From: from})
	} else {
		r.node = plan.New(&plan.Union{Columns: r.ids(), From: [][]plan.ColumnID{c.bound.ids()}}, c.bound.node)
	}
	return r, nil
}

func (b *binder) bindCommon(c *commonTable) error {
	const maxChain = 1000
	if b.budget.chain++; b.budget.chain > maxChain {
		return at(c.At, tooComplex("entries of WITH that each read the one before", maxChain))
	}
	defer func() { b.budget.chain-- }()
	var r relation
	var err error
	if c.recursive {
		r, err = b.recursive(c)
	} else {
		r, err = b.query(c.Query, c.env)
	}
	if err != nil {
		return err
	}
	if r.columns, err = renamed(r.columns, len(r.columns), c.Columns); err != nil {
		return at(c.At, err)
	}
	c.bound = relation{b.shareIfFixed(r.node), r.columns}
	return nil
}

// shareIfFixed returns a node that may stand in a plan several times, each time below a Union. Unless its rows depend on where it stands,
// they are computed once.
func (b *binder) shareIfFixed(n *plan.Node) *plan.Node {
	if n.Outer.Empty() && n.Recursions.Empty() {
		return b.plan.Share(n)
	}
	return n
}

func (b *binder) copyColumns(columns []column) []column {
	columns = slices.Clone(columns)
	for i := range columns {
		columns[i].id = b.columns.Copy(columns[i].id)
	}
	return columns
}

// recursive binds an entry of WITH RECURSIVE whose query is a set operation. Its first part gives the columns their types.
func (b *binder) recursive(c *commonTable) (r relation, _ error) {
	q, env := c.Query, c.env
	env.with, c.binding = c, true
	defer func() { c.binding, c.work = false, nil }()
	env, err := b.with(q, env)
	if err != nil {
		return r, err
	}
	first, err := b.query(q.Set.Left, env)
	if err != nil {
		return r, err
	}
	if r.columns, err = renamed(b.copyColumns(first.columns), len(first.columns), c.Columns); err != nil {
		return r, at(c.At, err)
	}
	for i := range r.columns {
		r.columns[i].notNull, r.columns[i].null = false, false
	}
	if q.Set.Operator == "UNION" {
		c.work = r.columns
	}
	next, err := b.query(q.Set.Right, env)
	id, ordered := r.columns[0].id, q.OrderBy != nil || q.Limit != nil || q.Offset != nil
	switch {
	case err != nil:
		return r, err
	case !next.node.Recursions.Has(id):
		if r, err = b.combine(q.Set, []relation{first, next}); err != nil || !ordered {
			return r, err
		}
		return b.orderAndLimit(r, q, env)
	case ordered:
		return r, q.At.Errorf("a recursive query can't have ORDER BY, LIMIT or OFFSET; put them in the query that reads it")
	}
	if err = sameWidth(q.Set, first, next); err == nil {
		next, err = b.castColumns(next, b.columns.Types(r.ids()))
	}
	if err != nil {
		return r, at(q.Set.At, err)
	}
	union := plan.Union{Columns: r.ids(), From: [][]plan.ColumnID{first.ids(), next.ids()}}
	r.node = plan.New(&plan.Recursive{Union: union, ID: id, Distinct: !q.Set.All}, first.node, next.node)
	return r, nil
}
