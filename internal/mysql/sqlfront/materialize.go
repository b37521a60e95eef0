//go:build gms_pure_go

package sqlfront

import (
	"cmp"
	"math"
	"slices"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/transform"
)

// rereads reports whether a plan may open a table after the statement has begun to write to it. That table is target, or any table if
// target is nil. An open read does not see later writes, but a new read would.
func rereads(ctx *sql.Context, n, target sql.Node) bool {
	var written *table
	if target != nil {
		transform.Inspect(target, func(n sql.Node) bool {
			written = cmp.Or(written, tableOf(n))
			return written == nil
		})
	}
	several, reads := false, false
	var visit func(sql.Node)
	visit = func(n sql.Node) {
		t := tableOf(n)
		several, reads = several || len(n.Children()) > 1, reads || t != nil && (written == nil || t.Format.ID == written.Format.ID)
		if holder, ok := n.(sql.Expressioner); ok {
			for _, e := range holder.Expressions() {
				transform.InspectExpr(ctx, e, func(_ *sql.Context, e sql.Expression) bool {
					if inner, ok := e.(*plan.Subquery); ok {
						several = true
						visit(inner.Query)
					}
					return false
				})
			}
		}
		for _, child := range n.Children() {
			visit(child)
		}
	}
	visit(n)
	return several && reads
}

// wrapper is a node with the rows of its child.
type wrapper struct{ child sql.Node }

func (w wrapper) Resolved() bool                     { return true }
func (w wrapper) IsReadOnly() bool                   { return w.child.IsReadOnly() }
func (w wrapper) Schema(ctx *sql.Context) sql.Schema { return w.child.Schema(ctx) }
func (w wrapper) Children() []sql.Node               { return []sql.Node{w.child} }

func (w wrapper) show(title string) string {
	tree := sql.NewTreePrinter()
	_ = tree.WriteNode("%s", title)
	_ = tree.WriteChildren(w.child.String())
	return tree.String()
}

// materialized reads all the rows of its child before it returns the first.
type materialized struct{ wrapper }

func (n *materialized) String() string { return n.show("ReadAll") }

func (n *materialized) WithChildren(_ *sql.Context, children ...sql.Node) (sql.Node, error) {
	return &materialized{wrapper{children[0]}}, nil
}

func (n *materialized) BuildRowIter(ctx *sql.Context, b sql.NodeExecBuilder, outer sql.Row) (sql.RowIter, error) {
	return materialize(ctx, func() (sql.RowIter, error) { return b.Build(ctx, n.child, outer) })
}

func materialize(ctx *sql.Context, open func() (sql.RowIter, error)) (sql.RowIter, error) {
	source, err := open()
	if err != nil {
		return nil, err
	}
	all := new(readAhead)
	all.fill(ctx, source, math.MaxInt)
	return all, source.Close(ctx)
}

// readAhead is rows that have been read before their turn, with the errors among them.
type readAhead struct {
	pending []outcome
	// end is what follows them, once that is known.
	end error
}

type outcome struct {
	row sql.Row
	err error
}

func (a *readAhead) fill(ctx *sql.Context, source sql.RowIter, count int) {
	for len(a.pending) < count && a.end == nil {
		if r, err := source.Next(ctx); err == nil || ignorable(err) {
			a.pending = append(a.pending, outcome{slices.Clone(r), err})
		} else {
			a.end = err
		}
	}
}

// ignorable reports whether a statement with IGNORE goes on after an error.
func ignorable(err error) bool {
	for _, kind := range plan.IgnorableErrors {
		if kind.Is(err) {
			return true
		}
	}
	return false
}

func (a *readAhead) Next(*sql.Context) (sql.Row, error) {
	if len(a.pending) == 0 {
		return nil, a.end
	}
	next := a.pending[0]
	a.pending = a.pending[1:]
	return next.row, next.err
}

func (*readAhead) Close(*sql.Context) error { return nil }
