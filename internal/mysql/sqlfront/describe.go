//go:build gms_pure_go

package sqlfront

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/information_schema"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/types"
	"github.com/dolthub/vitess/go/sqltypes"
)

// describer is a builder that also has SHOW COLUMNS and information_schema.columns describe a column as MySQL does.
type describer struct{ builder }

func (b describer) Build(ctx *sql.Context, n sql.Node, outer sql.Row) (sql.RowIter, error) {
	s := sessionIn(ctx)
	skipped := s == nil || s.statement.plain != nil && s.statement.plain == n
	built, err := b.builder.Build(ctx, n, outer)
	if skipped || built != nil || err != nil {
		return built, err
	}
	switch n := n.(type) {
	case *plan.ShowColumns:
		return b.corrected(ctx, n, outer, func(r sql.Row) {
			c := n.TargetSchema()[n.TargetSchema().IndexOfColName(r[0].(string))]
			shown := describeColumn(ctx, c, tableOf(n.Child))
			if r[1] = shown.typeName; n.Full {
				r[2], r[7], r = shown.collation, allPrivileges, r[1:]
			}
			r[3], r[4], r[5] = cmp.Or(shown.key, r[3]), shown.byDefault, shown.extra
		})
	case *plan.ResolvedTable:
		if columns, ok := n.UnderlyingTable().(*information_schema.ColumnsTable); ok {
			return b.allColumns(ctx, n, columns, outer)
		}
	}
	return built, nil
}

const allPrivileges = "select,insert,update,references"

// corrected has the engine make the rows of a node, and changes each.
func (b describer) corrected(ctx *sql.Context, n sql.Node, outer sql.Row, correct func(sql.Row)) (sql.RowIter, error) {
	built, err := b.buildByEngine(ctx, n, outer)
	if err != nil {
		return nil, err
	}
	rows, err := sql.RowIterToRows(ctx, built)
	for _, r := range rows {
		correct(r)
	}
	return sql.RowsToRowIter(rows...), err
}

func (b describer) allColumns(ctx *sql.Context, n sql.Node, columns *information_schema.ColumnsTable, outer sql.Row) (sql.RowIter, error) {
	all, err := columns.AllColumns(ctx)
	if err != nil {
		return nil, err
	}
	byName := map[[3]any]*sql.Column{}
	for _, c := range all {
		byName[[3]any{c.DatabaseSource, c.Source, c.Name}] = c
	}
	at := columns.Schema(ctx).IndexOfColName
	return b.corrected(ctx, n, outer, func(r sql.Row) {
		c := byName[[3]any{r[at("table_schema")], r[at("table_name")], r[at("column_name")]}]
		if c == nil || c.DatabaseSource == sql.InformationSchemaDatabaseName {
			return
		}
		var t *table
		d := sessionOf(ctx).front.databaseNamed(c.DatabaseSource)
		if found, _ := d.find(ctx, c.Source); found != nil {
			t = newTable(d, found)
		}
		shown := describeColumn(ctx, c, t)
		r[at("column_type")], r[at("column_default")], r[at("extra")] = shown.typeName, shown.byDefault, shown.extra
		r[at("column_key")], r[at("privileges")] = cmp.Or(shown.key, r[at("column_key")]), allPrivileges
		if c.Generated != nil {
			r[at("generation_expression")] = expressionText(c.Generated)
		}
		if c.Type.Type() == sqltypes.Date {
			r[at("datetime_precision")] = nil
		} else if c.Type.Type() == sqltypes.Text {
			r[at("character_maximum_length")] = r[at("character_octet_length")]
		}
	})
}

// description has the cells that describe a column. Each is a string or nil.
type description struct{ typeName, collation, key, byDefault, extra any }

var (
	collationClause = regexp.MustCompile(`( CHARACTER SET \w+)?( COLLATE \w+)?$`)
	currentTime     = regexp.MustCompile(`(?i)^(?:NOW|CURRENT_TIMESTAMP)(?:\(0?\)|(\(\d\)))?$`)
)

// describeColumn takes nil for the table of a view's column.
func describeColumn(ctx *sql.Context, c *sql.Column, t *table) description {
	d := description{typeName: collationClause.ReplaceAllString(c.Type.String(), ""), byDefault: defaultText(ctx, c)}
	if text, ok := c.Type.(sql.TypeWithCollation); ok && text.Collation() != sql.Collation_binary {
		d.collation = text.Collation().Name()
	}
	var extras []string
	switch {
	case c.AutoIncrement:
		extras = append(extras, "auto_increment")
	case c.Generated != nil:
		extras = append(extras, "STORED GENERATED")
	case !c.Default.IsLiteral():
		extras = append(extras, "DEFAULT_GENERATED")
	}
	if c.OnUpdate != nil {
		extras = append(extras, "on update "+expressionText(c.OnUpdate))
	}
	if d.extra = strings.Join(extras, " "); t != nil {
		d.key = t.keyKind(c.Name)
	}
	return d
}

// keyKind returns PRI, UNI, MUL or nothing. A table without a key shows its first unique index without NULLs as one.
func (t *table) keyKind(column string) (kind string) {
	keyed := false
	for _, path := range t.Paths {
		at := slices.IndexFunc(path.Columns, func(part sql.IndexColumn) bool { return part.Name == column })
		nullable := slices.ContainsFunc(path.Columns, func(part sql.IndexColumn) bool { return t.Columns[t.Find(part.Name)].Nullable })
		primary := path.IsPrimary() || !keyed && path.IsUnique() && !nullable
		switch keyed = keyed || primary; {
		case primary && at >= 0:
			return "PRI"
		case at == 0 && path.IsUnique() && len(path.Columns) == 1:
			kind = "UNI"
		case at == 0:
			kind = cmp.Or(kind, "MUL")
		}
	}
	return kind
}

func expressionText(e *sql.ColumnDefaultValue) string {
	text := e.String()
	if strings.HasPrefix(text, "(") && strings.HasSuffix(text, ")") {
		text = text[1 : len(text)-1]
	}
	return currentTime.ReplaceAllString(text, "CURRENT_TIMESTAMP$1")
}

// defaultText returns a constant default as a query would show it, and any other as an expression.
func defaultText(ctx *sql.Context, c *sql.Column) any {
	if c.Default == nil || c.Generated != nil {
		return nil
	}
	if !c.Default.IsLiteral() || !c.Default.Resolved() {
		return expressionText(c.Default)
	}
	x, err := c.Default.Eval(ctx, nil)
	if x == nil || err != nil {
		return nil
	}
	x, _, _ = c.Type.Convert(ctx, x)
	if bytes, ok := x.([]byte); ok && len(bytes) > 0 {
		return fmt.Sprintf("0x%X", bytes)
	}
	switch shown, err := c.Type.SQL(ctx, nil, x); {
	case err != nil:
		return c.Default.String()
	case types.IsBit(c.Type):
		return fmt.Sprintf("b'%b'", x)
	case types.IsTimespan(c.Type):
		return strings.TrimSuffix(shown.ToString(), ".000000")
	default:
		return shown.ToString()
	}
}
