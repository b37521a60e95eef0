//go:build gms_pure_go

package sqlplan

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/dolthub/vitess/go/mysql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

func (b *binder) selectQuery(q *ast.Select, env environment) relation {
	if q.QueryOpts.SQLCalcFoundRows || len(q.QueryOpts.DistinctOn) > 0 {
		unsupported("SQL_CALC_FOUND_ROWS here")
	}
	from := b.from(q.From, env)
	k := &block{binder: b, env: env, from: from.scope, windows: q.Window}
	k.listItems(q.SelectExprs)
	k.from.conditions = append(slices.Clip(k.from.conditions), k.filter(whereClause, q.Where)...)
	k.groupBy(q.GroupBy)
	k.filter(havingClause, q.Having)
	k.clause = selectList
	columns := mapped(k.items, func(it *item) column {
		x := k.itemValue(it)
		if q.QueryOpts.Distinct || !slices.Contains(b.unsettled, ast.SelectStatement(q)) {
			x = k.settled(x)
		}
		return column{term: x, name: it.name}
	})
	order := k.orderBy(q.OrderBy)
	limit := q.Limit
	if b.locks(q) {
		columns, limit = k.lock(from, columns)
	}
	if len(k.groups.Keys) == 0 && len(k.groups.Calls) > 0 {
		// There is one row, so any column may order it.
		order = nil
	}
	rows := k.aggregated(applySteps(from.node, k.rowSteps), columns, order)
	return b.finish(relation{applySteps(rows, k.groupSteps), columns}, q.QueryOpts.Distinct, order, limit)
}

func (k *block) listItems(list ast.SelectExprs) {
	for _, entry := range list {
		switch entry := entry.(type) {
		case *ast.StarExpr:
			for _, c := range k.from.expand(entry) {
				k.items = append(k.items, &item{name: c.name, bound: &c.term})
			}
		case *ast.AliasedExpr:
			k.items = append(k.items, &item{name: nameOf(entry), expr: entry.Expr})
		default:
			unsupported("%.80s in the select list", ast.String(entry))
		}
	}
}

// nameOf returns the name of a result's column: its alias, or that of the column that it is, or else its text.
func nameOf(e *ast.AliasedExpr) string {
	if !e.As.IsEmpty() {
		return e.As.String()
	}
	switch inner := bare(e.Expr).(type) {
	case *ast.ColName:
		if !strings.HasPrefix(ast.String(inner), "@") && !strings.HasPrefix(e.InputExpression, "@") {
			return inner.Name.String()
		}
	case *ast.SQLVal:
		if inner.Type == ast.StrVal {
			return string(inner.Val)
		}
		if inner.Type == ast.ValArg {
			return "?"
		}
	}
	return cmp.Or(e.InputExpression, ast.String(e.Expr))
}

// itemAt returns the entry of the select list whose position an expression is, or nil if that is no integer.
func (k *block) itemAt(e ast.Expr) *item {
	v, ok := bare(e).(*ast.SQLVal)
	if !ok || v.Type != ast.IntVal || v.Val[0] == '-' {
		return nil
	}
	position, err := strconv.Atoi(string(v.Val))
	if err != nil || position < 1 || position > len(k.items) {
		refuse(mysql.ERBadFieldError, "42S22", "Unknown column '%.192s' in '%s'", v.Val, k.clause)
	}
	return k.items[position-1]
}

func (k *block) orderBy(list ast.OrderBy) []plan.Order {
	k.clause = orderClause
	return mapped(list, func(o *ast.Order) plan.Order {
		it := k.itemAt(o.Expr)
		if n, ok := bare(o.Expr).(*ast.ColName); ok && n.Qualifier.IsEmpty() {
			it = k.itemNamed(n.Name.String())
		}
		if it != nil {
			return k.sortedBy(k.itemValue(it), o)
		}
		return k.sortedBy(k.bind(o.Expr), o)
	})
}

// sortedBy has NULL below every value.
func (b *binder) sortedBy(x term, o *ast.Order) plan.Order {
	descending := o.Direction == ast.DescScr
	return plan.Order{Value: b.rank(x), Descending: descending, NullsFirst: !descending}
}

