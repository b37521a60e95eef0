//go:build gms_pure_go

package sqlplan

import (
	"slices"
	"strings"

	"github.com/dolthub/vitess/go/mysql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/query/plan"
)

// setOperation gives the columns of a whole chain of operations their types at once.
func (b *binder) setOperation(last *ast.SetOp, env environment) relation {
	chain := []*ast.SetOp{last}
	for {
		earlier, ok := chain[0].Left.(*ast.SetOp)
		if !ok || earlier.With != nil || earlier.Limit != nil || len(earlier.OrderBy) > 0 {
			break
		}
		chain = slices.Insert(chain, 0, earlier)
	}
	queries := append([]ast.SelectStatement{chain[0].Left}, mapped(chain, func(op *ast.SetOp) ast.SelectStatement { return op.Right })...)
	b.unsettled = append(b.unsettled, queries...)
	sides := mapped(queries, func(q ast.SelectStatement) relation { return b.query(q, env) })
	b.unify(sides)
	r := sides[0]
	for i, op := range chain {
		r = b.combine(op.Type, r, sides[i+1])
	}
	return r
}

func (b *binder) unify(sides []relation) {
	for i := range sides {
		checkWidth(sides[0], sides[i])
		sides[i].columns = slices.Clone(sides[i].columns)
	}
	for c := range sides[0].columns {
		terms := mapped(sides, func(r relation) term { return r.columns[c].term })
		values, t := b.unified(terms)
		for i, s := range values {
			sides[i].columns[c].term = b.settled(term{s: s, t: t, notNull: !slices.ContainsFunc(terms, func(x term) bool { return !x.notNull })})
		}
	}
}

func checkWidth(left, right relation) {
	if len(left.columns) != len(right.columns) {
		refuse(mysql.ERWrongNumberOfColumnsInSelect, "21000", "The used SELECT statements have a different number of columns")
	}
}

// combine applies a set operation. INTERSECT and EXCEPT are a semi and an anti join. With ALL, the copies of each row are numbered, so
// that the n-th copy on the left matches only the n-th on the right.
func (b *binder) combine(operation string, left, right relation) relation {
	name, modifier, _ := strings.Cut(operation, " ")
	all := modifier == "all"
	left, right = b.finish(left, !all && name != ast.UnionStr, nil, nil), b.finish(right, false, nil, nil)
	if name == ast.UnionStr {
		r := relation{columns: b.copies(left.columns)}
		r.node = plan.New(&plan.Union{Columns: r.ids(), From: [][]plan.ColumnID{left.ids(), right.ids()}}, left.node, right.node)
		return b.finish(r, !all, nil, nil)
	}
	identity := func(c column) *plan.Scalar { return b.identity(c.term) }
	join, sides := &plan.Join{Kind: either(name == ast.ExceptStr, plan.Anti, plan.Semi)}, [2][]*plan.Scalar{mapped(left.columns, identity), mapped(right.columns, identity)}
	for i := range sides[0] {
		join.On = append(join.On, b.apply(plan.NotDistinctOp, sides[0][i], sides[1][i]))
	}
	if all {
		var numbers [2]*plan.Scalar
		left.node, numbers[0] = b.plan.NumberRows(left.node, sides[0], nil)
		right.node, numbers[1] = b.plan.NumberRows(right.node, sides[1], nil)
		join.On = append(join.On, b.apply("=", numbers[:]...))
	}
	return relation{plan.New(join, left.node, right.node), left.columns}
}

// copies returns a new column of the plan for each of some.
func (b *binder) copies(columns []column) []column {
	return mapped(columns, func(c column) column {
		c.s = b.columns.Ref(b.columns.Copy(c.id()))
		return c
	})
}
