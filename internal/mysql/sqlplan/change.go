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
	*sqltable.Definition
	First    int
	Assigned []*sqltable.Column
	// Stamped has the columns that get the present time if any other changes.
	Stamped []*sqltable.Column
}

// assignments has the new values of the columns of one table.
type assignments struct {
	table   *baseTable
	columns []*sqltable.Column
	values  []term
}

func (b *binder) update(u *ast.Update, q *Statement) relation {
	if u.Ignore != "" || len(u.Returning) > 0 {
		unsupported("IGNORE or RETURNING here")
	}
	k, from := b.changedRows(u.TableExprs, u.With, u.Where)
	var targets []assignments
	var assigned plan.ColumnSet
	for _, e := range u.Exprs {
		k.clause, k.inAggregate = selectList, true
		c := k.from.find(e.Name, selectList)
		if c == nil || c.origin == nil || !slices.Contains(from.tables, c.origin.table) || c.s.Columns.Meets(assigned) {
			unsupported("assigning to %.80s here", ast.String(e.Name))
		}
		steps, x := len(k.rowSteps), k.newValue(e.Expr, c.origin.column)
		// Such a value would be the one that has been assigned.
		if x.s.Columns.Meets(assigned) || slices.ContainsFunc(k.rowSteps[steps:], func(s step) bool { return s.reads().Meets(assigned) }) {
			unsupported("reading a column after assigning to it")
		}
		if assigned = assigned.Union(c.s.Columns); c.weights != nil {
			assigned = assigned.Union(c.weights.Columns)
		}
		i := slices.IndexFunc(targets, func(a assignments) bool { return a.table == c.origin.table })
		if i < 0 {
			checkWritable(c.origin.table.Definition)
			i, targets = len(targets), append(targets, assignments{table: c.origin.table})
		}
		targets[i].columns, targets[i].values = append(targets[i].columns, c.origin.column), append(targets[i].values, x)
	}
	return k.changes(q, from, targets, u.OrderBy, u.Limit)
}

func checkWritable(d *sqltable.Definition) {
	if slices.ContainsFunc(d.Checks, func(c sql.CheckDefinition) bool { return c.Enforced }) ||
		slices.ContainsFunc(d.Columns, func(c *sqltable.Column) bool { return c.Generated != nil }) {
		unsupported("writing to a table with checks or generated columns here")
	}
}

func (b *binder) delete(d *ast.Delete, q *Statement) relation {
	if len(d.Partitions) > 0 || len(d.Returning) > 0 {
		unsupported("PARTITION or RETURNING here")
	}
	k, from := b.changedRows(d.TableExprs, d.With, d.Where)
	var targets []assignments
	for _, t := range from.tables {
		if len(d.Targets) == 0 && from.count == 1 || slices.ContainsFunc(d.Targets, func(n ast.TableName) bool { return strings.EqualFold(n.Name.String(), t.alias) }) {
			targets = append(targets, assignments{table: t})
		}
	}
	if len(targets) != max(len(d.Targets), 1) {
		unsupported("deleting from these tables")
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
func (k *block) changes(q *Statement, from source, all []assignments, order ast.OrderBy, limit *ast.Limit) (r relation) {
	if q.Joins = from.count > 1; q.Joins && (len(order) > 0 || limit != nil) || limit != nil && limit.Offset != nil {
		unsupported("ORDER BY or LIMIT in this change")
	}
	for _, a := range all {
		if slices.ContainsFunc(q.Targets, func(t Target) bool { return t.Format.ID == a.table.Format.ID }) {
			unsupported("changing a table under two names")
		}
		target := Target{Definition: a.table.Definition, First: len(r.columns), Assigned: a.columns}
		for _, c := range a.table.Columns {
			if c.OnUpdate != nil && len(a.columns) > 0 && !slices.Contains(a.columns, c) {
				target.Stamped, a.values = append(target.Stamped, c), append(a.values, k.declared(c.OnUpdate))
			}
		}
		for place := range a.table.Format.Columns {
			r.columns = append(r.columns, column{term: term{s: k.columns.Ref(a.table.first + plan.ColumnID(place))}})
		}
		r.columns = append(r.columns, mapped(a.values, func(x term) column { return column{term: x} })...)
		q.Targets = append(q.Targets, target)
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
		return b.storable(b.declared(c.Default), c)
	case c.Nullable || c.AutoIncrement:
	case c.Value.Kind == sqlvalue.Enum:
		return integer(number(1), 1)
	case b.Strict:
		refuse(codeNoDefault, mysql.SSUnknownSQLState, "Field '%s' doesn't have a default value", c.Name)
	default:
		unsupported("a column without a default here")
	}
	return null()
}

// declared binds a constant expression of a table's declaration.
func (b *binder) declared(e *sql.ColumnDefaultValue) term {
	parsed, _ := ast.Parse("SELECT " + e.String())
	query, ok := parsed.(*ast.Select)
	_ = ast.Walk(func(node ast.SQLNode) (bool, error) {
		_, isName := node.(*ast.ColName)
		ok = ok && !isName
		return ok, nil
	}, parsed)
	if !ok || len(query.SelectExprs) != 1 {
		unsupported("the default %.80s here", e)
	}
	return (&block{binder: b, clause: whereClause}).bind(arguments(query.SelectExprs)[0])
}
