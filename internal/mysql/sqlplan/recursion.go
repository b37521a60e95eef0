//go:build gms_pure_go

package sqlplan

import (
	"slices"
	"strings"

	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// workTable is the rows that a recursive query has made last.
type workTable struct {
	// columns ends with one that counts the rounds.
	columns []column
	// round is that column as the query has read it, or nil until then.
	round *plan.Scalar
}

// names reports whether a query has a table of some name.
func names(query ast.SelectStatement, table string) (found bool) {
	_ = ast.Walk(func(node ast.SQLNode) (bool, error) {
		if from, ok := node.(*ast.AliasedTableExpr); ok {
			name, _ := from.Expr.(ast.TableName)
			found = found || name.DbQualifier.IsEmpty() && strings.EqualFold(name.Name.String(), table)
		}
		return !found, nil
	}, query)
	return found
}

func (w *workTable) read(b *binder) (r relation) {
	if w.round != nil {
		unsupported("a recursive query that reads itself twice")
	}
	r.columns = b.copies(w.columns)
	r.node = plan.New(&plan.WorkScan{Recursion: w.columns[0].id(), Columns: r.ids()})
	last := len(r.columns) - 1
	r.columns, w.round = r.columns[:last], r.columns[last].s
	return r
}

// recursion binds an entry of WITH whose last part reads the entry itself. The first part alone gives the columns their types.
func (b *binder) recursion(c *commonTable, union *ast.SetOp, env environment) relation {
	if union.Type != ast.UnionAllStr || union.With != nil || union.Limit != nil || len(union.OrderBy) > 0 {
		unsupported("this recursive query")
	}
	first := b.query(union.Left, env)
	first.columns = append(mapped(renamed(first.columns, c.Columns), b.roomy), column{term: integer(number(0), bigintDigits)})
	first = b.finish(first, false, nil, nil)
	work := &workTable{columns: b.copies(first.columns)}
	c.work, b.unsettled = work, append(b.unsettled, union.Right)
	next := b.query(union.Right, env)
	c.work = nil
	// An aggregate or a subquery hides the count of the rounds, and MySQL allows neither around the table.
	if work.round == nil || !work.round.Columns.Within(next.node.Outputs) || hasBlockingTop(next.node) {
		unsupported("this recursive query")
	}
	next.columns = append(slices.Clip(next.columns), column{term: integer(b.call("next_round", intType, work.round), bigintDigits)})
	checkWidth(first, next)
	for i, like := range first.columns {
		next.columns[i].term = b.convertedLike(next.columns[i].term, like.term)
	}
	next = b.finish(next, false, nil, nil)
	r := relation{columns: work.columns}
	op := &plan.Recursive{Union: plan.Union{Columns: r.ids(), From: [][]plan.ColumnID{first.ids(), next.ids()}}, ID: r.columns[0].id()}
	return relation{plan.New(op, first.node, next.node), r.columns[:len(r.columns)-1]}
}

// hasBlockingTop reports whether an operator above the work table needs all the rows of a round.
func hasBlockingTop(n *plan.Node) bool {
	switch n.Op.(type) {
	case *plan.Aggregate, *plan.Window, *plan.Distinct, *plan.Sort, *plan.Limit:
		return !n.Recursions.Empty()
	default:
		return slices.ContainsFunc(n.Inputs, hasBlockingTop)
	}
}

// roomy returns a column of the first part with a type that holds what later rounds may give it.
func (b *binder) roomy(c column) column {
	switch x := c.term; {
	case x.t.Kind == sqlvalue.Integer:
		c.term = integer(b.cast(x.s, intType), bigintDigits)
	case x.t.Kind == sqlvalue.Decimal:
		c.term = term{s: b.widened(x.s), t: sqlvalue.Type{Kind: sqlvalue.Decimal, Digits: value.WideDigits, Scale: x.t.Scale}}
	case x.t.Kind == sqlvalue.Text, x.t.Kind == sqlvalue.Double, x.t.Kind == sqlvalue.JSON, x.t.Kind.Temporal():
		c.term = x.with(x.s)
		c.t.Declared = nil
	default:
		unsupported("this type in a recursive query")
	}
	return c
}

// convertedLike converts a term to the type of another.
func (b *binder) convertedLike(x, like term) term {
	switch kind := like.t.Kind; {
	case x.t.Kind == sqlvalue.Null:
		return like.with(plan.Null(like.s.Type))
	case kind == sqlvalue.Text:
		return b.recode(b.toText(x), like.t)
	case kind == sqlvalue.Double && x.t.Kind.Numeric(), kind.Exact() && x.t.Kind.Exact(), kind == x.t.Kind && x.t.Scale <= like.t.Scale:
		return like.with(b.cast(x.s, like.s.Type))
	default:
		unsupported("these types in a recursive query")
		return x
	}
}
