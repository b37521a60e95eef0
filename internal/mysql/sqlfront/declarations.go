//go:build gms_pure_go

package sqlfront

import (
	"cmp"
	"slices"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/vitess/go/mysql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
)

// inspectOwn records the client's own statement, and corrects what the planner would misread in it.
func (s *Session) inspectOwn(parsed ast.Statement) {
	switch s.statement.tree = parsed; parsed := parsed.(type) {
	case *ast.DDL:
		s.statement.temporary, s.statement.dropsTemporary = parsed.Temporary, parsed.Temporary && parsed.Action == ast.DropStr
		if parsed.Action == ast.RenameStr {
			s.statement.renames = parsed
		}
		if parsed.TableSpec != nil && primaryKeys(parsed.TableSpec) > 1 {
			// The engine would make one key of them all.
			s.statement.refusal = sql.CastSQLError(sql.ErrMultiplePrimaryKeysDefined.New())
		}
		if parsed.ViewSpec != nil {
			s.inspectView(parsed.ViewSpec)
		}
	case *ast.AlterTable:
		for _, change := range parsed.Statements {
			if change.Action == ast.RenameStr && len(change.ToTables) > 0 {
				s.statement.renames = change
			}
		}
	case *ast.DBDDL:
		s.inspectDatabase(parsed)
	case *ast.Load:
		// As in MySQL, the duplicates of a client's file are skipped.
		if s.statement.ignores = parsed.IgnoreOrReplace == ast.IgnoreStr; parsed.IgnoreOrReplace == "" {
			parsed.IgnoreOrReplace = ast.IgnoreStr
		}
	}
}

const codeViewOfTemporary = 1352

func (s *Session) inspectView(view *ast.ViewSpec) {
	for _, t := range tablesIn(view.ViewExpr) {
		d := s.front.databaseNamed(cmp.Or(t.DbQualifier.String(), s.GetCurrentDatabase()))
		if d.prefixOf(s, t.Name.String()) != d.prefix {
			s.statement.refusal = mysql.NewSQLError(codeViewOfTemporary, "", "View's SELECT refers to a temporary table '%s'", t.Name)
		} else if isUnqualified(t) && !s.isCurrent(view.ViewName) {
			// The engine would look for it in the view's database, and MySQL in the current one.
			s.statement.refusal = unsupported("creating a view in another database than the current, unless all its tables name theirs")
		}
	}
}

func primaryKeys(table *ast.TableSpec) (count int) {
	// The parser does not export this value of its own.
	const primaryOption ast.ColumnKeyOption = 1
	for _, c := range table.Columns {
		if c.Type.KeyOpt == primaryOption {
			count++
		}
	}
	for _, index := range table.Indexes {
		if index.Info.Primary {
			count++
		}
	}
	return count
}

// collateBinary gives the new columns that are declared as CHAR(n) BINARY, or the like, the binary collation of their character set. The
// engine does so only if they name that set.
func (s *Session) collateBinary(byDefault sql.CollationID, columns ...*sql.Column) (err error) {
	var changes []*ast.DDL
	switch tree := s.statement.tree.(type) {
	case *ast.DDL:
		changes = append(changes, tree)
	case *ast.AlterTable:
		changes = tree.Statements
	}
	for _, c := range columns {
		text, ok := c.Type.(sql.TypeWithCollation)
		if ok && !sqlvalue.Bytewise(cmp.Or(text.Collation(), byDefault)) && err == nil && slices.ContainsFunc(changes, func(change *ast.DDL) bool {
			return change.TableSpec != nil && slices.ContainsFunc(change.TableSpec.Columns, func(d *ast.ColumnDefinition) bool {
				return d.Type.BinaryCollate && d.Name.EqualString(c.Name)
			})
		}) {
			c.Type, err = text.WithNewCollation(cmp.Or(text.Collation(), byDefault).CharacterSet().BinaryCollation())
		}
	}
	return err
}

// prepareColumn corrects and checks the column that an ALTER TABLE adds or changes.
func (s *Session) prepareColumn(ctx *sql.Context, of sql.Node, c *sql.Column) error {
	t := tableOf(of)
	if t == nil {
		return nil
	}
	return cmp.Or(checkZeroDefaults(ctx, c), s.collateBinary(t.Collation(), c))
}

func isUnqualified(t ast.TableName) bool { return t.DbQualifier.IsEmpty() }

func (s *Session) isCurrent(t ast.TableName) bool {
	return isUnqualified(t) || strings.EqualFold(t.DbQualifier.String(), s.GetCurrentDatabase())
}

func (s *Session) inspectDatabase(change *ast.DBDDL) {
	change.SchemaOrDatabase = "database"
	collates := false
	for _, option := range change.CharsetCollate {
		switch strings.ToLower(option.Type) {
		case "charset", "character set":
			option.Type, collates = "character set", true
		case "collate":
			collates = true
		default:
			if !strings.EqualFold(option.Value, "n") {
				s.statement.refusal = unsupported("the encryption of one database")
			}
		}
	}
	if change.Action == ast.AlterStr && !collates && len(change.CharsetCollate) > 0 {
		s.statement.refusal = unsupported("ALTER DATABASE without a character set or a collation")
	}
}

// database returns the current database for an empty name. It refuses one that is not KiVi's, such as information_schema.
func (s *Session) database(ctx *sql.Context, name string) (*database, error) {
	if name == "" {
		name = s.GetCurrentDatabase()
	}
	found, err := s.front.Engine.Analyzer.Catalog.Database(ctx, name)
	if own, ok := found.(*database); ok || err != nil {
		return own, err
	}
	return nil, unsupported("this statement in the database " + name)
}
