//go:build gms_pure_go

package sqlfront

import (
	"slices"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"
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
		if view := parsed.ViewSpec; view != nil && !s.isCurrent(view.ViewName) && slices.ContainsFunc(tablesIn(view.ViewExpr), isUnqualified) {
			// The engine would look for them in the view's database, and MySQL in the current one.
			s.statement.refusal = unsupported("creating a view in another database than the current, unless all its tables name theirs")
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
