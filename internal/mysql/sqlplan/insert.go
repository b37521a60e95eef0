//go:build gms_pure_go

package sqlplan

import (
	"slices"

	"github.com/dolthub/vitess/go/mysql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// Insertion is what an INSERT writes.
type Insertion struct {
	*sqltable.Definition
	// Rows has a value for each column of the table, in each row of VALUES. With SELECT it has one row, which stands for each of the query's.
	Rows [][]Cell
}

// Cell is a constant, or else a column of the query.
type Cell struct {
	Argument
	// Place is negative for a constant.
	Place int
}

// insert returns a relation without a node if all the cells are constants.
func (b *binder) insert(n *ast.Insert) (r relation, _ *Insertion) {
	if n.Action != ast.InsertStr || n.Ignore != "" || len(n.OnDup)+len(n.Returning)+len(n.Partitions) > 0 {
		unsupported("REPLACE, IGNORE, ON DUPLICATE KEY or RETURNING here")
	}
	d, err := b.Table(n.Table.DbQualifier.String(), n.Table.Name.String())
	if fail(err); d == nil {
		unsupported("inserting into %.80q", n.Table.Name.String())
	}
	if slices.ContainsFunc(d.Columns, func(c *sqltable.Column) bool { return c.AutoIncrement && c.Stored != intType }) {
		unsupported("AUTO_INCREMENT of this type here")
	}
	checkWritable(d)
	given, env := namedColumns(d, n.Columns), b.with(n.With, environment{})
	var rows [][]term
	switch source := n.Rows.(type) {
	case *ast.AliasedValues:
		k := &block{binder: b, env: env, clause: selectList, inAggregate: true, from: unreadable(d)}
		for i, tuple := range source.Values {
			if len(n.Columns)+len(source.Values[0]) == 0 {
				given = nil
			}
			checkCount(len(tuple), len(given), i+1)
			row := make([]term, len(tuple))
			for j, e := range tuple {
				row[j] = k.newValue(e, given[j])
			}
			rows = append(rows, row)
		}
		r.node = applySteps(plan.OneRow(), k.rowSteps)
	case ast.SelectStatement:
		b.stored = source
		selected := b.query(source, env)
		checkCount(len(selected.columns), len(given), 1)
		r.node, rows = selected.node, make([][]term, 1)
		for i, c := range selected.columns {
			rows[0] = append(rows[0], b.storable(c.term, given[i]))
		}
	default:
		unsupported("this source of rows")
	}
	made := &Insertion{d, b.cells(d, given, rows, &r)}
	if len(r.columns) == 0 && b.stored == nil {
		return relation{}, made
	}
	if len(r.columns) == 0 {
		r.columns = []column{{term: integer(number(0), 1)}}
	}
	return b.finish(r, false, nil, nil), made
}

// unreadable returns a scope with the names of a table's columns, of which none may be used.
func unreadable(d *sqltable.Definition) scope {
	return scopeOf(mapped(d.Columns, func(c *sqltable.Column) column { return column{table: d.Name, name: c.Name} }))
}

// cells fills in the defaults, and adds what is not constant to the columns of r.
func (b *binder) cells(d *sqltable.Definition, given []*sqltable.Column, rows [][]term, r *relation) [][]Cell {
	const mostComputed = 4096
	cellOf := func(x term) Cell {
		if v, constant := x.constant(); constant {
			return Cell{Argument{v, x.t}, -1}
		}
		if r.columns = append(r.columns, column{term: x}); len(r.columns) > mostComputed {
			unsupported("more than %d values that are not constant", mostComputed)
		}
		return Cell{Argument{Type: x.t}, len(r.columns) - 1}
	}
	defaults := make([]Cell, len(d.Columns))
	for i, c := range d.Columns {
		if !slices.Contains(given, c) {
			defaults[i] = cellOf(b.defaultOf(c))
		}
	}
	positions := mapped(given, func(c *sqltable.Column) int { return slices.Index(d.Columns, c) })
	return mapped(rows, func(row []term) []Cell {
		cells := slices.Clone(defaults)
		for i, x := range row {
			cells[positions[i]] = cellOf(x)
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
