//go:build gms_pure_go

package sqlfront

import (
	"cmp"
	"slices"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/plan"

	"github.com/kivi-engine/kivi/internal/cluster/auth"
)

// checkAllowed refuses a plan node that the engine would run by itself, but that KiVi does not support or the user may not run.
func (s *Session) checkAllowed(ctx *sql.Context, n sql.Node) error {
	if s.statement.refusal != nil {
		return s.statement.refusal
	}
	if err := s.prepareKeys(ctx, n); err != nil {
		return err
	}
	switch n := n.(type) {
	case *plan.Into:
		if n.Outfile != "" || n.Dumpfile != "" {
			return errFiles
		}
	case *plan.LoadData:
		// The client sends its file only once.
		s.statement.irrevocable, s.statement.lineEnd = true, n.LinesTerminatedBy
		if !n.Local {
			return errFiles
		}
	case *plan.Update, *plan.DeleteFrom, *plan.Truncate:
		return s.checkSafe(ctx, s.statement.tree)
	case *plan.CreateView:
		s.statement.newView = n.Definition.TextDefinition
	case *plan.AlterUser:
		return errUsers
	case *plan.CreateTable:
		if slices.ContainsFunc(n.Indexes(), (*sql.IndexDef).IsFullText) {
			return errIndexKind
		}
	case *plan.AlterIndex:
		if n.Constraint == sql.IndexConstraint_Fulltext {
			return errIndexKind
		}
	case *plan.CreateTrigger, *plan.CreateProcedure, *plan.CreateEvent, *plan.Binlog, *plan.CreateSpatialRefSys:
		return unsupported("triggers, procedures, events, the binary log and spatial systems")
	case *plan.Kill:
		if n.ConnID != s.ID() && !s.sharesUser(ctx, n.ConnID) {
			return s.need(auth.Admin, "killing another user's statement")
		}
	case *plan.Set:
		if slices.ContainsFunc(n.Exprs, setsGlobal) {
			return cmp.Or(s.need(auth.Admin, "setting a global variable"), checkGlobals(ctx, n.Exprs))
		}
	}
	return nil
}

func (s *Session) sharesUser(ctx *sql.Context, connection uint32) bool {
	return slices.ContainsFunc(ctx.ProcessList.Processes(), func(p sql.Process) bool { return p.Connection == connection && p.User == s.Client().User })
}

func setsGlobal(e sql.Expression) bool {
	if set, ok := e.(*expression.SetField); ok {
		variable, ok := set.LeftChild.(*expression.SystemVar)
		return ok && !variable.Scope.IsSessionOnly()
	}
	return false
}
