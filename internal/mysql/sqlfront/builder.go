//go:build gms_pure_go

package sqlfront

import (
	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/rowexec"
	"github.com/dolthub/go-mysql-server/sql/transform"
)

// builder is asked for the iterator of each node of a plan, from the top down. It leaves most nodes to the engine by returning nil.
type builder struct{ engine *rowexec.BaseBuilder }

func (b builder) Build(ctx *sql.Context, n sql.Node, outer sql.Row) (none sql.RowIter, _ error) {
	s, ok := ctx.Session.(*Session)
	if !ok {
		return none, nil
	}
	if s.statement.plain != nil && s.statement.plain == n {
		s.statement.plain = nil
		return none, nil
	}
	if err := s.checkAllowed(ctx, n); err != nil {
		return nil, err
	}
	// A join builds its right side for each row, so this also ends loops that read no table.
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	s.giveWarnings(ctx)
	if s.statement.queries && s.statement.result == nil {
		return b.result(ctx, n, outer)
	}
	if exact, err := keepIntegers(ctx, n); err != nil {
		return nil, err
	} else if exact != nil {
		return b.engine.Build(ctx, exact, outer)
	}
	switch n := n.(type) {
	case *plan.RecursiveTable:
		rows, err := b.buildByEngine(ctx, n, outer)
		return interruptible{rows}, err
	case *plan.SetOp:
		if corrected := skipAfterSort(n); corrected != nil {
			return b.engine.Build(ctx, corrected, outer)
		}
	case *plan.IndexedTableAccess:
		if roundsKey(ctx, n, outer) {
			return sql.RowsToRowIter(), nil
		}
	case *plan.CreateTable:
		if n.Temporary() {
			return b.createTemporary(ctx, n, outer)
		}
	case *plan.AddColumn:
		return none, s.prepareColumn(ctx, n.Table, n.Column())
	case *plan.ModifyColumn:
		return none, s.prepareColumn(ctx, n.Table, n.NewColumn())
	case *plan.RenameTable:
		return s.rename(ctx, n)
	case *plan.LoadData:
		return s.load(ctx, n)
	case *plan.LockTables:
		return s.lockTables(ctx, n)
	case *plan.UnlockTables:
		return s.unlockTables()
	case *plan.StartTransaction:
		if _, err := s.unlockTables(); err != nil {
			return nil, err
		}
	case *plan.ShowCreateTable:
		return b.showCreate(ctx, n, outer)
	case *plan.DescribeQuery:
		shown := *n
		shown.Child = explained(ctx, n.Child)
		return b.buildByEngine(ctx, &shown, outer)
	case *plan.InsertInto:
		return b.insert(ctx, *n, outer)
	case *plan.Update:
		transform.Inspect(n.Child, func(n sql.Node) bool {
			if t := tableOf(n); t != nil {
				t.compareBytes()
			}
			return true
		})
	case *plan.UpdateSource:
		return b.updateSource(ctx, *n, outer)
	case *plan.DeleteFrom:
		s.statement.changes, s.statement.joins = true, n.HasExplicitTargets()
		if rereads(ctx, n.Child, nil) {
			whole := *n
			whole.Child = &materialized{wrapper{n.Child}}
			return b.buildByEngine(ctx, &whole, outer)
		}
	default:
		if faster := pushDown(ctx, n); faster != nil {
			return b.engine.Build(ctx, faster, outer)
		}
		return b.aggregates(ctx, n, outer)
	}
	return none, nil
}

func (b builder) result(ctx *sql.Context, n sql.Node, outer sql.Row) (_ sql.RowIter, err error) {
	result := new(resultRows)
	sessionOf(ctx).statement.result = result
	if result.RowIter, err = b.engine.Build(ctx, n, outer); err != nil {
		return nil, err
	}
	return result, nil
}

func (b builder) aggregates(ctx *sql.Context, n sql.Node, outer sql.Row) (none sql.RowIter, _ error) {
	switch n.(type) {
	case *plan.GroupBy, *plan.Window:
		metered, err := sessionOf(ctx).meterAggregates(ctx, n)
		if metered == nil || err != nil {
			return none, err
		}
		return b.buildByEngine(ctx, metered, outer)
	default:
		return none, nil
	}
}

// buildByEngine has the engine build a node itself. The engine asks this builder first all the same, so the node is marked to be skipped.
func (b builder) buildByEngine(ctx *sql.Context, n sql.Node, outer sql.Row) (sql.RowIter, error) {
	sessionOf(ctx).statement.plain = n
	return b.engine.Build(ctx, n, outer)
}

func (b builder) insert(ctx *sql.Context, n plan.InsertInto, outer sql.Row) (_ sql.RowIter, err error) {
	sessionOf(ctx).statement.ids.prepare(&n)
	if err := insertExactly(ctx, &n); err != nil {
		return nil, err
	}
	if n.OnDupExprs.HasUpdates() && !n.Ignore {
		if n.OnDupExprs, err = guardAssignments(ctx, n.OnDupExprs); err != nil {
			return nil, err
		}
	}
	if !n.LiteralValueSource && rereads(ctx, n.Source, n.Destination) {
		n.Source = &materialized{wrapper{n.Source}}
	}
	return b.buildByEngine(ctx, &n, outer)
}

func (b builder) updateSource(ctx *sql.Context, n plan.UpdateSource, outer sql.Row) (_ sql.RowIter, err error) {
	sessionOf(ctx).statement.changes = true
	readsAgain := rereads(ctx, &n, nil)
	if !n.Ignore {
		if n.UpdateExprs, err = guardAssignments(ctx, n.UpdateExprs); err != nil {
			return nil, err
		}
	}
	if readsAgain {
		return materialize(ctx, func() (sql.RowIter, error) { return b.buildByEngine(ctx, &n, outer) })
	}
	return b.buildByEngine(ctx, &n, outer)
}
