package binder

import (
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/aggregate"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
	"github.com/kivi-engine/kivi/internal/query/window"
)

var errNotPlain = errors.New("the expression adds an operator to the plan")

// bindRoot is bind for an expression that a clause or an aggregate computes.
func (k *block) bindRoot(n *sqlparse.Node, m mode) (*plan.Scalar, error) {
	s, err := k.bind(n, m)
	if err != nil {
		return nil, err
	}
	return s, at(n.At, k.budget.addRoot(s.Expr))
}

// conditions binds a condition, and returns the terms of its AND.
func (k *block) conditions(n *sqlparse.Node, m mode) ([]*plan.Scalar, error) {
	s, err := k.bindRoot(n, m)
	if err != nil {
		return nil, err
	}
	if _, err = expr.Condition(s.Expr); err != nil {
		return nil, at(n.At, err)
	}
	return s.Terms("AND"), nil
}

func (k *block) bindAll(nodes []*sqlparse.Node, m mode) ([]*plan.Scalar, error) {
	scalars, err := k.operands(nodes, m)
	for i, s := range scalars {
		scalars[i] = showConstant(s)
	}
	return scalars, err
}

// bind returns the expression that a node stands for.
func (k *block) bind(n *sqlparse.Node, m mode) (*plan.Scalar, error) {
	s, err := k.operand(n, m)
	if err != nil {
		return nil, err
	}
	return showConstant(s), nil
}

// showConstant fixes the parameters of a constant, since clauses and aggregates have rules of their own for constants.
func showConstant(s *plan.Scalar) *plan.Scalar {
	if s.OpenConstant() {
		return s.Fix()
	}
	return s
}

func (k *block) operands(nodes []*sqlparse.Node, m mode) ([]*plan.Scalar, error) {
	scalars := make([]*plan.Scalar, len(nodes))
	for i, n := range nodes {
		var err error
		if scalars[i], err = k.operand(n, m); err != nil {
			return nil, err
		}
	}
	return scalars, nil
}

// operand is bind for an argument of an operator or a function, which may be an open parameter. It binds no operator twice in one phase.
func (k *block) operand(n *sqlparse.Node, m mode) (s *plan.Scalar, err error) {
	if err := k.ctx.Err(); err != nil {
		return nil, err
	}
	if n.IsLiteral() {
		return k.literal(n)
	}
	if s = k.bound[boundKey{n, m.phase}]; s != nil {
		return s, nil
	}
	if m.probe && k.notPlain[n] {
		return nil, errNotPlain
	}
	if m.phase == perGroup {
		s = k.asGroupKey(n, m)
	}
	if s == nil {
		s, err = k.bindAfresh(n, m)
	}
	switch {
	case err != nil && m.probe:
		k.notPlain[n] = true
	case err == nil && n.Kind != sqlparse.Name:
		if k.bound == nil {
			k.bound = map[boundKey]*plan.Scalar{}
		}
		k.bound[boundKey{n, m.phase}] = s
	}
	return s, err
}

func (k *block) bindAfresh(n *sqlparse.Node, m mode) (*plan.Scalar, error) {
	switch {
	case n.Kind == sqlparse.Name:
		return k.name(n, m)
	case n.Kind == sqlparse.Star:
		return nil, n.At.Errorf("* can stand only in the select list and in count(*)")
	case n.Kind == sqlparse.Default:
		return nil, n.At.Errorf("DEFAULT can stand only in SET, and in the VALUES that an INSERT takes by position")
	case n.Kind == sqlparse.Row:
		return nil, n.At.Errorf("a row in parentheses can only be compared, with another row or with a subquery")
	case m.probe && (n.Query != nil || isWindow(n) || isAggregate(n)):
		return nil, errNotPlain
	case n.Query != nil:
		return k.subquery(n, m)
	case isWindow(n):
		return k.window(n, m)
	case isAggregate(n):
		return k.aggregate(n, m)
	case n.Kind == sqlparse.Function:
		return k.function(n, m)
	case n.Kind == sqlparse.Operator && n.Args[0].Kind == sqlparse.Row:
		return k.rowOperator(n, m)
	case n.Kind == sqlparse.Operator && n.Text == "IN":
		return k.inList(n, m)
	}
	args, err := k.operands(n.Args, m)
	if err != nil {
		return nil, err
	}
	return k.apply(n, n.Text, args...)
}

