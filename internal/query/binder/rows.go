package binder

import (
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/plan"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// rowOperator binds a comparison of two rows, or a row IN a list of rows.
func (k *block) rowOperator(n *sqlparse.Node, m mode) (*plan.Scalar, error) {
	rows := make([][]*plan.Scalar, len(n.Args))
	for i, arg := range n.Args {
		if arg.Kind != sqlparse.Row || len(arg.Args) != len(n.Args[0].Args) {
			return nil, arg.At.Errorf("a row of %d values can be compared only with another such row", len(n.Args[0].Args))
		}
		var err error
		if rows[i], err = k.operands(arg.Args, m); err != nil {
			return nil, err
		}
	}
	var ops []string
	combine := "AND"
	switch n.Text {
	case "=", "<>", "<", "<=", ">", ">=", plan.NotDistinctOp:
		ops = []string{n.Text}
	case "BETWEEN":
		ops = []string{">=", "<="}
	case "IN":
		ops, combine = slices.Repeat([]string{"="}, len(rows)-1), "OR"
	default:
		return nil, n.At.Errorf("%s does not take a row", n.Text)
	}
	terms := make([]*plan.Scalar, len(ops))
	for i, op := range ops {
		var err error
		if terms[i], err = k.compareRows(n, op, rows[0], rows[i+1]); err != nil {
			return nil, err
		}
	}
	return k.junction(n, combine, terms)
}

// must applies an operator to arguments whose types are known to fit.
func must(op string, args ...*plan.Scalar) *plan.Scalar { return plan.Must(plan.Apply(op, args...)) }

func (b *binder) junction(n *sqlparse.Node, op string, terms []*plan.Scalar) (*plan.Scalar, error) {
	if len(terms) == 1 {
		return terms[0], nil
	}
	return b.apply(n, op, terms...)
}

// compareRows compares two rows of one length as DuckDB does, for which a NULL in a row is a value: it equals NULL, and is greater than
// all others. For an order, the first column that differs decides:
//
//	(a, b) <= (x, y)   becomes   a < x OR a = x AND (b < y OR b = y)
func (k *block) compareRows(n *sqlparse.Node, op string, left, right []*plan.Scalar) (*plan.Scalar, error) {
	switch op {
	case "=", plan.NotDistinctOp:
		return k.compareColumns(n, plan.NotDistinctOp, left, right)
	case "<>":
		same, err := k.compareColumns(n, plan.NotDistinctOp, left, right)
		if err != nil {
			return nil, err
		}
		return k.apply(n, "NOT", same)
	case ">", ">=":
		left, right = right, left
	}
	result := plan.Const(value.OfBool(strings.HasSuffix(op, "=")))
	for i := len(left) - 1; i >= 0; i-- {
		less, err := k.apply(n, "<", left[i], right[i])
		if err != nil {
			return nil, err
		}
		tied, err := k.apply(n, plan.NotDistinctOp, left[i], right[i])
		if err != nil {
			return nil, err
		}
		less = must("AND", must("NOT", k.isNull(left[i])), must("OR", k.isNull(right[i]), less))
		if result, err = k.apply(n, "OR", less, must("AND", tied, result)); err != nil {
			return nil, err
		}
	}
	return result, nil
}

// isNull returns s IS NULL, or false for a column that has no NULLs, so that a comparison of a key still bounds a scan.
func (k *block) isNull(s *plan.Scalar) *plan.Scalar {
	id, isColumn := s.Column()
	for _, t := range k.from.tables {
		if isColumn && slices.ContainsFunc(t.columns, func(c column) bool { return c.id == id && c.notNull }) {
			return plan.Const(value.OfBool(false))
		}
	}
	return must("IS NULL", s)
}

// compareColumns compares two rows column by column. They are equal if all columns are, and differ if any does.
func (b *binder) compareColumns(n *sqlparse.Node, op string, left, right []*plan.Scalar) (_ *plan.Scalar, err error) {
	terms := make([]*plan.Scalar, len(left))
	for i := range terms {
		if terms[i], err = b.apply(n, op, left[i], right[i]); err != nil {
			return nil, err
		}
	}
	if op == "<>" {
		return b.junction(n, "OR", terms)
	}
	return b.junction(n, "AND", terms)
}
