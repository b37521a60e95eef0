//go:build gms_pure_go

package sqlfront

import (
	"fmt"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/types"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"
)

// formatter mends the engine's SHOW CREATE TABLE where a dump of it would not restore, or would restore something else.
type formatter struct{ sql.SchemaFormatter }

// GenerateCreateTableColumnDefinition names the members that the engine gives by their numbers.
func (f formatter) GenerateCreateTableColumnDefinition(c *sql.Column, byDefault, onUpdate string, collation sql.CollationID) string {
	if c.Default != nil && c.Default.IsLiteral() && (types.IsEnum(c.Type) || types.IsSet(c.Type)) {
		byDefault = c.Default.String()
	}
	return f.SchemaFormatter.GenerateCreateTableColumnDefinition(c, byDefault, onUpdate, collation)
}

func (f formatter) GenerateCreateTableIndexDefinition(unique, spatial, fullText, vector bool, name string, columns []string, comment string) (string, bool) {
	return f.SchemaFormatter.GenerateCreateTableIndexDefinition(unique, spatial, fullText, vector, name, columns, sql.EscapeSpecialCharactersInComment(comment))
}

// showCreate keeps the list of columns that a view was declared with.
func (b builder) showCreate(ctx *sql.Context, n *plan.ShowCreateTable, outer sql.Row) (none sql.RowIter, _ error) {
	shown, isView := n.Child.(*plan.SubqueryAlias)
	if !isView {
		return none, nil
	}
	view, exists, err := (&database{front: sessionOf(ctx).front, name: DatabaseName}).GetViewDefinition(ctx, shown.Name())
	if !exists {
		return none, err
	}
	parsed, err := ast.ParseWithOptions(ctx, view.CreateViewStatement, sql.NewSqlModeFromString(view.SqlMode).ParserOptions())
	create, ok := parsed.(*ast.DDL)
	if !ok || create.ViewSpec == nil || len(create.ViewSpec.Columns) == 0 {
		return none, err
	}
	quote := sql.DefaultMySQLSchemaFormatter.QuoteIdentifier
	var columns []string
	for _, c := range create.ViewSpec.Columns {
		columns = append(columns, quote(c.String()))
	}
	result, err := b.plainly(ctx, n, outer)
	if err != nil {
		return nil, err
	}
	rows, err := sql.RowIterToRows(ctx, result)
	for _, r := range rows {
		r[1] = fmt.Sprintf("CREATE VIEW %s (%s) AS %s", quote(view.Name), strings.Join(columns, ", "), view.TextDefinition)
	}
	return sql.RowsToRowIter(rows...), err
}
