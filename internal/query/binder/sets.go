package binder

import (
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// setOperation binds UNION, INTERSECT or EXCEPT.
func (b *binder) setOperation(op *sqlparse.SetOperation, env environment) (relation, error) {
	left, err := b.query(op.Left, env)
	if err != nil {
		return left, err
	}
	right, err := b.query(op.Right, env)
	if err != nil {
		return right, err
	}
	return b.combine(op, []relation{left, right})
}

func sameWidth(op *sqlparse.SetOperation, left, right relation) error {
	if len(left.columns) != len(right.columns) {
		return fmt.Errorf("the sides of this %s have %d and %d columns", op.Operator, len(left.columns), len(right.columns))
	}
	return nil
}

// combine applies a set operation. INTERSECT and EXCEPT are a semi and an anti join. With ALL, the copies of each row are numbered, so
// that the n-th copy on the left matches only the n-th on the right.
func (b *binder) combine(op *sqlparse.SetOperation, sides []relation) (r relation, err error) {
	if err = sameWidth(op, sides[0], sides[1]); err == nil {
		r.columns, err = b.unify(sides)
	}
	if err != nil {
		return r, at(op.At, err)
	}
	left, right := sides[0].node, sides[1].node
	if op.Operator == "UNION" {
		r.columns = b.copyColumns(r.columns)
		r.node = union(r.ids(), sides)
	} else {
		join := &plan.Join{Kind: plan.Semi, On: b.plan.NotDistinct(sides[0].ids(), sides[1].ids())}
		if op.Operator == "EXCEPT" {
			join.Kind = plan.Anti
		}
		if op.All {
			var numbers [2]*plan.Scalar
			left, numbers[0] = b.plan.NumberRows(left, b.columns.Refs(sides[0].ids()), nil)
			right, numbers[1] = b.plan.NumberRows(right, b.columns.Refs(sides[1].ids()), nil)
			join.On = append(join.On, plan.Must(plan.Apply("=", numbers[:]...)))
		} else {
			// Repeats are dropped first, since groups cost less than the join.
			left = plan.New(&plan.Distinct{Columns: plan.SetOf(sides[0].ids()...).IDs()}, left)
		}
		r.node = plan.New(join, left, right)
		return r, nil
	}
	if !op.All {
		r.node = plan.New(&plan.Distinct{Columns: plan.SetOf(r.ids()...).IDs()}, r.node)
	}
	return r, nil
}

// union returns the rows of all parts. It takes over the inputs of a first part that is a union itself, so that a chain stays flat.
func union(columns []plan.ColumnID, parts []relation) *plan.Node {
	op := &plan.Union{Columns: columns}
	var inputs []*plan.Node
	for _, part := range parts {
		if inner, ok := part.node.Op.(*plan.Union); ok && slices.Equal(inner.Columns, part.ids()) {
			op.From, inputs = append(op.From, inner.From...), append(inputs, part.node.Inputs...)
		} else {
			op.From, inputs = append(op.From, part.ids()), append(inputs, part.node)
		}
	}
	return plan.New(op, inputs...)
}

// unify casts each column of the parts to the type that holds them all. It returns the columns of the first, as far as all parts agree.
func (b *binder) unify(parts []relation) ([]column, error) {
	types, values := make([]value.Type, len(parts[0].columns)), make([]*expr.Expr, len(parts))
	nulls := make([]bool, len(types))
	for i := range types {
		nulls[i] = true
		for n, part := range parts {
			values[n], nulls[i] = b.ref(part.columns[i]).Expr, nulls[i] && part.columns[i].null
		}
		var err error
		if types[i], err = expr.CommonType(values); err != nil {
			return nil, fmt.Errorf("column %d: %w", i+1, err)
		}
	}
	for n := range parts {
		var err error
		if parts[n], err = b.castColumns(parts[n], types); err != nil {
			return nil, err
		}
	}
	columns := slices.Clone(parts[0].columns)
	for i := range columns {
		columns[i].notNull, columns[i].null = false, nulls[i]
	}
	return columns, nil
}

func (b *binder) castColumns(r relation, types []value.Type) (relation, error) {
	columns := slices.Clone(r.columns)
	var casts []plan.Assignment
	for i, c := range columns {
		if b.columns.Type(c.id) == types[i] {
			continue
		}
		cast, err := plan.Cast(b.ref(c), types[i])
		if err != nil {
			return r, fmt.Errorf("column %d: %w", i+1, err)
		}
		casts = append(casts, plan.Assignment{ID: b.columns.Add(b.columns.Ref(c.id).String(), types[i]), Value: cast})
		columns[i].id = casts[len(casts)-1].ID
	}
	return relation{r.node.With(casts...), columns}, nil
}
