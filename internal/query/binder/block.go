package binder

import (
	"strings"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/plan"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// block binds the expressions of one SELECT, or of a clause that stands alone, such as ON.
type block struct {
	*binder
	env  environment
	from scope
	// items is the select list with * expanded.
	items   []item
	aliases aliasIndex
	// groups is nil unless the block aggregates.
	groups *grouping
	// steps has the operators that go on top of FROM, and those that go on top of the aggregation, in the order in which they run.
	steps [2][]step
	bound map[boundKey]*plan.Scalar
	// notPlain has the nodes that a probe has failed to bind.
	notPlain map[*sqlparse.Node]bool
	// found caches the columns of FROM by their table and name, since a table may have thousands.
	found map[[2]string]*column
}

// item is an entry of the select list. It has a column instead of a node if it comes from *.
type item struct {
	sqlparse.Item
	column *column
}

// phase says whether an expression is computed before or after the aggregation.
type phase uint8

const (
	perRow phase = iota
	perGroup
)

// mode says where in a block an expression stands.
type mode struct {
	phase phase
	// aliases counts the items whose aliases the expression may use. An item sees only earlier ones, so no alias is circular.
	aliases int
	// clause names the place for an error, and is empty where window functions may stand.
	clause string
	// probe is set to find out whether an expression is a key of GROUP BY. A probe adds nothing to the plan.
	probe bool
}

type boundKey struct {
	node  *sqlparse.Node
	phase phase
}

// step is an operator that waits for its first input. right is the other input of a join.
type step struct {
	op    plan.Operator
	right *plan.Node
}

func (s step) on(input *plan.Node) *plan.Node {
	if s.right != nil {
		return plan.New(s.op, input, s.right)
	}
	return plan.New(s.op, input)
}

func applySteps(n *plan.Node, steps []step) *plan.Node {
	for _, s := range steps {
		n = s.on(n)
	}
	return n
}

func (b *binder) newBlock(from scope, env environment) *block {
	return &block{binder: b, env: env, from: from}
}

func (k *block) addStep(m mode, op plan.Operator, right *plan.Node) {
	k.steps[m.phase] = append(k.steps[m.phase], step{op, right})
}

// inner returns the environment of a subquery.
func (k *block) inner(m mode) environment { return environment{k, m, k.env.with} }

// ref returns a column as an expression.
func (b *binder) ref(c column) *plan.Scalar {
	if c.null {
		return plan.Const(value.Value{})
	}
	return b.columns.Ref(c.id)
}

// column returns the column of FROM that a Name stands for, or nil.
func (k *block) column(n *sqlparse.Node) (*column, error) {
	const worthCaching = 32
	if len(k.from.star) < worthCaching {
		c, err := k.from.find(n.Table, n.Text)
		return c, at(n.At, err)
	}
	name := [2]string{n.Table, n.Text}
	c, known := k.found[name]
	if !known {
		var err error
		if c, err = k.from.find(n.Table, n.Text); err != nil {
			return nil, at(n.At, err)
		}
		if k.found == nil {
			k.found = map[[2]string]*column{}
		}
		k.found[name] = c
	}
	return c, nil
}

// alias returns the position of the item that a Name stands for, or -1.
func (k *block) alias(n *sqlparse.Node, m mode) int {
	if n.Table != "" {
		return -1
	}
	return k.aliases.find(n.Text, m.aliases)
}

// owner returns the nearest block that knows a Name, and the mode in which to bind it there. It returns nil if there is none.
func (k *block) owner(n *sqlparse.Node, m mode) (*block, mode, error) {
	for ; k != nil; k, m = k.env.outer, k.env.outerMode {
		if c, err := k.column(n); c != nil || k.alias(n, m) >= 0 || err != nil {
			return k, m, err
		}
	}
	return nil, m, nil
}

// name binds a name. It prefers a column to an alias, and both to the names of enclosing queries.
func (k *block) name(n *sqlparse.Node, m mode) (*plan.Scalar, error) {
	owner, ownerMode, err := k.owner(n, m)
	switch {
	case err != nil:
		return nil, err
	case owner == nil:
		return k.unknownName(n)
	case owner != k:
		return owner.bind(n, ownerMode)
	}
	c, _ := k.column(n)
	if c != nil && m.phase == perRow {
		return k.ref(*c), nil
	}
	if i := k.alias(n, m); i >= 0 {
		m.aliases = i
		return k.bind(k.items[i].Node, m)
	}
	return nil, notGrouped(n.At, n.Text)
}

func notGrouped(place sqlparse.Position, name string) error {
	return place.Errorf("column %q must be in GROUP BY or inside an aggregate", name)
}

func (k *block) unknownName(n *sqlparse.Node) (*plan.Scalar, error) {
	if now, ok := k.clock(strings.ToLower(n.Text)); ok && n.Table == "" && strings.Contains(n.Text, "_") {
		return now, nil
	}
	// A qualified name is reported where its table is.
	from := k.from
	for outer := k.env.outer; outer != nil && (len(from.tables) == 0 || n.Table != "" && from.table(n.Table) == nil); outer = outer.env.outer {
		if n.Table == "" || outer.from.table(n.Table) != nil {
			from = outer.from
		}
	}
	return nil, at(n.At, from.unknownColumn(n.Table, n.Text))
}

// namedAll returns a Name for the column or the alias "all", or nil if there is none. It wins over GROUP BY ALL and ORDER BY ALL.
func (k *block) namedAll(place sqlparse.Position) *sqlparse.Node {
	n := &sqlparse.Node{Kind: sqlparse.Name, Text: "all", At: place}
	if owner, _, _ := k.owner(n, mode{aliases: len(k.items)}); owner != k {
		return nil
	}
	return n
}