// orderAndLimit applies the clauses that follow a set operation.
func (b *binder) orderAndLimit(r relation, order ast.OrderBy, limit *ast.Limit, env environment) relation {
	k := &block{binder: b, env: env, from: scopeOf(r.columns)}
	for _, c := range r.columns {
		k.items = append(k.items, &item{name: c.name, bound: &c.term})
	}
	keys := k.orderBy(order)
	if len(k.groups.Calls) > 0 {
		unsupported("an aggregate in the ORDER BY of a set operation")
	}
	return b.finish(relation{applySteps(r.node, k.groupSteps), r.columns}, false, keys, limit)
}

// materializer makes expressions columns of a node.
type materializer struct {
	*binder
	node     *plan.Node
	computed []plan.Assignment
}

// known returns the column that has been made for s, or else s.
func (m *materializer) known(s *plan.Scalar) *plan.Scalar {
	if i := slices.IndexFunc(m.computed, func(a plan.Assignment) bool { return a.Value == s }); i >= 0 {
		return m.columns.Ref(m.computed[i].ID)
	}
	return s
}

// column returns a column with the values of s.
func (m *materializer) column(s *plan.Scalar) plan.ColumnID {
	made := m.known(s)
	if id, ok := made.Column(); ok && (made != s || m.node.Outputs.Has(id)) {
		return id
	}
	m.computed = append(m.computed, m.columns.Compute(s))
	return m.computed[len(m.computed)-1].ID
}

func (m *materializer) all(columns []column) []column {
	return mapped(columns, func(c column) column {
		c.s, c.weights = m.columns.Ref(m.column(c.s)), nil
		return c
	})
}

func (m *materializer) result() *plan.Node { return m.node.With(m.computed...) }

// finish computes the columns of r, which may still be expressions, and applies DISTINCT, ORDER BY and LIMIT.
func (b *binder) finish(r relation, distinct bool, order []plan.Order, limit *ast.Limit) relation {
	m := &materializer{binder: b, node: r.node}
	// Without DISTINCT, a column is computed only for the rows that are left.
	late := !distinct && limit != nil
	if !late {
		r.columns = m.all(r.columns)
	}
	keys := mapped(order, func(o plan.Order) plan.SortKey {
		return plan.SortKey{Column: m.column(o.Value), Descending: o.Descending, NullsFirst: o.NullsFirst}
	})
	r.node = m.result()
	collated := distinct && slices.ContainsFunc(r.columns, func(c column) bool { return b.identity(c.term) != c.s })
	if collated {
		r.node = b.firstOfEach(r, mapped(keys, func(k plan.SortKey) plan.ColumnID { return k.Column }))
	}
	if len(keys) > 0 {
		r.node = plan.New(&plan.Sort{Keys: keys}, r.node)
	}
	if distinct && !collated {
		r.node = plan.New(&plan.Distinct{Columns: plan.SetOf(r.ids()...).IDs()}, r.node)
	}
	if limit != nil {
		r.node = plan.New(&plan.Limit{Count: b.count(limit.Rowcount), Offset: b.count(limit.Offset)}, r.node)
	}
	if late {
		r.columns = mapped(r.columns, func(c column) column {
			c.s = m.known(c.s)
			return c
		})
		m = &materializer{binder: b, node: r.node}
		r.columns = m.all(r.columns)
		r.node = m.result()
	}
	return r
}

// firstOfEach is DISTINCT for columns whose equal values may differ in their bytes. It keeps some other columns too.
func (b *binder) firstOfEach(r relation, others []plan.ColumnID) *plan.Node {
	var g grouping
	for _, c := range r.columns {
		g.addKey(b, b.identity(c.term))
	}
	return g.over(b, r.node, plan.SetOf(append(r.ids(), others...)...))
}

// count returns a number of LIMIT, or zero for nil.
func (b *binder) count(e ast.Expr) int64 {
	if e == nil {
		return 0
	}
	x := (&block{binder: b, clause: whereClause}).bind(e)
	v, constant := integer(b.toCount(x), 0).constant()
	if !constant || v.IsNull() || v.Int < 0 || x.t.Kind != sqlvalue.Integer {
		unsupported("this LIMIT")
	}
	return v.Int
}
