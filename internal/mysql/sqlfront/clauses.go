//go:build gms_pure_go

package sqlfront

import (
	"context"
	"regexp"

	"github.com/dolthub/go-mysql-server/sql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"
)

// The parser accepts these clauses, and drops them.
var (
	chains      = regexp.MustCompile(`(?i)\bAND\s+CHAIN\b|(COMMIT|ROLLBACK|WORK|CHAIN)\s+RELEASE\b`)
	snapshots   = regexp.MustCompile(`(?i)\bCONSISTENT\s+SNAPSHOT\b`)
	setsForNext = regexp.MustCompile(`(?i)^\s*SET\s+TRANSACTION\b`)
)

// inspectText looks for them in a statement.
func (s *Session) inspectText(parsed ast.Statement, text string) {
	switch parsed.(type) {
	case *ast.Commit, *ast.Rollback:
		if chains.MatchString(text) {
			s.statement.refusal = unsupported("AND CHAIN and RELEASE")
		}
	case *ast.Begin:
		s.statement.leadsIn, s.statement.snapshots = true, snapshots.MatchString(text)
	case *ast.Set:
		if s.statement.leadsIn = true; setsForNext.MatchString(text) && s.usual == nil {
			s.usual = map[string]any{}
			for _, name := range []string{"transaction_isolation", "transaction_read_only"} {
				s.usual[name], _ = s.GetSessionVariable(nil, name)
			}
		}
	}
}

// backToUsual ends a SET TRANSACTION, once the transaction that it was for has ended.
func (s *Session) backToUsual() {
	if s.usual == nil || s.statement.leadsIn {
		return
	}
	ctx := sql.NewContext(context.Background(), sql.WithSession(s))
	for name, x := range s.usual {
		// It has had that value before.
		_ = s.SetSessionVariable(ctx, name, x)
	}
	s.usual = nil
}
