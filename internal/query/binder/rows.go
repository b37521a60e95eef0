package binder

import (
	"slices"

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
		if rows[i], err = k.bindAll(arg.Args, m); err != nil {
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

func (b *binder) junction(n *sqlparse.Node, op string, terms []*plan.Scalar) (*plan.Scalar, error) {
	if len(terms) == 1 {
		return terms[0], nil
	}
	return b.apply(n, op, terms...)
}

// compareRows compares two rows of one length, column by column. For an order, the first column that differs decides:
//
//	(a, b) <= (x, y)   becomes   a < x OR a = x AND b <= y
func (b *binder) compareRows(n *sqlparse.Node, op string, left, right []*plan.Scalar) (_ *plan.Scalar, err error) {
	terms := make([]*plan.Scalar, len(left))
	if op == "=" || op == "<>" || op == plan.NotDistinctOp || len(left) == 1 {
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
	decided, err := b.apply(n, op[:1], left[0], right[0])
	if err != nil {
		return nil, err
	}
	rest, err := b.compareRows(n, op, left[1:], right[1:])
	if err != nil {
		return nil, err
	}
	tied := plan.Must(plan.Apply("AND", plan.Must(plan.Apply("=", left[0], right[0])), rest))
	return b.apply(n, "OR", decided, tied)
}
