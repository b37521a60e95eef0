//go:build gms_pure_go

package sqlplan

import (
	"slices"
	"strings"

	"github.com/dolthub/vitess/go/mysql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// Insertion is what an INSERT writes.
type Insertion struct {
	Rules
	// Rows has a value for each column of the table, in each row of VALUES. With SELECT it has one row, which stands for each of the query's.
	Rows [][]Cell
	// A row that has a duplicate is skipped with Ignores, replaces it with Replaces, and changes it by OnDuplicate, if that has formulas.
	Ignores, Replaces bool
	OnDuplicate       Assignments
}

// Cell is a constant, or else a column of the query.
type Cell struct {
	Argument
	// Place is negative for a constant.
	Place int
	// Default, unless it is nil, takes the place of both: a default that reads other columns.
	Default *Formula
}

// insert returns a relation without a node if all the cells are constants.
func (b *binder) insert(n *ast.Insert) (r relation, _ *Insertion) {
	if len(n.Returning)+len(n.Partitions) > 0 || n.Ignore != "" && len(n.OnDup) > 0 {
		unsupported("PARTITION, RETURNING, or IGNORE with ON DUPLICATE KEY here")
	}
	d, err := b.Table(n.Table.DbQualifier.String(), n.Table.Name.String())
	if fail(err); d == nil {
		unsupported("inserting into %.80q", n.Table.Name.String())
	}
	if slices.ContainsFunc(d.Columns, func(c *sqltable.Column) bool { return c.AutoIncrement && c.Stored != intType }) {
		unsupported("AUTO_INCREMENT of this type here")
	}
	made := &Insertion{Rules: b.rulesOf(d, n.Table.Name.String()), Ignores: n.Ignore != "", Replaces: n.Action == ast.ReplaceStr}
	if made.Ignores {
		b.Strict, b.StrictDivision = false, false
	}
	given, env := namedColumns(d, n.Columns), b.with(n.With, environment{})
	var rows [][]term
	switch source := n.Rows.(type) {
	case *ast.AliasedValues:
		if made.proposedAlias = source.As.String(); len(source.Columns) > 0 {
			unsupported("new names for the columns of VALUES")
		}
		k := &block{binder: b, env: env, clause: selectList, inAggregate: true, from: unreadable(d)}
		for i, tuple := range source.Values {
			if len(n.Columns)+len(source.Values[0]) == 0 {
				given = nil
			}
			checkCount(len(tuple), len(given), i+1)
			row := make([]term, len(tuple))
			for j, e := range tuple {
				// A term that stays empty stands for the default.
				if keyword, isDefault := e.(*ast.Default); !isDefault || keyword.ColName != "" {
					checkNotGenerated(d, given[j])
					row[j] = k.newValue(e, given[j])
				}
			}
			rows = append(rows, row)
		}
		r.node = applySteps(plan.OneRow(), k.rowSteps)
	case ast.SelectStatement:
		b.unsettled = append(b.unsettled, source)
		selected := b.query(source, env)
		checkCount(len(selected.columns), len(given), 1)
		r.node, rows = selected.node, make([][]term, 1)
		for i, c := range selected.columns {
			checkNotGenerated(d, given[i])
			rows[0] = append(rows[0], b.storable(c.term, given[i]))
		}
	default:
		unsupported("this source of rows")
	}
	made.Rows, made.OnDuplicate = b.cells(made.Rules, given, rows, &r), b.onDuplicate(made.Rules, n.OnDup)
	if _, selects := n.Rows.(ast.SelectStatement); len(r.columns) == 0 && !selects {
		return relation{}, made
	}
	if len(r.columns) == 0 {
		r.columns = []column{{term: integer(number(0), 1)}}
	}
	return b.finish(r, false, nil, nil), made
}

func checkNotGenerated(d *sqltable.Definition, c *sqltable.Column) {
	const codeGenerated = 3105
	if c.Generated != nil {
		refuse(codeGenerated, mysql.SSUnknownSQLState, "The value specified for generated column '%s' in table '%s' is not allowed.", c.Name, d.Name)
	}
}

func (b *binder) onDuplicate(r Rules, list ast.OnDup) (a Assignments) {
	if len(list) == 0 {
		return a
	}
	k := &block{binder: b, from: b.scan(r.Definition, r.alias).scope}
	for _, e := range list {
		// It may name a column of the SELECT.
		_ = ast.Walk(func(node ast.SQLNode) (bool, error) {
			if n, ok := node.(*ast.ColName); ok && r.proposedAlias == "" && !strings.HasPrefix(n.Name.String(), "@") && k.from.find(n, selectList) == nil {
				unsupported("reading %.80s in ON DUPLICATE KEY UPDATE", ast.String(n))
			}
			return true, nil
		}, e.Expr)
		a.Formulas = append(a.Formulas, b.formula(r, Formula{Column: k.assignable(e.Name).origin.column, expr: e.Expr}))
	}
	b.addStamps(&a, r, nil)
	return a
}

// unreadable returns a scope with the names of a table's columns, of which none may be used.
func unreadable(d *sqltable.Definition) scope {
	return scopeOf(mapped(d.Columns, func(c *sqltable.Column) column { return column{table: d.Name, name: c.Name} }))
}

// cells fills in the defaults, and adds what is not constant to the columns of r.
func (b *binder) cells(d Rules, given []*sqltable.Column, rows [][]term, r *relation) [][]Cell {
	const mostComputed = 4096
	cellOf := func(x term) Cell {
		if v, constant := x.constant(); constant {
			return Cell{Argument: Argument{v, x.t}, Place: -1}
		}
		if r.columns = append(r.columns, column{term: x}); len(r.columns) > mostComputed {
			unsupported("more than %d values that are not constant", mostComputed)
		}
		return Cell{Argument: Argument{Type: x.t}, Place: len(r.columns) - 1}
	}
	defaultOf := func(c *sqltable.Column) Cell {
		if c.Default != nil {
			if e := parseDeclared(c.Default.String()); namesColumns(e) {
				return Cell{Default: new(b.formula(d, Formula{Column: c, expr: e}))}
			}
		}
		return cellOf(b.defaultOf(c))
	}
	defaults := make([]Cell, len(d.Columns))
	for i, c := range d.Columns {
		if !slices.Contains(given, c) {
			defaults[i] = defaultOf(c)
		}
	}
	positions := mapped(given, func(c *sqltable.Column) int { return slices.Index(d.Columns, c) })
	return mapped(rows, func(row []term) []Cell {
		cells := slices.Clone(defaults)
		for i, x := range row {
			if x.s == nil {
				cells[positions[i]] = defaultOf(given[i])
			} else {
				cells[positions[i]] = cellOf(x)
			}
		}
		return cells
	})
}

func namedColumns(d *sqltable.Definition, names ast.Columns) (columns []*sqltable.Column) {
	if len(names) == 0 {
		return d.Columns
	}
	for _, name := range names {
		switch i := slices.IndexFunc(d.Columns, func(c *sqltable.Column) bool { return name.EqualString(c.Name) }); {
		case i < 0:
			refuse(mysql.ERBadFieldError, "42S22", "Unknown column '%.192s' in '%s'", name, selectList)
		case slices.Contains(columns, d.Columns[i]):
			refuse(mysql.ERFieldSpecifiedTwice, mysql.SSClientError, "Column '%.192s' specified twice", name)
		default:
			columns = append(columns, d.Columns[i])
		}
	}
	return columns
}

func checkCount(values, columns, row int) {
	if values != columns {
		refuse(mysql.ERWrongValueCountOnRow, "21S01", "Column count doesn't match value count at row %d", row)
	}
}
