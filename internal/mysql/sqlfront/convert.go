//go:build gms_pure_go

package sqlfront

import (
	"cmp"
	"errors"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/planbuilder"
	"github.com/dolthub/go-mysql-server/sql/transform"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
)

// converted returns what a column holds for a value of another type, as MySQL converts it. It gives [errors.ErrUnsupported] if it has no
// rule for the two types. row counts from 1.
func converted(ctx *sql.Context, v value.Value, from sqlvalue.Type, to *sqltable.Column, row int) (any, error) {
	switch kind := from.Kind; {
	case v.IsNull():
	case (kind == sqlvalue.Enum || kind == sqlvalue.Set) && !to.Value.Kind.Textual():
		// It counts by the positions of its members.
		return nil, errors.ErrUnsupported
	case kind.Temporal() && to.Value.Kind.Numeric() && to.Value.Kind != sqlvalue.Year:
		text := string(from.AppendText(nil, v))
		digits := text[:1] + strings.NewReplacer("-", "", ":", "", " ", "").Replace(text[1:])
		v, from = value.Value{Type: value.Type{Kind: value.String}, Data: []byte(digits)}, sqlvalue.Type{Kind: sqlvalue.Text}
	}
	v, err := to.Store(v, from, row)
	if err != nil {
		return nil, err
	}
	return to.Decode(ctx, v)
}

// byName has the columns of an expression refer to a row of a schema.
func byName(ctx *sql.Context, e sql.Expression, columns sql.Schema) (sql.Expression, error) {
	if wrapped, ok := e.(*sql.ColumnDefaultValue); ok {
		e = wrapped.Expr
	}
	bound, _, err := transform.Expr(ctx, e, func(_ *sql.Context, e sql.Expression) (sql.Expression, transform.TreeIdentity, error) {
		column, ok := e.(*expression.GetField)
		if !ok {
			return e, transform.SameTree, nil
		}
		at := columns.IndexOfColName(column.Name())
		if at < 0 {
			return nil, transform.SameTree, sql.ErrColumnNotFound.New(column.Name())
		}
		return column.WithIndex(at), transform.NewTree, nil
	})
	return bound, err
}

// conversion gives the rows of a table's new version the values that MySQL would. The engine keeps the old values of generated columns,
// and converts some types in its own way.
type conversion struct {
	// generated has the expression of each column that has one.
	generated []sql.Expression
	// checks has the expression of each check that is enforced.
	checks []sql.Expression
	// from and to are nil unless the engine changes a column, whose old position is at.
	from, to *sqltable.Column
	at       int
	// read is the old row that the engine is working on, and changed the column's new value unless that is left to the engine.
	read    sql.Row
	changed any
	rows    int
}

func (c *copier) bindGenerated(ctx *sql.Context) (err error) {
	d := c.table.database
	columns := c.successor.Schema(d.name)
	// The planner binds a check if that is dressed as a generated column.
	for _, check := range c.successor.Checks {
		column := &sql.Column{Name: "check " + check.Name, Type: types.Boolean, Nullable: true, Source: c.successor.Name, DatabaseSource: d.name}
		if check.Enforced {
			column.Generated = sql.NewUnresolvedColumnDefaultValue("(" + check.CheckExpression + ")")
		}
		columns = append(columns, column)
	}
	bound := make([]sql.Expression, len(columns))
	c.generated, c.checks = bound[:len(c.successor.Columns)], bound[len(c.successor.Columns):]
	for i, column := range planbuilder.New(ctx, d.front.Engine.Analyzer.Catalog, nil).ResolveSchemaDefaults(d.name, c.successor.Name, columns) {
		if column.Generated != nil && err == nil {
			bound[i], err = byName(ctx, column.Generated, columns)
		}
	}
	return err
}

// convert changes a new row in place, and checks it.
func (c *copier) convert(ctx *sql.Context, r sql.Row) error {
	if c.to != nil {
		c.restore(r)
	}
	for i, e := range c.generated {
		if e == nil {
			continue
		}
		x, err := e.Eval(ctx, r)
		if err == nil && x != nil {
			x, err = inRange(ctx, x, c.successor.Columns[i].Type)
		}
		if r[i] = x; err != nil {
			return err
		}
	}
	for i, e := range c.checks {
		if e == nil {
			continue
		}
		if holds, err := sql.EvaluateCondition(ctx, e, r); err != nil || sql.IsFalse(holds) {
			return cmp.Or(err, error(sql.ErrCheckConstraintViolated.New(c.successor.Checks[i].Name)))
		}
	}
	return nil
}

func inRange(ctx *sql.Context, x any, t sql.Type) (any, error) {
	y, fits, err := t.Convert(ctx, x)
	if err == nil && fits != sql.InRange {
		err = sql.ErrValueOutOfRange.New(x, t)
	}
	return y, err
}

// restore puts the values of the old row in a new one. If a column moves, the engine converts the others by the wrong types.
func (c *copier) restore(r sql.Row) {
	for i, old := range c.table.Columns {
		if old != c.from {
			r[c.successor.Find(old.Name)] = c.read[i]
		} else if c.changed != nil {
			r[c.successor.Find(c.to.Name)] = c.changed
		}
	}
}

// converting has the old rows that the engine reads, and converts the changed column of each before the engine does.
type converting struct {
	sql.RowIter
	*conversion
}

func (c converting) Next(ctx *sql.Context) (sql.Row, error) {
	r, err := c.RowIter.Next(ctx)
	if err != nil {
		return nil, err
	}
	c.read, c.changed, c.rows = append(c.read[:0], r...), nil, c.rows+1
	from, to := c.from.Value.Kind, c.to.Value.Kind
	if r[c.at] == nil || c.to.AutoIncrement || c.to.Generated != nil || from == sqlvalue.Enum && to == sqlvalue.Enum {
		return r, nil
	}
	text, _ := r[c.at].(string)
	switch fractional := from == sqlvalue.Decimal || strings.Contains(text, "."); {
	case to == sqlvalue.JSON:
		r[c.at] = sqltable.ExactJSON(r[c.at])
	case from == sqlvalue.Decimal && (to == sqlvalue.Time || to == sqlvalue.Enum || to == sqlvalue.Set), fractional && to == sqlvalue.Year:
		// The engine would round it in another way.
		return nil, unsupported("converting a number with decimal places to " + c.to.Type.String())
	}
	v, err := c.from.Encode(ctx, c.read[c.at])
	if err == nil {
		c.changed, err = converted(ctx, v, c.from.Value, c.to, c.rows)
	}
	if errors.Is(err, errors.ErrUnsupported) {
		return r, nil
	}
	// The engine needs the positions of members.
	if from != sqlvalue.Enum && from != sqlvalue.Set {
		r[c.at] = c.changed
	}
	return r, err
}
