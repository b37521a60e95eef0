//go:build gms_pure_go

package sqlfront

import (
	"slices"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/vitess/go/mysql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
)

const codeUnsafeUpdate = 1175

var errUnsafe = mysql.NewSQLError(codeUnsafeUpdate, "", "You are using safe update mode and you tried to update a table without a WHERE that uses a KEY column.")

// checkSafe follows sql_safe_updates: an UPDATE or a DELETE needs a LIMIT, or a condition that an index can serve.
func (s *Session) checkSafe(ctx *sql.Context, statement ast.Statement) error {
	var from ast.TableExprs
	var where *ast.Where
	var limit *ast.Limit
	switch statement := statement.(type) {
	case *ast.Update:
		from, where, limit = statement.TableExprs, statement.Where, statement.Limit
	case *ast.Delete:
		from, where, limit = statement.TableExprs, statement.Where, statement.Limit
	}
	if from == nil || limit != nil || !s.switchedOn("sql_safe_updates") {
		return nil
	}
	if where == nil {
		return errUnsafe
	}
	var name ast.TableName
	if only, ok := from[0].(*ast.AliasedTableExpr); ok && len(from) == 1 {
		name, _ = only.Expr.(ast.TableName)
	}
	if name.IsEmpty() {
		return unsupported("changing a join under sql_safe_updates")
	}
	d, err := s.database(ctx, name.DbQualifier.String())
	if err != nil {
		return err
	}
	found, err := d.find(ctx, name.Name.String())
	if found != nil && !usesKey(found.Definition, where.Expr) {
		return errUnsafe
	}
	return err
}

// usesKey reports whether a condition bounds the first column of the key or of an index.
func usesKey(d *sqltable.Definition, condition ast.Expr) bool {
	bounds := func(operand ast.Expr, by ...ast.SQLNode) bool {
		column, ok := operand.(*ast.ColName)
		return ok && !readsRow(by...) && slices.ContainsFunc(d.Paths, func(p *sqltable.Path) bool {
			first := p.Parts[0].Column
			// An index of strings can't find those that equal a number.
			return column.Name.EqualString(first.Name) && (!first.Value.Kind.Textual() || !slices.ContainsFunc(by, isNumber))
		})
	}
	switch c := condition.(type) {
	case *ast.ParenExpr:
		return usesKey(d, c.Expr)
	case *ast.AndExpr:
		return usesKey(d, c.Left) || usesKey(d, c.Right)
	case *ast.OrExpr:
		return usesKey(d, c.Left) && usesKey(d, c.Right)
	case *ast.RangeCond:
		return bounds(c.Left, c.From, c.To)
	case *ast.IsExpr:
		return c.Operator == ast.IsNullStr && bounds(c.Expr)
	case *ast.ComparisonExpr:
		switch pattern, _ := c.Right.(*ast.SQLVal); c.Operator {
		case ast.LikeStr:
			return pattern != nil && len(pattern.Val) > 0 && pattern.Val[0] != '%' && pattern.Val[0] != '_' && bounds(c.Left, pattern)
		case ast.NotLikeStr, ast.RegexpStr, ast.NotRegexpStr:
			return false
		}
		return bounds(c.Left, c.Right) || bounds(c.Right, c.Left)
	default:
		return false
	}
}

func isNumber(node ast.SQLNode) bool {
	v, ok := node.(*ast.SQLVal)
	return ok && (v.Type == ast.IntVal || v.Type == ast.FloatVal)
}

// readsRow reports whether expressions name a column outside their subqueries.
func readsRow(nodes ...ast.SQLNode) (reads bool) {
	_ = ast.Walk(func(node ast.SQLNode) (bool, error) {
		column, isName := node.(*ast.ColName)
		_, isQuery := node.(*ast.Subquery)
		reads = reads || isName && column.Name.String()[0] != '@'
		return !isQuery, nil
	}, nodes...)
	return reads
}
