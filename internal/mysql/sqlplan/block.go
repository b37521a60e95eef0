//go:build gms_pure_go

package sqlplan

import (
	"slices"
	"strings"

	"github.com/dolthub/vitess/go/mysql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/query/plan"
)

// clause is a place in a SELECT, named as MySQL's errors name it.
type clause string

const (
	onClause     clause = "on clause"
	whereClause  clause = "where clause"
	groupClause  clause = "group statement"
	havingClause clause = "having clause"
	selectList   clause = "field list"
	orderClause  clause = "order clause"
)

// block binds the expressions of one SELECT, or of a clause that stands alone, such as ON.
type block struct {
	*binder
	env  environment
	from scope
	// items is the select list with * expanded.
	items []*item
	// clause is where the expression stands that is being bound, and inAggregate says that it is an argument of an aggregate there.
	clause      clause
	inAggregate bool
	// rowSteps has the operators that go on top of FROM, and groupSteps those that go on top of the aggregation, if there is one.
	rowSteps, groupSteps []step
	groups               grouping
	// proposed has the row of an INSERT, in its ON DUPLICATE KEY UPDATE.
	proposed scope
	// windows has those that the WINDOW clause names.
	windows ast.Window
}

// item is an entry of the select list. Its expr is nil if it comes from *.
type item struct {
	name string
	expr ast.Expr
	// bound is its value after the aggregation, once that is known. binding keeps its alias from standing for itself.
	bound   *term
	binding bool
}

// step is an operator that waits for its first input. right is the other input of a join.
type step struct {
	op    plan.Operator
	right *plan.Node
}

// reads returns the columns of its first input that a step reads.
func (s step) reads() plan.ColumnSet {
	if s.right == nil {
		return plan.Reads(s.op)
	}
	return plan.Reads(s.op).Union(s.right.Outer)
}

func applySteps(n *plan.Node, steps []step) *plan.Node {
	for _, s := range steps {
		if s.right == nil {
			n = plan.New(s.op, n)
		} else {
			n = plan.New(s.op, n, s.right)
		}
	}
	return n
}

// perGroup reports whether the present expression is computed after the aggregation.
func (k *block) perGroup() bool {
	return !k.inAggregate && (k.clause == havingClause || k.clause == selectList || k.clause == orderClause)
}

func (k *block) addStep(op plan.Operator, right *plan.Node) {
	steps := either(k.perGroup(), &k.groupSteps, &k.rowSteps)
	*steps = append(*steps, step{op, right})
}

// filter keeps the rows for which a clause is true.
func (k *block) filter(c clause, where *ast.Where) (terms []*plan.Scalar) {
	if where == nil || where.Expr == nil {
		return nil
	}
	k.clause = c
	terms = k.condition(where.Expr).Terms("AND")
	k.addStep(&plan.Filter{Conditions: terms}, nil)
	return terms
}

// name binds a variable, or a name of the nearest block that knows it.
func (k *block) name(n *ast.ColName) term {
	if n.Qualifier.IsEmpty() && strings.HasPrefix(n.Name.String(), "@") || strings.HasPrefix(n.Qualifier.Name.String(), "@") {
		return k.variable(n)
	}
	for owner := k; owner != nil; owner = owner.env.outer {
		if x, ok := owner.own(n); ok {
			return x
		}
	}
	// A subquery in the select list can read the entries before it.
	for owner := k.env.outer; owner != nil && n.Qualifier.IsEmpty(); owner = owner.env.outer {
		if i := slices.IndexFunc(owner.items, func(it *item) bool { return it.bound != nil && n.Name.EqualString(it.name) }); i >= 0 && owner.perGroup() {
			return *owner.items[i].bound
		}
	}
	refuse(mysql.ERBadFieldError, "42S22", "Unknown column '%.192s' in '%s'", strings.ReplaceAll(ast.String(n), "`", ""), k.clause)
	return term{}
}

func (k *block) variable(n *ast.ColName) term {
	bare, scope, _, err := ast.VarScopeForColName(n)
	if err != nil || scope == ast.SetScope_None {
		unsupported("the variable %.80s", ast.String(n))
	}
	arg, err := k.Variable(bare.Name.String(), scope)
	fail(err)
	return k.ofSession(arg)
}

// own binds a name if the block knows it. A column of FROM wins over an alias, except that HAVING prefers the alias to one that is no key.
func (k *block) own(n *ast.ColName) (_ term, ok bool) {
	c, ambiguous := k.from.lookUp(n)
	if n.Qualifier.IsEmpty() && (k.clause == groupClause || k.clause == havingClause || k.clause == orderClause) {
		if it := k.itemNamed(n.Name.String()); it != nil && (c == nil || k.clause == havingClause && !k.inAggregate && !k.groups.hasKey(c.s)) {
			return k.itemValue(it), true
		}
	}
	if ambiguous {
		refuseAmbiguous(n.Name.String(), k.clause)
	}
	if c == nil {
		return term{}, false
	}
	x := c.term
	if x.s == nil {
		unsupported("reading a column in VALUES")
	}
	if k.perGroup() {
		x.weights = nil
	}
	return x, true
}

func (k *block) itemNamed(name string) (found *item) {
	for _, it := range k.items {
		switch {
		case it.binding || !strings.EqualFold(it.name, name):
		case found == nil:
			found = it
		case k.itemValue(found).s.String() != k.itemValue(it).s.String():
			refuseAmbiguous(name, k.clause)
		}
	}
	return found
}

// itemValue binds an entry of the select list, for a use in the present clause.
func (k *block) itemValue(it *item) term {
	if it.expr == nil || it.bound != nil && k.perGroup() {
		return *it.bound
	}
	// The entry's own names are never aliases.
	perGroup, clause, inAggregate := k.perGroup(), k.clause, k.inAggregate
	k.clause, k.inAggregate, it.binding = selectList, !perGroup, true
	steps := len(k.groupSteps)
	x := k.bind(it.expr)
	k.clause, k.inAggregate, it.binding = clause, inAggregate, false
	if clause == havingClause && slices.ContainsFunc(k.groupSteps[steps:], isWindow) {
		unsupported("a window function in HAVING")
	}
	if perGroup {
		it.bound = &x
	}
	return x
}
