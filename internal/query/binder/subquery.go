package binder

import (
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/plan"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

var boolType = value.Type{Kind: value.Bool}

// subquery binds a subquery as a join with the rows so far, and returns its value in each.
func (k *block) subquery(n *sqlparse.Node, m mode) (*plan.Scalar, error) {
	var subject []*plan.Scalar
	if n.Kind == sqlparse.Any {
		operands := n.Args
		if operands[0].Kind == sqlparse.Row {
			operands = operands[0].Args
		}
		var err error
		if subject, err = k.bindAll(operands, m); err != nil {
			return nil, err
		}
	}
	r, err := k.query(n.Query, k.inner(m))
	if err != nil {
		return nil, err
	}
	if n.Kind == sqlparse.Exists {
		return k.mark(m, "EXISTS", r.node, nil), nil
	}
	if wanted := max(len(subject), 1); len(r.columns) != wanted {
		return nil, n.At.Errorf("this subquery must have %d column(s), and it has %d", wanted, len(r.columns))
	}
	values := make([]*plan.Scalar, len(r.columns))
	for i, c := range r.columns {
		values[i] = k.ref(c)
	}
	if n.Kind == sqlparse.Subquery {
		k.addStep(m, &plan.Join{Kind: plan.Single}, r.node)
		return values[0], nil
	}
	// Here, unlike elsewhere, DuckDB takes the equality of rows with NULLs as unknown.
	compare := k.compareColumns
	if len(values) > 1 && n.Text != "=" && n.Text != "<>" {
		compare = k.compareRows
	}
	test, err := compare(n, n.Text, subject, values)
	switch {
	case err != nil:
		return nil, err
	case n.Text != "=" && len(values) == 1 && !r.columns[0].null && subject[0].Type.Kind.Variable() == values[0].Type.Kind.Variable():
		return k.anyByExtremes(n, m, subject[0], r)
	default:
		return k.mark(m, "ANY", r.node, test), nil
	}
}

func (k *block) mark(m mode, name string, rows *plan.Node, test *plan.Scalar) *plan.Scalar {
	id := k.columns.Add("["+name+"]", boolType)
	k.addStep(m, &plan.Join{Kind: plan.Mark, Mark: id, Test: test}, rows)
	return k.columns.Ref(id)
}

// anyByExtremes binds an ANY whose operator is not "=". No hash table can serve it, but the least and the greatest value decide it:
//
//	x < ANY (SELECT y ...)   becomes   count(*) > 0 AND (x < min(y) OR x < max(y) OR count(y) < count(*) AND NULL)
func (k *block) anyByExtremes(n *sqlparse.Node, m mode, subject *plan.Scalar, r relation) (*plan.Scalar, error) {
	op, y := new(plan.Aggregate), k.ref(r.columns[0])
	call := func(name string, t value.Type, args ...*plan.Scalar) *plan.Scalar {
		c := plan.Call{Name: name, Args: args}
		c.ID = k.columns.Add(c.String(), t)
		op.Calls = append(op.Calls, c)
		return k.columns.Ref(c.ID)
	}
	count := value.Type{Kind: value.Int64}
	rows := call("count", count)
	terms := []*plan.Scalar{must("AND", must("<", call("count", count, y), rows), plan.Null(boolType))}
	for _, extreme := range []string{"min", "max"} {
		term, err := k.apply(n, n.Text, subject, call(extreme, y.Type, y))
		if terms = append(terms, term); err != nil {
			return nil, err
		}
	}
	k.addStep(m, &plan.Join{Kind: plan.Single}, plan.New(op, r.node))
	return must("AND", must(">", rows, plan.Const(value.OfInt(0))), must("OR", terms...)), nil
}
