// Package binder turns a parsed query into a logical plan. It resolves tables, columns and aliases, substitutes the parameters, and checks
// the types. All the rules of KiVi's dialect end here.
//
// A subquery becomes a join whose right side may read columns of its left side, and the optimizer removes that dependence. Start with
// [Bind], and then select.go, which takes a SELECT clause by clause.
package binder

import (
	"context"
	"time"

	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/plan"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// Catalog finds a table by its name.
type Catalog func(name string) (*schema.Table, error)

// binder holds what all the parts of a statement share.
type binder struct {
	ctx     context.Context
	args    []value.Value
	catalog Catalog
	plan    *plan.Plan
	columns *plan.Columns
	budget  budget
	// now is the time that the statement sees. It is taken from timeOfDay when it is first needed.
	now       time.Time
	timeOfDay func() time.Time
}

// relation is a bound query or table.
type relation struct {
	node    *plan.Node
	columns []column
}

func (r relation) ids() []plan.ColumnID {
	ids := make([]plan.ColumnID, len(r.columns))
	for i, c := range r.columns {
		ids[i] = c.id
	}
	return ids
}

// environment is what a query can see beyond its own FROM.
type environment struct {
	// outer is the nearest enclosing SELECT, or nil, and outerMode says where in it the query stands.
	outer     *block
	outerMode mode
	with      *commonTable
}

// Bind returns the plan of a query. There must be an argument for each of its parameters.
func Bind(ctx context.Context, q *sqlparse.Query, args []value.Value, clock func() time.Time, catalog Catalog) (*plan.Plan, error) {
	p := new(plan.Plan)
	b := &binder{ctx: ctx, args: args, timeOfDay: clock, catalog: catalog, plan: p, columns: &p.Columns}
	r, err := b.query(q, environment{})
	if err != nil {
		return nil, err
	}
	p.Result, p.Described = r.ids(), make([]schema.Column, len(r.columns))
	var texts []plan.Assignment
	for i, c := range r.columns {
		if b.columns.Type(c.id).Kind == value.Interval {
			// No column type holds an interval, so the caller gets its text.
			text := b.columns.Compute(plan.Must(plan.Cast(b.columns.Ref(c.id), value.Type{Kind: value.String})))
			texts, p.Result[i] = append(texts, text), text.ID
		}
		p.Described[i] = schema.Column{Name: c.name, Type: b.columns.Type(p.Result[i]), NotNull: c.notNull}
	}
	p.Root = r.node.With(texts...)
	return p, nil
}

func (b *binder) query(q *sqlparse.Query, env environment) (r relation, err error) {
	if err := b.ctx.Err(); err != nil {
		return r, err
	}
	if env, err = b.with(q, env); err != nil {
		return r, err
	}
	switch {
	case q.Select != nil:
		r, err = b.selectQuery(q, env)
	case q.Set != nil:
		r, err = b.setOperation(q.Set, env)
	case q.Values != nil:
		r, err = b.values(q, env)
	default:
		r, err = b.query(q.Nested, env)
	}
	if err == nil && q.Select == nil && (q.OrderBy != nil || q.Limit != nil || q.Offset != nil) {
		r, err = b.orderAndLimit(r, q, env)
	}
	if err != nil {
		return r, err
	}
	return r, at(q.At, b.budget.checkPlan(r.node, b.columns))
}

// at gives an error, if there is one, its place in the query.
func at(position sqlparse.Position, err error) error {
	if err == nil {
		return nil
	}
	return position.Errorf("%w", err)
}
