//go:build gms_pure_go

package sqlplan

import (
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// The parser has no ANY and no ALL. A query's text must have them as calls of these functions on the subquery.
const (
	AnyFunction = "kivi_any"
	AllFunction = "kivi_all"
)

// quantified returns the subquery of ANY or of ALL, or nil for any other expression.
func quantified(e ast.Expr) (_ *ast.Subquery, all bool) {
	call, ok := e.(*ast.FuncExpr)
	if !ok || call.Name.Lowered() != AnyFunction && call.Name.Lowered() != AllFunction || len(call.Exprs) != 1 {
		return nil, false
	}
	subquery, _ := bare(arguments(call.Exprs)[0]).(*ast.Subquery)
	return subquery, call.Name.Lowered() == AllFunction
}

// opposites has the comparison that is true where another is false.
var opposites = map[string]string{"=": ast.NotEqualStr, ast.NotEqualStr: "=", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}

// inner returns the environment of a subquery.
func (k *block) inner() environment { return environment{k, k.env.with} }

// A subquery becomes a join with the block's rows so far. Its right side may read their columns.

func (k *block) scalarSubquery(subquery *ast.Subquery) term {
	row := k.rowSubquery(subquery)
	if len(row) != 1 {
		refuseWidth(1)
	}
	return row[0]
}

// rowSubquery binds a query that must not have several rows. That is an error only where a value of it is used, as in one branch of a CASE.
func (k *block) rowSubquery(subquery *ast.Subquery) []term {
	r := k.query(subquery.Select, k.inner())
	values := mapped(r.columns, func(c column) term { return c.with(c.s) })
	if !hasAtMostOneRow(r.node) {
		var g grouping
		single := k.call("one_row", boolType, g.addCall(k.binder, plan.Call{Name: "count"}))
		for i, x := range values {
			values[i].s = k.choose(single, g.first(k.binder, x.s), plan.Null(x.s.Type))
		}
		r.node = g.over(k.binder, r.node, nil)
	}
	k.addStep(&plan.Join{Kind: plan.Single}, r.node)
	return mapped(values, func(x term) term {
		if x.t.Kind == sqlvalue.Enum || x.t.Kind == sqlvalue.Set {
			return k.toText(x)
		}
		return x
	})
}

func hasAtMostOneRow(n *plan.Node) bool {
	switch op := n.Op.(type) {
	case *plan.Values:
		return true
	case *plan.Limit:
		return op.Count <= 1 || hasAtMostOneRow(n.Inputs[0])
	case *plan.Aggregate:
		return len(op.Keys) == 0
	case *plan.Join:
		return (op.Kind == plan.Single || op.Kind == plan.Mark) && hasAtMostOneRow(n.Inputs[0])
	case *plan.Compute, *plan.Filter, *plan.Sort, *plan.Distinct, *plan.Window:
		return hasAtMostOneRow(n.Inputs[0])
	default:
		return false
	}
}

func (k *block) anyOf(subject []term, op string, subquery *ast.Subquery) *plan.Scalar {
	if op == "" || op == ast.NullSafeEqualStr {
		unsupported("<=> with ANY or ALL")
	}
	r := k.query(subquery.Select, k.inner())
	return k.mark("ANY", r.node, k.compareRows(op, subject, mapped(r.columns, func(c column) term { return c.with(c.s) })))
}

func (k *block) mark(name string, rows *plan.Node, test *plan.Scalar) *plan.Scalar {
	id := k.columns.Add("["+name+"]", boolType)
	k.addStep(&plan.Join{Kind: plan.Mark, Mark: id, Test: test}, rows)
	return k.columns.Ref(id)
}
