//go:build gms_pure_go

package sqlplan

import (
	"slices"
	"strings"

	"github.com/dolthub/vitess/go/mysql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/query/plan"
)

// commonTable is an entry of WITH. It is bound when it is first read.
type commonTable struct {
	*ast.CommonTableExpr
	// env is what its query can see, whose with is the entry before it.
	env       environment
	recursive bool
	bound     relation
	// binding says that its query is being bound.
	binding bool
	// work is set while the last part of a recursive query is bound.
	work *workTable
}

func (b *binder) with(w *ast.With, env environment) environment {
	for i := 0; w != nil && i < len(w.Ctes); i++ {
		if slices.ContainsFunc(w.Ctes[:i], func(other *ast.CommonTableExpr) bool { return other.As == w.Ctes[i].As }) {
			refuse(mysql.ERNonUniqTable, mysql.SSClientError, "Not unique table/alias: '%s'", w.Ctes[i].As)
		}
		env.with = &commonTable{CommonTableExpr: w.Ctes[i], env: env, recursive: w.Recursive}
	}
	return env
}

func (c *commonTable) find(name string) *commonTable {
	for c != nil && !strings.EqualFold(c.As.String(), name) {
		c = c.env.with
	}
	return c
}

func (b *binder) readCommon(c *commonTable) (r relation) {
	switch {
	case c.work != nil:
		return c.work.read(b)
	case c.binding:
		unsupported("this recursive query")
	case c.bound.node == nil:
		b.bindCommon(c)
	}
	r.columns = b.copies(c.bound.columns)
	r.node = plan.New(&plan.SharedScan{Shared: c.bound.node.Op.(*plan.SharedScan).Shared, Columns: r.ids(), From: c.bound.ids()})
	return r
}

func (b *binder) bindCommon(c *commonTable) {
	const mostNested = 200
	subquery, ok := c.Expr.(*ast.Subquery)
	if b.nestedCommon++; !ok || b.nestedCommon > mostNested {
		unsupported("this entry of WITH")
	}
	env := c.env
	if c.binding = true; c.recursive {
		env.with = c
	}
	var r relation
	if union, ok := subquery.Select.(*ast.SetOp); ok && c.recursive && names(union.Right, c.As.String()) {
		r = b.recursion(c, union, env)
	} else {
		r = b.query(subquery.Select, env)
	}
	if !r.node.Outer.Empty() {
		unsupported("an entry of WITH that reads an outer query")
	}
	b.nestedCommon--
	c.binding, c.bound = false, relation{b.plan.Share(r.node), renamed(r.columns, c.Columns)}
}