// function binds a call of a scalar function.
func (k *block) function(n *sqlparse.Node, m mode) (*plan.Scalar, error) {
	if now, ok := k.clock(n.Text); ok && len(n.Args) == 0 {
		return now, nil
	}
	switch {
	case window.Has(n.Text):
		return nil, n.At.Errorf("%s is a window function, so it needs OVER", n.Text)
	case !expr.Has(n.Text):
		// The name is checked first, since the arguments of a misspelt aggregate would be blamed for not being grouped.
		return nil, at(n.At, expr.UnknownFunction(n.Text, aggregate.Names()...))
	case n.Distinct:
		return nil, n.At.Errorf("%s is not an aggregate, so it can't take DISTINCT", n.Text)
	case n.Call != nil:
		return nil, n.At.Errorf("%s is not an aggregate, so it can't take FILTER, ORDER BY or IGNORE NULLS", n.Text)
	}
	args, err := k.operands(n.Args, m)
	if err != nil {
		return nil, err
	}
	s, err := k.apply(n, n.Text, args...)
	if err != nil || !s.Volatile() || m.clause == "ON" {
		return s, err
	}
	if m.probe {
		return nil, errNotPlain
	}
	// A column of its own gives the call one value in a row, wherever its alias is used.
	computed := k.columns.Compute(s)
	k.addStep(m, &plan.Compute{Columns: []plan.Assignment{computed}}, nil)
	return k.columns.Ref(computed.ID), nil
}

// inList binds IN with a list, in which a parameter may stand for many items.
func (k *block) inList(n *sqlparse.Node, m mode) (*plan.Scalar, error) {
	args := make([]*plan.Scalar, 0, len(n.Args))
	for i, arg := range n.Args {
		if i == 0 || arg.Kind != sqlparse.Parameter || k.argument(arg).Kind != value.List {
			s, err := k.operand(arg, m)
			if args = append(args, s); err != nil {
				return nil, err
			}
			continue
		}
		items, err := k.argument(arg).Elements()
		if err != nil {
			return nil, at(arg.At, err)
		}
		for _, v := range Arguments(items) {
			args = append(args, plan.Const(v))
		}
	}
	if len(args) == 1 {
		return plan.Const(value.OfBool(false)), nil
	}
	return k.apply(n, "IN", args...)
}

// apply builds an operator, a function or a cast for the node n, within the limits on a query's size.
func (b *binder) apply(n *sqlparse.Node, op string, args ...*plan.Scalar) (s *plan.Scalar, err error) {
	switch err = b.budget.addOperator(op, args); {
	case err != nil:
	case n.Kind == sqlparse.Cast:
		s, err = cast(plan.CastOp, op, args[0], args[1:])
	case n.Kind == sqlparse.TryCast:
		s, err = cast(plan.TryCastOp, op, args[0], args[1:])
	default:
		s, err = plan.Apply(op, args...)
	}
	if err == nil {
		err = b.budget.addResult(s.Current())
	}
	return s, at(n.At, err)
}

// cast converts s to a named type. sizes holds the constants in the type's parentheses.
func cast(op, name string, s *plan.Scalar, sizes []*plan.Scalar) (*plan.Scalar, error) {
	numbers := make([]int64, len(sizes))
	for i, size := range sizes {
		v, _ := size.Fix().Constant()
		if numbers[i] = v.Int; v.Kind != value.Int64 {
			return nil, fmt.Errorf("the size of a type is a whole number, not %s", size)
		}
	}
	t, digits, err := expr.TypeNamed(name, numbers)
	if err != nil {
		return nil, err
	}
	return plan.CastWith(op, s, t, digits)
}
