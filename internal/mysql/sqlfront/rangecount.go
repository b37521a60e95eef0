//go:build gms_pure_go

package sqlfront

import (
	"slices"

	"github.com/dolthub/go-mysql-server/sql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
)

// maxRanges bounds the key ranges that the planner makes by multiplying lists, since it compares each with each.
const maxRanges = 2000

// usableIndexes leaves out an index for which a condition of the statement would become too many ranges,
// as a IN (…) AND b IN (…) does for one on (a, b). The rows are then found by a scan.
func (s *Session) usableIndexes(all []sql.Index) []sql.Index {
	return slices.DeleteFunc(slices.Clone(all), func(index sql.Index) bool {
		x, ok := index.(*pathIndex)
		return ok && slices.ContainsFunc(s.statement.conditions, func(condition ast.Expr) bool {
			_, tooMany := x.ranges(condition)
			return tooMany
		})
	})
}

// ranges estimates how many ranges of the index a condition becomes.
func (x *pathIndex) ranges(condition ast.Expr) (count int, tooMany bool) {
	switch c := condition.(type) {
	case *ast.ParenExpr:
		return x.ranges(c.Expr)
	case *ast.OrExpr:
		left, leftTooMany := x.ranges(c.Left)
		right, rightTooMany := x.ranges(c.Right)
		if left == 0 || right == 0 {
			return 0, leftTooMany || rightTooMany
		}
		return left + right, leftTooMany || rightTooMany
	case *ast.AndExpr:
		left, leftTooMany := x.ranges(c.Left)
		right, rightTooMany := x.ranges(c.Right)
		if leftTooMany || rightTooMany || min(left, right) > 1 && left*right > maxRanges {
			return 0, true
		}
		return max(left, right, left*right), false
	case *ast.RangeCond:
		return x.rangesOf(c.Left, 1), false
	case *ast.ComparisonExpr:
		list, _ := c.Right.(ast.ValTuple)
		count = x.rangesOf(c.Left, max(len(list), 1))
		return count, c.Operator == ast.NotInStr && count > maxRanges
	default:
		return 0, false
	}
}

// rangesOf returns count for a column of the index, and otherwise zero.
func (x *pathIndex) rangesOf(operand ast.Expr, count int) int {
	column, ok := operand.(*ast.ColName)
	if ok && slices.ContainsFunc(x.path.Parts, func(p sqltable.Part) bool { return column.Name.EqualString(p.Column.Name) }) {
		return count
	}
	return 0
}
