//go:build gms_pure_go

package sqlfront

import (
	"bytes"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/types"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"
)

// Each function of this file corrects a wrong answer of the engine.

// keepDigits hides a decimal constant from the planner, which would round it to the scale of the column that it is compared with.
func keepDigits(comparison *ast.ComparisonExpr) {
	for _, side := range []*ast.Expr{&comparison.Left, &comparison.Right} {
		unsigned := *side
		if signed, ok := unsigned.(*ast.UnaryExpr); ok && signed.Operator == ast.UMinusStr {
			unsigned = signed.Expr
		}
		if constant, ok := unsigned.(*ast.SQLVal); ok && constant.Type == ast.FloatVal && !bytes.ContainsAny(constant.Val, "eE") {
			*side = &ast.BinaryExpr{Left: *side, Operator: ast.PlusStr, Right: ast.NewIntVal([]byte("0"))}
		}
	}
}

// skipAfterSort returns a union that sorts before it skips its OFFSET, or nil if it needs no change.
func skipAfterSort(n *plan.SetOp) (corrected sql.Node) {
	if n.Offset == nil || len(n.SortConditions) == 0 {
		return nil
	}
	whole := *n
	whole.Limit, whole.Offset = nil, nil
	if corrected = plan.NewOffset(n.Offset, &whole); n.Limit != nil {
		corrected = plan.NewLimit(n.Limit, corrected)
	}
	return corrected
}

// roundsKey reports whether a join's lookup is of a value that its column can't hold, such as 1.5 for an integer. The engine would look up 2.
func roundsKey(ctx *sql.Context, n *plan.IndexedTableAccess, outer sql.Row) bool {
	x, ok := n.Index().(*pathIndex)
	if !ok || n.IsStatic() {
		return false
	}
	for i, e := range n.Expressions() {
		given, column := e.Type(ctx), x.parts[i].Type
		if given.Equals(column) || types.IsInteger(given) && types.IsInteger(column) || !types.IsNumber(column) && !types.IsTime(column) {
			continue
		}
		wanted, err := e.Eval(ctx, outer)
		if wanted == nil || err != nil {
			continue
		}
		held, _, err := column.Convert(ctx, wanted)
		if err != nil {
			continue
		}
		same, err := expression.NewEquals(expression.NewLiteral(wanted, given), expression.NewLiteral(held, column)).Eval(ctx, nil)
		if err == nil && same == false {
			return true
		}
	}
	return false
}
