package binder

import (
	"cmp"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/plan"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// outputs binds the clauses that shape the result of a block: the select list, ORDER BY and DISTINCT.
type outputs struct {
	*block
	mode mode
	// values has the expression of each item.
	values []*plan.Scalar
	// computed has the columns for the expressions that are not columns of the block's own rows, and byText finds them.
	computed []plan.Assignment
	byText   map[string]plan.ColumnID
	order    []plan.Order
	// on is DISTINCT ON.
	on []*plan.Scalar
}

// selectList returns the columns of the result, which have no ids yet.
func (o *outputs) selectList() ([]column, error) {
	columns := make([]column, len(o.items))
	o.values = make([]*plan.Scalar, len(o.items))
	for i, entry := range o.items {
		s, err := o.value(i)
		if err != nil {
			return nil, err
		}
		o.values[i], columns[i] = plan.Typed(s), column{name: entry.Source, null: s.Type.Kind == value.Null}
		from := entry.column
		if entry.Kind == sqlparse.Name {
			if from, _ = o.column(entry.Node); from == nil && entry.Table != "" {
				columns[i].name = entry.Text
			}
		}
		if from != nil {
			columns[i].name, columns[i].notNull = from.name, from.notNull && o.groups == nil
		}
		columns[i].name = cmp.Or(entry.Alias, columns[i].name)
	}
	return columns, nil
}

// value binds an item. Without groups a constant is a value like any other, so it may stay open, as those of UPDATE do.
func (o *outputs) value(i int) (*plan.Scalar, error) {
	entry, m := o.items[i], o.mode
	if entry.column != nil || o.groups != nil {
		return o.item(i, m)
	}
	m.aliases = i
	s, err := o.operand(entry.Node, m)
	if err != nil {
		return nil, err
	}
	return s, at(entry.At, o.budget.addRoot(s.Expr))
}

func (o *outputs) orderBy(entries []sqlparse.Order) error {
	for _, entry := range entries {
		values := o.values
		if entry.Kind == sqlparse.Star {
			entry.Node = cmp.Or(o.namedAll(entry.At), entry.Node)
		}
		if entry.Kind != sqlparse.Star {
			s, err := o.sortValue(entry.Node)
			if values = []*plan.Scalar{s}; err != nil {
				return err
			}
		}
		for _, s := range values {
			if _, constant := s.Constant(); !constant {
				o.order = append(o.order, plan.Order{Value: s, Descending: entry.Descending, NullsFirst: entry.NullsFirst})
			}
		}
	}
	return nil
}

// sortValue binds an entry of ORDER BY, which unlike other clauses prefers a column of the result to one of FROM.
func (o *outputs) sortValue(n *sqlparse.Node) (*plan.Scalar, error) {
	i, err := o.position(n)
	if n.Kind == sqlparse.Name {
		if i = o.alias(n, o.mode); i < 0 {
			i = o.selected(n)
		}
	}
	switch {
	case err != nil:
		return nil, err
	case i >= 0:
		return o.values[i], at(n.At, o.budget.addRoot(o.values[i].Expr))
	case n.Kind == sqlparse.String || n.Kind == sqlparse.Parameter:
		return nil, n.At.Errorf("ORDER BY a constant does nothing; name a column, in double quotes if it needs them")
	default:
		return o.bindRoot(n, o.mode)
	}
}

// selected returns the item that has a name which is ambiguous in FROM, or -1.
func (o *outputs) selected(n *sqlparse.Node) int {
	if _, ambiguous := o.column(n); ambiguous == nil || n.Table != "" {
		return -1
	}
	return slices.IndexFunc(o.items, func(entry item) bool {
		if entry.column != nil {
			return strings.EqualFold(entry.column.name, n.Text)
		}
		return entry.Kind == sqlparse.Name && entry.Alias == "" && strings.EqualFold(entry.Text, n.Text)
	})
}

func (o *outputs) distinctOn(nodes []*sqlparse.Node) error {
	for _, n := range nodes {
		s, err := o.sortValue(n)
		if err != nil {
			return err
		}
		o.on = append(o.on, plan.Typed(s))
	}
	return nil
}

// finish puts the operators of the clauses on top of r's node, and fills in the ids of r's columns.
func (o *outputs) finish(r relation, distinct bool) *plan.Node {
	n := r.node
	if o.on != nil {
		numbered, number := o.plan.NumberRows(n, o.on, o.order)
		n = numbered.Where(plan.Must(plan.Apply("=", number, plan.Const(value.OfInt(1)))))
	}
	for i, s := range o.values {
		r.columns[i].id = o.columnFor(s, n, o.items[i].Alias)
	}
	var keys []plan.SortKey
	for _, entry := range o.order {
		keys = append(keys, plan.SortKey{Column: o.columnFor(entry.Value, n, ""), Descending: entry.Descending, NullsFirst: entry.NullsFirst})
	}
	if n = n.With(o.computed...); keys != nil {
		n = plan.New(&plan.Sort{Keys: keys}, n)
	}
	if distinct {
		n = plan.New(&plan.Distinct{Columns: plan.SetOf(r.ids()...).IDs()}, n)
	}
	return n
}

// columnFor returns a column that holds s, and adds it to computed unless rows has it.
func (o *outputs) columnFor(s *plan.Scalar, rows *plan.Node, alias string) plan.ColumnID {
	if id, ok := s.Column(); ok && rows.Outputs.Has(id) {
		return id
	}
	id, ok := o.byText[s.String()]
	if !ok {
		name := plan.Describe(s)
		if alias != "" {
			name = sqlparse.Quote(alias)
		}
		if id = o.columns.Add(name, s.Type); o.byText == nil {
			o.byText = map[string]plan.ColumnID{}
		}
		o.byText[s.String()], o.computed = id, append(o.computed, plan.Assignment{ID: id, Value: s})
	}
	return id
}
