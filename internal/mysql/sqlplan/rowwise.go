//go:build gms_pure_go

package sqlplan

import (
	"context"
	"slices"

	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// Some expressions of a write read the row as it is being made, and so are no part of the plan: generated columns, checks, ON DUPLICATE
// KEY UPDATE, and an assignment that reads an earlier one. A Calculator binds those anew for each row, with constants for its columns.

// Formula is an expression of one row.
type Formula struct {
	// Column gets its value. It is nil for a check, which has a Name.
	Column *sqltable.Column
	Name   string
	expr   ast.Expr
}

// Rules has the formulas of a table that a statement writes to.
type Rules struct {
	*sqltable.Definition
	// Generated has those of its columns, in their order.
	Generated, Checks []Formula
	// alias names the row, and proposedAlias the one that an INSERT has proposed in its place.
	alias, proposedAlias string
}

func (b *binder) rulesOf(d *sqltable.Definition, alias string) Rules {
	r := Rules{Definition: d, alias: alias}
	for _, c := range d.Columns {
		if c.Generated != nil {
			r.Generated = append(r.Generated, b.formula(r, Formula{Column: c, expr: parseDeclared(c.Generated.String())}))
		}
	}
	for _, c := range d.Checks {
		if c.Enforced {
			r.Checks = append(r.Checks, b.formula(r, Formula{Name: c.Name, expr: parseDeclared(c.CheckExpression)}))
		}
	}
	return r
}

func parseDeclared(text string) ast.Expr {
	parsed, _ := ast.Parse("SELECT " + text)
	query, ok := parsed.(*ast.Select)
	if !ok || len(query.SelectExprs) != 1 {
		unsupported("the expression %.80s here", text)
	}
	return arguments(query.SelectExprs)[0]
}

// formula returns f once it is known to bind for any row.
func (b *binder) formula(r Rules, f Formula) Formula {
	unknown := b.scan(r.Definition, r.alias).columns
	k := b.rowBlock(r, unknown, unknown)
	if k.bindFormula(f); len(k.rowSteps) > 0 {
		unsupported("a subquery in an expression of the row that is being written")
	}
	return f
}

func (b *binder) rowBlock(r Rules, row, proposed []column) *block {
	k := &block{binder: b, clause: selectList, inAggregate: true, from: scopeOf(slices.Clone(row)), proposed: scopeOf(proposed)}
	for i := 0; r.proposedAlias != "" && i < len(proposed); i++ {
		k.from.columns = append(k.from.columns, column{term: proposed[i].term, table: r.proposedAlias, name: proposed[i].name, qualifiedOnly: true})
	}
	return k
}

func (k *block) bindFormula(f Formula) term {
	if f.Column == nil {
		return boolean(k.condition(f.expr))
	}
	return k.newValue(f.expr, f.Column)
}

// proposedValue is the function VALUES.
func (k *block) proposedValue(n *ast.ColName) term {
	c := k.proposed.find(n, selectList)
	if c == nil {
		unsupported("VALUES(%.80s) here", ast.String(n))
	}
	return c.term
}

// Calculator computes the formulas of one run of a statement.
type Calculator struct {
	Context context.Context
	Input
}

// Value computes a formula. The rows have a value at each place, and proposed is nil unless it is that of an INSERT.
func (c Calculator) Value(r Rules, f Formula, row, proposed []value.Value) (result Argument, err error) {
	defer caught(&err)
	b := newBinder(c.Context, c.Input)
	constants := func(values []value.Value) []column {
		if values == nil {
			return nil
		}
		return mapped(r.Columns, func(c *sqltable.Column) column {
			s := plan.Null(c.Stored)
			if v := values[c.Place]; !v.IsNull() {
				s = plan.Const(v)
			}
			return column{term: b.storedTerm(s, c), table: r.alias, name: c.Name}
		})
	}
	x := b.rowBlock(r, constants(row), constants(proposed)).bindFormula(f)
	if v, constant := x.constant(); constant {
		return Argument{v, x.t}, nil
	}
	// It has not been folded because it fails.
	frame := expr.NewFrame(c.Context)
	defer frame.Release()
	frame.Load(&vector.Batch{Len: 1})
	computed, err := frame.Eval(x.s.Fix().Expr)
	if err != nil {
		return result, err
	}
	return Argument{computed.Value(0).Clone(), x.t}, nil
}
