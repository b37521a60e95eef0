//go:build gms_pure_go

package sqlplan

import (
	"slices"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/vitess/go/mysql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// Target is a table whose rows an UPDATE or a DELETE changes. From the place First on, each row of the query has all the stored columns
// of such a row, and then a value for each assigned column. An outer join may give NULLs in place of a row.
type Target struct {
	Rules
	First    int
	Assigned []*sqltable.Column
	// Then has the assignments after those, from the first that reads an assigned column.
	Then Assignments
}

// Assignments has formulas that change a row, one after the other.
type Assignments struct {
	Formulas []Formula
	// Stamps has those of ON UPDATE, which apply if the others have changed the row.
	Stamps []Formula
}

// assigned has the new values of the columns of one table.
type assigned struct {
	Target
	table  *baseTable
	values []term
}

func (b *binder) update(u *ast.Update, q *Statement) relation {
	if u.Ignore != "" || len(u.Returning) > 0 {
		unsupported("IGNORE or RETURNING here")
	}
	k, from := b.changedRows(u.TableExprs, u.With, u.Where)
	k.clause, k.inAggregate = selectList, true
	var targets []*assigned
	var changed plan.ColumnSet
	for _, e := range u.Exprs {
		c := k.assignable(e.Name)
		i := slices.IndexFunc(targets, func(a *assigned) bool { return a.table == c.origin.table })
		if i < 0 {
			i, targets = len(targets), append(targets, &assigned{Target: Target{Rules: b.rulesOf(c.origin.table.Definition, c.table)}, table: c.origin.table})
		}
		a, steps, x := targets[i], len(k.rowSteps), k.newValue(e.Expr, c.origin.column)
		switch {
		case len(a.Then.Formulas) == 0 && !x.s.Columns.Meets(changed) && !slices.ContainsFunc(k.rowSteps[steps:], func(s step) bool { return s.reads().Meets(changed) }):
			a.Assigned, a.values = append(a.Assigned, c.origin.column), append(a.values, x)
		case from.count == 1:
			a.Then.Formulas = append(a.Then.Formulas, b.formula(a.Rules, Formula{Column: c.origin.column, expr: e.Expr}))
		default:
			unsupported("reading a column of a join after assigning to it")
		}
		if changed = changed.Union(c.s.Columns); c.weights != nil {
			changed = changed.Union(c.weights.Columns)
		}
	}
	for _, a := range targets {
		b.addStamps(&a.Then, a.Rules, a.Assigned)
	}
	return k.changes(q, from, targets, u.OrderBy, u.Limit)
}

// assignable returns the column of a table that an assignment names.
func (k *block) assignable(n *ast.ColName) *column {
	c := k.from.find(n, selectList)
	if c == nil {
		refuse(mysql.ERBadFieldError, "42S22", "Unknown column '%.192s' in '%s'", strings.ReplaceAll(ast.String(n), "`", ""), selectList)
	}
	if c.origin == nil || !slices.Contains(k.from.tables, c.origin.table) || c.origin.column.Generated != nil {
		unsupported("assigning to %.80s here", ast.String(n))
	}
	return c
}

// addStamps leaves out the columns that are assigned, by the formulas or before them.
func (b *binder) addStamps(a *Assignments, r Rules, before []*sqltable.Column) {
	for _, c := range r.Columns {
		if c.OnUpdate != nil && !slices.Contains(before, c) && !slices.ContainsFunc(a.Formulas, func(f Formula) bool { return f.Column == c }) {
			a.Stamps = append(a.Stamps, b.formula(r, Formula{Column: c, expr: parseDeclared(c.OnUpdate.String())}))
		}
	}
}

func (b *binder) delete(d *ast.Delete, q *Statement) relation {
	if len(d.Partitions) > 0 || len(d.Returning) > 0 {
		unsupported("PARTITION or RETURNING here")
	}
	k, from := b.changedRows(d.TableExprs, d.With, d.Where)
	var targets []*assigned
	for _, t := range from.tables {
		if len(d.Targets) == 0 && from.count == 1 || slices.ContainsFunc(d.Targets, func(n ast.TableName) bool { return t.isNamed(n) }) {
			targets = append(targets, &assigned{Target: Target{Rules: Rules{Definition: t.Definition}}, table: t})
		}
	}
	if len(d.Targets) == 0 && len(targets) == 0 {
		unsupported("deleting from a view")
	}
	if len(targets) != max(len(d.Targets), 1) {
		refuse(mysql.ERUnknownTable, "42S02", "Unknown table in MULTI DELETE, or one that is not stored")
	}
	return k.changes(q, from, targets, d.OrderBy, d.Limit)
}

func (b *binder) changedRows(tables ast.TableExprs, with *ast.With, where *ast.Where) (*block, source) {
	env := b.with(with, environment{})
	from := b.from(tables, env)
	k := &block{binder: b, env: env, from: from.scope}
	k.filter(whereClause, where)
	return k, from
}

// changes gives a statement its targets, and returns their query.
func (k *block) changes(q *Statement, from source, all []*assigned, order ast.OrderBy, limit *ast.Limit) (r relation) {
	if q.Joins = from.count > 1; q.Joins && (len(order) > 0 || limit != nil) || limit != nil && limit.Offset != nil {
		unsupported("ORDER BY or LIMIT in this change")
	}
	for _, a := range all {
		if slices.ContainsFunc(q.Targets, func(t Target) bool { return t.Format.ID == a.table.Format.ID }) {
			never("changing a table under two names")
		}
		a.First = len(r.columns)
		for place := range a.table.Format.Columns {
			r.columns = append(r.columns, column{term: term{s: k.columns.Ref(a.table.first + plan.ColumnID(place))}})
		}
		r.columns = append(r.columns, mapped(a.values, func(x term) column { return column{term: x} })...)
		q.Targets = append(q.Targets, a.Target)
	}
	k.inAggregate = true
	keys := k.orderBy(order)
	r.node = applySteps(from.node, k.rowSteps)
	return k.finish(r, false, keys, limit)
}

// newValue binds what is assigned to a column.
func (k *block) newValue(e ast.Expr, c *sqltable.Column) term {
	keyword, isDefault := e.(*ast.Default)
	switch {
	case !isDefault:
		return k.storable(k.bind(e), c)
	case keyword.ColName != "":
		unsupported("the function DEFAULT")
	}
	return k.defaultOf(c)
}

// storable converts a term whose value and type alone don't tell what a column gets.
func (b *binder) storable(x term, c *sqltable.Column) term {
	switch t := c.Value; {
	case t.Kind.Numeric() && (x.hex || x.t.Kind == sqlvalue.Enum || x.t.Kind == sqlvalue.Set || x.t.Kind.Temporal()):
		return b.toNumber(x)
	case t.Binary() && x.t.Kind.Textual():
		return b.convertUsing(x, sql.Collation_binary)
	case !t.Kind.Numeric():
		return b.settled(x)
	default:
		return x
	}
}

func (b *binder) defaultOf(c *sqltable.Column) term {
	const codeNoDefault = 1364
	switch {
	case c.Default != nil:
		return b.storable(b.declared(c.Default.String()), c)
	case c.Nullable || c.AutoIncrement || c.Generated != nil:
	case c.Value.Kind == sqlvalue.Enum:
		return integer(number(1), 1)
	case b.Strict:
		refuse(codeNoDefault, mysql.SSUnknownSQLState, "Field '%s' doesn't have a default value", c.Name)
	default:
		unsupported("a column without a default here")
	}
	return null()
}

func namesColumns(e ast.Expr) (found bool) {
	_ = ast.Walk(func(node ast.SQLNode) (bool, error) {
		_, isName := node.(*ast.ColName)
		found = found || isName
		return !found, nil
	}, e)
	return found
}

// declared binds a constant expression of a table's declaration.
func (b *binder) declared(text string) term {
	e := parseDeclared(text)
	if namesColumns(e) {
		unsupported("a default that reads a column here")
	}
	return (&block{binder: b, clause: whereClause}).bind(e)
}
