//go:build gms_pure_go

package sqlfront

import (
	"time"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"
	"github.com/dolthub/vitess/go/mysql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
)

func isZeroDate(x any) bool {
	t, ok := x.(time.Time)
	return ok && t.Equal(sqlvalue.ZeroDate)
}

// refusesZeroDate reports whether the SQL mode forbids the running statement to store 0000-00-00.
func refusesZeroDate(ctx *sql.Context) bool {
	switch tree := sessionOf(ctx).statement.tree.(type) {
	case *ast.Insert:
		if tree.Ignore != "" {
			return false
		}
	case *ast.Update:
		if tree.Ignore != "" {
			return false
		}
	case *ast.Load:
		return false
	}
	mode := sql.LoadSqlMode(ctx)
	return mode.ModeEnabled("TRADITIONAL") || mode.Strict() && mode.ModeEnabled("NO_ZERO_DATE")
}

// checkZeroDates refuses a forbidden zero date in a row, unless the row that it replaces had it. before is nil for a new row.
func checkZeroDates(ctx *sql.Context, d *sqltable.Definition, before, after sql.Row) error {
	for i, x := range after {
		if isZeroDate(x) && (before == nil || !isZeroDate(before[i])) && refusesZeroDate(ctx) {
			what, text := "datetime", "0000-00-00 00:00:00"
			if d.Columns[i].Value.Kind == sqlvalue.Date {
				what, text = "date", "0000-00-00"
			}
			return mysql.NewSQLError(mysql.ERTruncatedWrongValue, "22007", "Incorrect %s value: '%s' for column '%s' at row 1", what, text, d.Columns[i].Name)
		}
	}
	return nil
}

func checkZeroDefaults(ctx *sql.Context, columns ...*sql.Column) error {
	for _, c := range columns {
		if c.Default == nil || !c.Default.IsLiteral() || !c.Default.Resolved() || !types.IsTime(c.Type) {
			continue
		}
		if x, _ := c.Default.Eval(ctx, nil); isZeroDate(x) && refusesZeroDate(ctx) {
			return sql.ErrInvalidColumnDefaultValue.New(c.Name)
		}
	}
	return nil
}
