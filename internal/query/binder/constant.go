package binder

import (
	"context"
	"errors"
	"time"

	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

var errNotConstant = errors.New("it must be a constant, so it can't have a subquery, the time or a random value")

// Constant returns the value of the text of an expression, cast to a type. The expression must give the same value at any time.
func Constant(ctx context.Context, text string, t value.Type) (v value.Value, _ error) {
	n, err := sqlparse.ParseConstant(ctx, text)
	if err != nil {
		return v, err
	}
	p := &plan.Plan{Parameters: make([]plan.Parameter, 0, clockArguments)}
	b := &binder{ctx: ctx, plan: p, columns: &p.Columns, Input: Input{
		Now: time.Now, Catalog: func(string) (*schema.Table, error) { return nil, errNotConstant },
	}}
	k := b.newBlock(scope{}, environment{})
	s, err := k.bindRoot(n, mode{clause: "a constant"})
	switch {
	case err != nil && n.Kind == sqlparse.Name:
		return v, errors.New("it must be a constant; write a string in single quotes")
	case err != nil:
		return v, err
	case len(p.Parameters) > 0 || len(k.steps[perRow]) > 0:
		return v, errNotConstant
	}
	cast, err := expr.Cast(s.Expr, t)
	if err != nil {
		return v, err
	}
	frame := expr.NewFrame(ctx)
	defer frame.Release()
	frame.Load(&vector.Batch{Len: 1})
	result, err := frame.Eval(cast)
	if err != nil {
		return v, err
	}
	return result.Value(0).Clone(), nil
}
