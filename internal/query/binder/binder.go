// Package binder turns a parsed query into a logical plan. It resolves tables, columns, aliases and parameters, and checks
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

// Input is what a query is bound to.
type Input struct {
	// Args has the [Arguments], one for each parameter.
	Args []value.Value
	// Open leaves parameters open where that is possible: see [plan.Parameter]. An error then shows them without their values.
	Open bool
	// Now is the time of day, and Catalog finds a table by its name.
	Now     func() time.Time
	Catalog func(name string) (*schema.Table, error)
}

// binder holds what all the parts of a statement share.
type binder struct {
	Input
	ctx     context.Context
	plan    *plan.Plan
	columns *plan.Columns
	budget  budget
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

// Bind returns the plan of a query.
func Bind(ctx context.Context, q *sqlparse.Query, in Input) (*plan.Plan, error) {
	// Expressions point to the parameters, so those must not move.
	p := &plan.Plan{Parameters: make([]plan.Parameter, 0, len(in.Args)+clockArguments)}
	b := &binder{Input: in, ctx: ctx, plan: p, columns: &p.Columns}
	for _, v := range in.Args {
		b.addParameter(v)
	}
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
	p.Root, p.Bytes = r.node.With(texts...), b.budget.bytes()
	return p, nil
}

func (b *binder) query(q *sqlparse.Query, env environment) (r relation, err error) {
	if err := b.ctx.Err(); err != nil {
		return r, err
	}
	if q.Lock != nil {
		// The transaction has run each such query and replaced it by its rows, unless it is part of a recursion.
		return r, q.Lock.At.Errorf("FOR UPDATE can't stand in a recursive query")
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
