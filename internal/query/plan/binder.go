package plan

import (
	"context"
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/aggregate"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// binder builds a plan, clause by clause.
type binder struct {
	ctx   context.Context
	query *flatQuery
	args  []value.Value
	plan  *Plan
	// items is the select list with * expanded.
	items   []sqlparse.Item
	aliases aliasIndex
	// columns caches the table's columns by name. It has nil for a name that the table lacks.
	columns map[string]*expr.Expr
	// groupKeys has the position of each key of the aggregation, by its text.
	groupKeys map[string]int
	bound     map[boundKey]binding
	budget    budget
}

// scope says what an expression can see.
type scope struct {
	// grouped says that the expression is computed for each group, and not for each row.
	grouped bool
	// aliases counts the items whose aliases the expression may use. An item sees only earlier ones, so no alias is circular.
	aliases int
}

type boundKey struct {
	node    *sqlparse.Node
	grouped bool
}

type binding struct {
	expr *expr.Expr
	err  error
}

func newBinder(ctx context.Context, q *flatQuery, table *schema.Table, args []value.Value) *binder {
	return &binder{
		ctx: ctx, query: q, args: args, plan: &Plan{Table: table, Distinct: q.Distinct},
		columns: map[string]*expr.Expr{}, bound: map[boundKey]binding{},
	}
}

// bindRoot is bind for an expression that a clause or an aggregate computes.
func (b *binder) bindRoot(n *sqlparse.Node, s scope) (*expr.Expr, error) {
	e, err := b.bind(n, s)
	if err != nil {
		return nil, err
	}
	return e, withPosition(n, b.budget.addRoot(e))
}

// bind returns the expression that a node stands for. It binds no node twice.
func (b *binder) bind(n *sqlparse.Node, s scope) (*expr.Expr, error) {
	if err := b.ctx.Err(); err != nil {
		return nil, err
	}
	k := boundKey{n, s.grouped}
	known, ok := b.bound[k]
	if !ok {
		known.expr, known.err = b.bindAfresh(n, s)
		b.bound[k] = known
	}
	return known.expr, known.err
}

func (b *binder) bindAfresh(n *sqlparse.Node, s scope) (*expr.Expr, error) {
	if s.grouped {
		if e := b.asGroupKey(n, s); e != nil {
			return e, nil
		}
	}
	switch {
	case n.Kind == sqlparse.Name:
		return b.name(n, s)
	case isAggregate(n):
		return b.aggregate(n, s)
	case n.Kind == sqlparse.Star:
		return nil, n.At.Errorf("* can stand only in the select list and in count(*)")
	case n.Distinct:
		return nil, n.At.Errorf("%s is not an aggregate, so it can't take DISTINCT", n.Text)
	case n.IsLiteral():
		return expr.Const(b.literal(n)), nil
	}
	args := make([]*expr.Expr, len(n.Args))
	for i, arg := range n.Args {
		var err error
		if n.Text == "IN" && arg.IsLiteral() {
			// A list may be long, and nothing else refers to its items, so they are not cached.
			args[i], err = expr.Const(b.literal(arg)), b.ctx.Err()
		} else {
			args[i], err = b.bind(arg, s)
		}
		if err != nil {
			return nil, err
		}
	}
	return b.apply(n, args)
}

func (b *binder) apply(n *sqlparse.Node, args []*expr.Expr) (e *expr.Expr, err error) {
	switch err = b.budget.addOperator(n.Text, args); {
	case err != nil:
	case n.Kind == sqlparse.Cast:
		e, err = cast(n.Text, args[0], args[1:])
	default:
		e, err = expr.Apply(n.Text, args)
	}
	if err == nil {
		err = b.budget.addResult(e)
	}
	return e, withPosition(n, err)
}

func withPosition(n *sqlparse.Node, err error) error {
	if err == nil {
		return nil
	}
	return n.At.Errorf("%w", err)
}

// asGroupKey returns the expression for a node that is a group key or a constant, and otherwise nil.
func (b *binder) asGroupKey(n *sqlparse.Node, s scope) *expr.Expr {
	e, err := b.bind(n, scope{aliases: s.aliases})
	if err != nil {
		return nil // The node holds an aggregate, or has an error that binding its parts will report.
	}
	if _, ok := e.Constant(); ok {
		return e
	}
	if i, ok := b.groupKeys[e.String()]; ok {
		return expr.Column(i, e.Type, e.String())
	}
	return nil
}

func isAggregate(n *sqlparse.Node) bool { return n.Kind == sqlparse.Function && aggregate.Has(n.Text) }

func (b *binder) aggregate(n *sqlparse.Node, s scope) (e *expr.Expr, err error) {
	switch {
	case !s.grouped:
		err = errors.New("an aggregate can't stand in WHERE, GROUP BY, LIMIT or another aggregate")
	case len(n.Args) != 1:
		err = fmt.Errorf("%s takes one argument", n.Text)
	case n.Text == "count" && n.Args[0].Kind == sqlparse.Star && !n.Distinct:
		e, err = b.plan.Aggregation.Call(n.Text, nil, false)
	default:
		if e, err = b.bindRoot(n.Args[0], scope{aliases: s.aliases}); err != nil {
			return nil, err
		}
		e, err = b.plan.Aggregation.Call(n.Text, e, n.Distinct)
	}
	return e, withPosition(n, err)
}
