//go:build gms_pure_go

package sqlfront

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/mysql_db"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/types"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"
)

// formatter corrects the engine's SHOW CREATE TABLE where its output would not restore the same table.
type formatter struct{ sql.SchemaFormatter }

// GenerateCreateTableColumnDefinition names the default of an ENUM or a SET, which the engine would give as a number.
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
	s, name := sessionOf(ctx), ""
	if show, ok := s.statement.tree.(*ast.Show); ok {
		name = show.Table.DbQualifier.String()
	}
	d, err := s.database(ctx, name)
	if err != nil {
		return nil, err
	}
	view, exists, err := d.GetViewDefinition(ctx, shown.Name())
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
	result, err := b.buildByEngine(ctx, n, outer)
	if err != nil {
		return nil, err
	}
	rows, err := sql.RowIterToRows(ctx, result)
	for _, r := range rows {
		r[1] = fmt.Sprintf("CREATE VIEW %s (%s) AS %s", quote(view.Name), strings.Join(columns, ", "), view.TextDefinition)
	}
	return sql.RowsToRowIter(rows...), err
}

var seesViews = func() sql.PrivilegeSet {
	set := mysql_db.NewPrivilegeSet()
	set.AddGlobalStatic(sql.PrivilegeType_ShowView)
	return set
}()

// GetPrivilegeSet implements sql.Session. It only fills information_schema.views, without which a dump fails.
func (*Session) GetPrivilegeSet() (sql.PrivilegeSet, uint64) { return seesViews, 0 }

// MariaDB's dumps have these forms, which the parser refuses.
const (
	mariaDBComment = "/*M!"
	yearWithWidth  = "` year(4)"
)

var quotesAndComments = regexp.MustCompile(`(?s)'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|(?:--[ \t]|#)[^\n]*|/\*.*?\*/|` + "`[^`]*`(?: year\\(4\\))?")

// withoutMariaDB turns MariaDB's executable comments into plain comments, as MySQL reads them, and drops the width of a YEAR column.
// Everything else keeps its offset.
func withoutMariaDB(query string) string {
	if !strings.Contains(query, mariaDBComment) && !strings.Contains(query, yearWithWidth) {
		return query
	}
	return quotesAndComments.ReplaceAllStringFunc(query, func(found string) string {
		if rest, marked := strings.CutPrefix(found, mariaDBComment); marked {
			return "/*M " + rest
		}
		if name, year := strings.CutSuffix(found, yearWithWidth); year {
			return name + "` year   "
		}
		return found
	})
}
