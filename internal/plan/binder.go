package plan

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/internal/aggregate"
	"github.com/kivi-engine/kivi/internal/expr"
	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/schema"
	"github.com/kivi-engine/kivi/internal/sqlparse"
	"github.com/kivi-engine/kivi/internal/value"
)

// Aliases and BETWEEN repeat an expression, so a short query can stand for a
// huge one. These bound what it may stand for, and so the memory of a worker.
const (
	maxTextBytes = 64 << 20
	maxOperators = 10_000
)

// binder builds a plan, clause by clause.
type binder struct {
	query *sqlparse.Query
	args  []value.Value
	plan  *Plan
	// items is the select list with * spelt out.
	items []sqlparse.Item
	bound map[boundKey]binding

	textBytes, operators int
}

// scope says what an expression can see.
type scope struct {
	// grouped says that it is computed for each group, and not for each row.
	grouped bool
	// aliases counts the items whose aliases it may use. An item sees only earlier ones, so none is circular.
	aliases int
}

type boundKey struct {
	node    *sqlparse.Node
	grouped bool
}

type binding struct {
	expr *expr.Expr
	err  error
}

func newBinder(q *sqlparse.Query, table *schema.Table, args []value.Value) *binder {
	return &binder{query: q, args: args, plan: &Plan{Table: table, Distinct: q.Distinct}, bound: map[boundKey]binding{}}
}

// bind returns the expression that a node stands for. It binds no node twice.
func (b *binder) bind(n *sqlparse.Node, s scope) (*expr.Expr, error) {
	k := boundKey{n, s.grouped}
	known, ok := b.bound[k]
	if !ok {
		known.expr, known.err = b.bindAfresh(n, s)
		b.bound[k] = known
	}
	return known.expr, known.err
}

func (b *binder) bindAfresh(n *sqlparse.Node, s scope) (*expr.Expr, error) {
	if s.grouped {
		if e := b.asGroupKey(n, s); e != nil {
			return e, nil
		}
	}
	switch {
	case n.Kind == sqlparse.Name:
		return b.name(n, s)
	case isAggregate(n):
		return b.aggregate(n, s)
	case n.Kind == sqlparse.Star:
		return nil, n.At.Errorf("* can stand only in the select list and in count(*)")
	case n.Distinct:
		return nil, n.At.Errorf("%s is not an aggregate, so it can't take DISTINCT", n.Text)
	case n.Kind != sqlparse.Operator && n.Kind != sqlparse.Function && n.Kind != sqlparse.Cast:
		return expr.Const(b.literal(n)), nil
	}
	args := make([]*expr.Expr, len(n.Args))
	for i, arg := range n.Args {
		var err error
		if args[i], err = b.bind(arg, s); err != nil {
			return nil, err
		}
	}
	return b.apply(n, args)
}

func (b *binder) apply(n *sqlparse.Node, args []*expr.Expr) (e *expr.Expr, err error) {
	b.operators++
	for _, arg := range args {
		if b.textBytes += len(arg.String()); n.Text == "IN" {
			b.textBytes += len(args[0].String())
		}
	}
	switch {
	case b.operators > maxOperators || b.textBytes > maxTextBytes:
		err = fmt.Errorf("%w: the query is too complex", fault.ErrTooLarge)
	case n.Kind == sqlparse.Cast:
		e, err = cast(n.Text, args[0], args[1:])
	default:
		e, err = expr.Apply(n.Text, args)
	}
	return e, place(n, err)
}

func place(n *sqlparse.Node, err error) error {
	if err == nil {
		return nil
	}
	return n.At.Errorf("%w", err)
}

// asGroupKey returns what stands for a node that is one of the keys or a constant, and else nil.
func (b *binder) asGroupKey(n *sqlparse.Node, s scope) *expr.Expr {
	e, err := b.bind(n, scope{aliases: s.aliases})
	if err != nil {
		return nil // It holds an aggregate, or has a fault that its parts will report.
	}
	if _, ok := e.Constant(); ok {
		return e
	}
	if i := indexOf(b.plan.Aggregation.Keys, e); i >= 0 {
		return expr.Column(i, e.Type, e.String())
	}
	return nil
}

func indexOf(list []*expr.Expr, e *expr.Expr) int {
	return slices.IndexFunc(list, func(other *expr.Expr) bool { return other.String() == e.String() })
}

// name prefers a column to an alias.
func (b *binder) name(n *sqlparse.Node, s scope) (*expr.Expr, error) {
	table := b.plan.Table
	position := table.Find(n.Text)
	if position >= 0 && !s.grouped {
		c := table.Columns[position]
		return expr.Column(position, c.Type, sqlparse.Quote(c.Name)), nil
	}
	if i := b.alias(n.Text, s.aliases); i >= 0 {
		return b.bind(b.items[i].Node, scope{s.grouped, i})
	}
	if position >= 0 {
		return nil, n.At.Errorf("column %q must be in GROUP BY or inside an aggregate", n.Text)
	}
	var names []string
	for _, c := range table.Visible() {
		names = append(names, sqlparse.Quote(c.Name))
	}
	return nil, n.At.Errorf("unknown column %.80q; table %q has %s", n.Text, table.Name, abridge(names))
}

func abridge(names []string) string {
	const shown = 20
	if len(names) > shown {
		names = append(names[:shown:shown], fmt.Sprintf("and %d more", len(names)-shown))
	}
	return strings.Join(names, ", ")
}

// alias returns the position of the item with this alias among the first few, or -1.
func (b *binder) alias(name string, visible int) int {
	if i := slices.IndexFunc(b.items[:visible], func(item sqlparse.Item) bool { return item.Alias == name }); i >= 0 {
		return i
	}
	return slices.IndexFunc(b.items[:visible], func(item sqlparse.Item) bool { return strings.EqualFold(item.Alias, name) })
}

func isAggregate(n *sqlparse.Node) bool { return n.Kind == sqlparse.Function && aggregate.Has(n.Text) }

func (b *binder) aggregate(n *sqlparse.Node, s scope) (e *expr.Expr, err error) {
	switch {
	case !s.grouped:
		err = errors.New("an aggregate can't stand in WHERE, GROUP BY, LIMIT or another aggregate")
	case len(n.Args) != 1:
		err = fmt.Errorf("%s takes one argument", n.Text)
	case n.Text == "count" && n.Args[0].Kind == sqlparse.Star && !n.Distinct:
		e, err = b.plan.Aggregation.Call(n.Text, nil, false)
	default:
		if e, err = b.bind(n.Args[0], scope{aliases: s.aliases}); err != nil {
			return nil, err
		}
		e, err = b.plan.Aggregation.Call(n.Text, e, n.Distinct)
	}
	return e, place(n, err)
}
