//go:build gms_pure_go

package sqlfront

import (
	"errors"
	"slices"

	"github.com/dolthub/go-mysql-server/sql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/mysql/sqlplan"
	"github.com/kivi-engine/kivi/internal/mysql/sqlsplit"
	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
	"github.com/kivi-engine/kivi/internal/query/plan"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

func (s *Session) bindDirect(ctx *sql.Context, d *direct, args []sqlplan.Argument) error {
	_, queries := d.tree.(ast.SelectStatement)
	_, inserts := d.tree.(*ast.Insert)
	current := s.currentSettings(ctx)
	if query, ok := d.tree.(*ast.Select); ok && d.mode == sqlparse.RunPlan {
		s.statement.locks.LockClause, s.statement.forUpdate = sqlplan.ClauseOf(query.Lock)
	}
	// Under locks, a row that is read to be changed must be locked for that at once.
	if (!queries && !inserts || s.statement.forUpdate) && current.locks {
		return errors.ErrUnsupported
	}
	if s.statement.onlyReads = queries && !s.statement.forUpdate; s.GetTransaction() == nil {
		s.SetTransaction(s.newMode(sql.ReadWrite))
	}
	if err := s.checkSafe(ctx, d.tree); err != nil {
		return err
	}
	if d.serves(ctx, current, args) {
		return nil
	}
	err := s.plan(ctx, d, args)
	// A node can use an index for a text of any collation once the front has computed its weights.
	if err == nil && d.split != nil && !d.fixesArgs && slices.ContainsFunc(args, func(arg sqlplan.Argument) bool { return arg.Type.Kind == sqlvalue.Text }) {
		d.fixesArgs = true
		err = s.plan(ctx, d, args)
	}
	if err != nil {
		return err
	}
	if d.mode != sqlparse.RunPlan {
		d.Columns = explanationColumns
	}
	if queries {
		d.fields = fieldsOf(ctx, d.Columns)
	}
	return nil
}

func (s *Session) plan(ctx *sql.Context, d *direct, args []sqlplan.Argument) error {
	lookups, current := &lookups{ctx: ctx}, s.currentSettings(ctx)
	bound, err := sqlplan.Bind(ctx, d.tree, sqlplan.Input{Session: lookups, Database: current.database, Args: args, FixesArgs: d.fixesArgs, Settings: current.Settings})
	if err != nil {
		return err
	}
	d.Statement, d.settings, d.tables, d.types, d.split = bound, current, lookups.tables, typesOf(args), nil
	if bound.Plan == nil {
		return nil
	}
	if len(d.tables) == 0 || s.tx.isRemote() {
		d.split = sqlsplit.Split(bound.Plan, d.mode)
	}
	if d.split == nil {
		d.text = sqlparse.PlanText(plan.EncodeQuery(bound.Plan), len(args), d.mode)
	}
	return nil
}

func (tx *transaction) isRemote() bool {
	_, remote := tx.Txn.(backend.Prefetcher)
	return remote
}

// serves reports whether the last plan is still the right one.
func (d *direct) serves(ctx *sql.Context, current settings, args []sqlplan.Argument) bool {
	return d.Statement != nil && d.Reusable && d.settings == current && slices.Equal(d.types, typesOf(args)) &&
		!slices.ContainsFunc(d.tables, func(t foundTable) bool { return t.replaced(ctx) })
}
