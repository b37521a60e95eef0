//go:build gms_pure_go

package sqlfront

import (
	"context"
	"fmt"
	"iter"
	"regexp"
	"slices"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/vitess/go/mysql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"
)

// The engine accepts the clauses below, but drops them. A clause that chooses rows is refused. A clause that declares something gives a
// warning, so that a MySQL dump still restores.

var errPartitions = unsupported("naming partitions: a table has none that SQL can see, so use WHERE")

const (
	warnPartitions = "PARTITION BY is ignored: KiVi splits a table by its key"
	warnDescending = "DESC in an index is ignored: KiVi reads an index in either direction"
	warnInvisible  = "INVISIBLE is ignored: a column is still part of *, and an index is still used"
)

// tokenPairs yields each token of the first statement of a text, together with the token before it.
func tokenPairs(text string) iter.Seq2[int, int] {
	return func(yield func(int, int) bool) {
		for tokens, before := ast.NewStringTokenizer(text), 0; ; {
			switch token, _ := tokens.Scan(); token {
			case 0, ';', ast.LEX_ERROR:
				return
			case ast.COMMENT:
			default:
				if !yield(before, token) {
					return
				}
				before = token
			}
		}
	}
}

// namesPartitions goes by the text, since a walk of the tree leaves out some of its subqueries.
func namesPartitions(parsed ast.Statement, text string) bool {
	if alter, ok := parsed.(*ast.AlterTable); ok {
		return slices.ContainsFunc(alter.PartitionSpecs, func(p *ast.PartitionSpec) bool {
			return slices.Contains([]string{ast.DropStr, ast.TruncateStr, ast.ExchangeStr, ast.DiscardStr, ast.ImportStr}, p.Action)
		})
	}
	if strings.Contains(strings.ToLower(text), "partition") {
		for before, token := range tokenPairs(text) {
			if before == ast.PARTITION && token == '(' {
				return true
			}
		}
	}
	return false
}

// inspectDeclaration notes the warnings of a CREATE or an ALTER.
func (s *Session) inspectDeclaration(parsed ast.Statement, text string) {
	switch parsed := parsed.(type) {
	case *ast.DDL:
		if parsed.TableSpec == nil {
			return
		}
		s.inspectTable(parsed.TableSpec)
	case *ast.AlterTable:
		for _, change := range parsed.Statements {
			if change.TableSpec != nil {
				s.inspectTable(change.TableSpec)
			}
			if change.IndexSpec != nil {
				s.inspectIndex(change.IndexSpec.Fields)
			}
		}
	default:
		return
	}
	// The parsed tree has no trace of these clauses.
	_, alters := parsed.(*ast.AlterTable)
	for _, token := range tokenPairs(text) {
		if token == ast.INVISIBLE {
			s.warn(warnInvisible)
		} else if token == ast.PARTITION && alters {
			s.warn(warnPartitions)
		}
	}
}

func (s *Session) inspectTable(table *ast.TableSpec) {
	if table.PartitionOpt != nil {
		s.warn(warnPartitions)
	}
	for _, index := range table.Indexes {
		s.inspectIndex(index.Fields)
	}
	for _, c := range table.Columns {
		warn := func(format string, args ...any) {
			s.warn(fmt.Sprintf("column %q: ", c.Name.String()) + fmt.Sprintf(format, args...))
		}
		t := &c.Type
		if t.Zerofill {
			t.Unsigned = true
			warn("ZEROFILL only makes it UNSIGNED; pad its values with LPAD")
		}
		switch name := strings.ToUpper(t.Type); {
		case name == "REAL" && s.realIsFloat():
			t.Type = "float"
		case name == "TIME" && t.Length == nil:
			warn("TIME is TIME(6), so it keeps and shows microseconds")
		case t.Scale != nil && slices.Contains([]string{"FLOAT", "DOUBLE", "DOUBLE PRECISION", "REAL"}, name):
			warn("the digits of %s(%s,%s) are ignored, so its values are not rounded; use DECIMAL", name, t.Length.Val, t.Scale.Val)
		}
	}
}

func (s *Session) realIsFloat() bool {
	text, _ := s.GetSessionVariable(nil, "sql_mode")
	mode := sql.NewSqlModeFromString(fmt.Sprint(text))
	return mode.ModeEnabled("REAL_AS_FLOAT") || mode.ModeEnabled("ANSI")
}

func (s *Session) inspectIndex(fields []*ast.IndexField) {
	if slices.ContainsFunc(fields, func(f *ast.IndexField) bool { return f.Order == ast.DescScr }) {
		s.warn(warnDescending)
	}
}

func (s *Session) warn(message string) {
	if !slices.Contains(s.statement.warnings, message) {
		s.statement.warnings = append(s.statement.warnings, message)
	}
}

func (s *Session) giveWarnings(ctx *sql.Context) {
	for _, message := range s.statement.warnings {
		ctx.Warn(mysql.ERNotSupportedYet, "%s", message)
	}
	s.statement.warnings = nil
}

// The parser accepts these clauses of transactions, but drops them.
var (
	chains      = regexp.MustCompile(`(?i)\bAND\s+CHAIN\b|(COMMIT|ROLLBACK|WORK|CHAIN)\s+RELEASE\b`)
	snapshots   = regexp.MustCompile(`(?i)\bCONSISTENT\s+SNAPSHOT\b`)
	setsForNext = regexp.MustCompile(`(?i)^\s*SET\s+TRANSACTION\b`)
)

// inspectText looks for the dropped clauses in the text of a statement.
func (s *Session) inspectText(parsed ast.Statement, text string) {
	switch parsed.(type) {
	case *ast.Commit, *ast.Rollback:
		if chains.MatchString(text) {
			s.statement.refusal = unsupported("AND CHAIN and RELEASE")
		}
	case *ast.Begin:
		s.statement.setsUp, s.statement.snapshots = true, snapshots.MatchString(text)
	case *ast.Set:
		if s.statement.setsUp = true; setsForNext.MatchString(text) && s.savedDefaults == nil {
			s.savedDefaults = map[string]any{}
			for _, name := range []string{"transaction_isolation", "transaction_read_only"} {
				s.savedDefaults[name], _ = s.GetSessionVariable(nil, name)
			}
		}
	}
}

// restoreTransactionDefaults undoes a SET TRANSACTION, once the transaction that it applied to has ended.
func (s *Session) restoreTransactionDefaults() {
	if s.savedDefaults == nil || s.statement.setsUp {
		return
	}
	ctx := sql.NewContext(context.Background(), sql.WithSession(s))
	for name, x := range s.savedDefaults {
		// The variable has had this value before, so the call can't fail.
		_ = s.SetSessionVariable(ctx, name, x)
	}
	s.savedDefaults = nil
}
