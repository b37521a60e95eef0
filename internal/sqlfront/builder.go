//go:build gms_pure_go

package sqlfront

import (
	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/rowexec"
	"github.com/dolthub/go-mysql-server/sql/transform"
)

// builder is asked for the iterator of each node of a plan, from the top down, and leaves most to the engine.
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
	if err := s.admit(ctx, n); err != nil {
		return nil, err
	}
	switch n := n.(type) {
	case *plan.CreateTable:
		return b.createTable(ctx, n, outer)
	case *plan.ShowCreateTable:
		return b.showCreate(ctx, n, outer)
	case *plan.DescribeQuery:
		shown := *n
		shown.Child = explained(ctx, n.Child)
		return b.plainly(ctx, &shown, outer)
	case *plan.InsertInto:
		if !n.LiteralValueSource && rereads(ctx, n.Source, n.Destination) {
			return b.plainly(ctx, n.WithSource(&settled{wrapper{n.Source}}), outer)
		}
	case *plan.Update:
		transform.Inspect(n.Child, func(n sql.Node) bool {
			if t := tableOf(n); t != nil {
				t.compareBytes()
			}
			return true
		})
	case *plan.UpdateSource:
		if s.statement.changes = true; rereads(ctx, n, nil) {
			return drained(ctx, func() (sql.RowIter, error) { return b.plainly(ctx, n, outer) })
		}
	case *plan.DeleteFrom:
		if s.statement.changes, s.statement.joins = true, n.HasExplicitTargets(); rereads(ctx, n.Child, nil) {
			whole := *n
			whole.Child = &settled{wrapper{n.Child}}
			return b.plainly(ctx, &whole, outer)
		}
	default:
		if faster := pushDown(ctx, n); faster != nil {
			return b.engine.Build(ctx, faster, outer)
		}
	}
	return none, nil
}

func (b builder) plainly(ctx *sql.Context, n sql.Node, outer sql.Row) (sql.RowIter, error) {
	sessionOf(ctx).statement.plain = n
	return b.engine.Build(ctx, n, outer)
}

// createTable drops a table whose indexes or checks can't be made.
func (b builder) createTable(ctx *sql.Context, n *plan.CreateTable, outer sql.Row) (sql.RowIter, error) {
	s := sessionOf(ctx)
	result, err := b.plainly(ctx, n, outer)
	if dropper, ok := n.Db.(sql.TableDropper); ok && err != nil && s.statement.created {
		s.rollback()
		_ = dropper.DropTable(ctx, n.Name())
	}
	return result, err
}
