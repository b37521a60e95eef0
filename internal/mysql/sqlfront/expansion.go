//go:build gms_pure_go

package sqlfront

import (
	"strings"

	ast "github.com/dolthub/vitess/go/vt/sqlparser"
)

// The planner copies a WITH query for each use, and goes twice through the operand of a BETWEEN and the query of
// an EXISTS. When these nest, its work doubles with each level. A statement may grow by this much, in nodes.
const (
	expansionFactor    = 16
	expansionAllowance = 50_000
)

// expansion sizes a statement as the planner will see it.
type expansion struct {
	// written counts the nodes as they were parsed, and queries has the expanded size of each WITH query.
	written float64
	queries map[string]float64
}

func checkExpansion(parsed ast.Statement) error {
	e := expansion{queries: map[string]float64{}}
	if size := e.sizeOf(parsed); size > expansionFactor*e.written+expansionAllowance {
		return errExpansion
	}
	return nil
}

func (e *expansion) sizeOf(nodes ...ast.SQLNode) (size float64) {
	_ = ast.Walk(func(node ast.SQLNode) (bool, error) {
		size, e.written = size+1, e.written+1
		switch node := node.(type) {
		case *ast.CommonTableExpr:
			e.queries[strings.ToLower(node.As.String())] = e.sizeOf(node.Expr)
			return false, nil
		case *ast.AliasedTableExpr:
			if name, ok := node.Expr.(ast.TableName); ok {
				size += e.queries[strings.ToLower(name.Name.String())]
			}
		case *ast.RangeCond:
			size += 2*e.sizeOf(node.Left) + e.sizeOf(node.From, node.To)
			return false, nil
		case *ast.ExistsExpr:
			size += 2 * e.sizeOf(node.Subquery)
			return false, nil
		}
		return true, nil
	}, nodes...)
	return size
}

// tablesJoined counts those of a FROM clause, without those of its subqueries.
func tablesJoined(from ...ast.TableExpr) (count int) {
	for _, table := range from {
		switch table := table.(type) {
		case *ast.JoinTableExpr:
			count += tablesJoined(table.LeftExpr, table.RightExpr)
		case *ast.ParenTableExpr:
			count += tablesJoined(table.Exprs...)
		default:
			count++
		}
	}
	return count
}
