package binder

import (
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// valuesBatchRows is the most rows in a batch of VALUES.
const valuesBatchRows = 2048

// values binds VALUES. Rows of constants become batches, and any other row becomes a query of its own.
func (b *binder) values(q *sqlparse.Query, env environment) (r relation, err error) {
	rows, steps := make([][]*plan.Scalar, len(q.Values)), make([][]step, len(q.Values))
	k := b.newBlock(scope{}, env)
	for i, nodes := range q.Values {
		if len(nodes) != len(q.Values[0]) {
			return r, nodes[0].At.Errorf("this row of VALUES has %d values, and the first has %d", len(nodes), len(q.Values[0]))
		}
		operators := b.budget.operators
		if rows[i], err = k.bindAll(nodes, mode{clause: "VALUES"}); err != nil {
			return r, err
		}
		if steps[i], k.steps[perRow] = k.steps[perRow], nil; allConstant(rows[i]) {
			b.budget.operators = operators
		}
	}
	described := make([]schema.Column, len(rows[0]))
	for c := range described {
		named, err := b.unifyValues(rows, c)
		if err != nil {
			return r, q.At.Errorf("column %d of VALUES: %w", c+1, err)
		}
		r.columns, described[c].Type = append(r.columns, named), b.columns.Type(named.id)
	}
	var parts []relation
	for i := 0; i < len(rows); {
		part := relation{columns: b.copyColumns(r.columns)}
		if allConstant(rows[i]) {
			op := &plan.Values{Columns: part.ids()}
			for ; i < len(rows) && allConstant(rows[i]); i++ {
				appendRow(op, described, rows[i])
			}
			part.node = plan.New(op)
		} else {
			computed := make([]plan.Assignment, len(part.columns))
			for c := range computed {
				computed[c] = plan.Assignment{ID: part.columns[c].id, Value: rows[i][c]}
			}
			part.node = applySteps(plan.OneRow(), steps[i]).With(computed...)
			i++
		}
		parts = append(parts, part)
		if err := b.budget.checkPlan(part.node, b.columns); err != nil {
			return r, at(q.At, err)
		}
	}
	if len(parts) == 1 {
		return parts[0], nil
	}
	r.node = union(r.ids(), parts)
	return r, nil
}

// unifyValues casts one column of some rows to the type that holds all its values.
func (b *binder) unifyValues(rows [][]*plan.Scalar, c int) (column, error) {
	named, values := column{name: fmt.Sprint("col", c), null: true}, make([]*expr.Expr, len(rows))
	for i, row := range rows {
		values[i], named.null = row[c].Expr, named.null && row[c].Type.Kind == value.Null
	}
	t, err := expr.CommonType(values)
	for i := 0; i < len(rows) && err == nil; i++ {
		rows[i][c], err = plan.Cast(rows[i][c], t)
	}
	named.id = b.columns.Add(named.name, t)
	return named, err
}

func allConstant(scalars []*plan.Scalar) bool {
	return !slices.ContainsFunc(scalars, func(s *plan.Scalar) bool { _, ok := s.Constant(); return !ok })
}

func appendRow(op *plan.Values, columns []schema.Column, row []*plan.Scalar) {
	if n := len(op.Rows); n == 0 || op.Rows[n-1].Len == valuesBatchRows || op.Rows[n-1].IsFull() {
		op.Rows = append(op.Rows, vector.NewBatch(columns))
	}
	last := op.Rows[len(op.Rows)-1]
	for c, s := range row {
		v, _ := s.Constant()
		last.Columns[c].Append(v)
	}
	last.Len++
}
