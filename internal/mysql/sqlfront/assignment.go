//go:build gms_pure_go

package sqlfront

import (
	"slices"
	"strconv"

	"github.com/cockroachdb/apd/v3"
	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/transform"
	"github.com/dolthub/go-mysql-server/sql/types"
)

// The engine's UPDATE clamps or wraps a number that does not fit its column, and its arithmetic wraps at 64 bits.

// guardAssignments makes both errors, as they are in MySQL.
func guardAssignments(ctx *sql.Context, assignments *plan.UpdateExprs) (*plan.UpdateExprs, error) {
	all := slices.Clone(assignments.AllExpressions())
	for i, e := range all {
		set, ok := e.(*expression.SetField)
		if ok && types.IsJSON(set.LeftChild.Type(ctx)) {
			all[i] = expression.NewSetField(set.LeftChild, exactJSON{set.RightChild})
		}
		if !ok || !types.IsNumber(set.LeftChild.Type(ctx)) {
			continue
		}
		assigned, _, err := transform.Expr(ctx, set.RightChild, func(ctx *sql.Context, e sql.Expression) (sql.Expression, transform.TreeIdentity, error) {
			if a, ok := e.(*expression.Arithmetic); ok && types.IsInteger(a.LeftChild.Type(ctx)) && types.IsInteger(a.RightChild.Type(ctx)) && types.IsInteger(a.Type(ctx)) {
				return &exactArithmetic{a}, transform.NewTree, nil
			}
			return e, transform.SameTree, nil
		})
		if err != nil {
			return nil, err
		}
		all[i] = expression.NewSetField(set.LeftChild, &rangeChecked{assigned, set.LeftChild})
	}
	return assignments.WithExpressions(all)
}

// rangeChecked is a value that must be in the range of a column.
type rangeChecked struct {
	sql.Expression
	column sql.Expression
}

func (f *rangeChecked) Eval(ctx *sql.Context, r sql.Row) (any, error) {
	x, err := f.Expression.Eval(ctx, r)
	if x != nil && err == nil {
		if _, inRange, unfit := f.column.Type(ctx).Convert(ctx, x); unfit == nil && inRange != sql.InRange {
			err = sql.ErrValueOutOfRange.New(x, f.column.Type(ctx))
		}
	}
	return x, err
}

// exactArithmetic is +, - or * of integers that fails on overflow instead of wrapping.
type exactArithmetic struct{ *expression.Arithmetic }

func (u *exactArithmetic) Eval(ctx *sql.Context, r sql.Row) (result any, _ error) {
	var operands [2]*apd.Decimal
	for i, e := range []sql.Expression{u.LeftChild, u.RightChild} {
		x, err := e.Eval(ctx, r)
		if x == nil || err != nil {
			return result, err
		}
		if operands[i], err = types.InternalDecimalType.ConvertToDecimal(x); err != nil {
			return nil, err
		}
	}
	operation := sql.DecimalCtx.Add
	switch u.Op {
	case "-":
		operation = sql.DecimalCtx.Sub
	case "*":
		operation = sql.DecimalCtx.Mul
	}
	exact := new(apd.Decimal)
	if _, err := operation(exact, operands[0], operands[1]); err != nil {
		return nil, err
	}
	if n, err := exact.Int64(); err == nil {
		return n, nil
	}
	if n, err := strconv.ParseUint(exact.Text('f'), 10, 64); err == nil && types.IsUnsigned(u.Type(ctx)) {
		return n, nil
	}
	return nil, sql.ErrValueOutOfRange.New(exact, u.Type(ctx))
}
