package plan

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/aggregate"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

func (b *binder) expandItems() error {
	for _, item := range b.query.Items {
		if item.Kind != sqlparse.Star {
			b.items = append(b.items, item)
		} else {
			for _, c := range b.plan.Table.Visible() {
				b.items = append(b.items, sqlparse.Item{Node: &sqlparse.Node{Kind: sqlparse.Name, Text: c.Name, At: item.At}})
			}
		}
		if len(b.items) > sqlparse.MaxListLength {
			return fmt.Errorf("%w: a list in the query has more than %d entries", errs.ErrTooLarge, sqlparse.MaxListLength)
		}
	}
	b.aliases = indexAliases(b.items)
	return nil
}

// rowScope is the scope of WHERE and GROUP BY.
func (b *binder) rowScope() scope { return scope{aliases: len(b.items)} }

// resultScope is the scope of the select list, HAVING and ORDER BY.
func (b *binder) resultScope(aliases int) scope { return scope{b.plan.Aggregation != nil, aliases} }

func (b *binder) where() (err error) {
	b.plan.Filter, err = b.condition(b.query.Where, b.rowScope())
	return err
}

func (b *binder) having() (err error) {
	b.plan.Having, err = b.condition(b.query.Having, b.resultScope(len(b.items)))
	return err
}

func (b *binder) condition(n *sqlparse.Node, s scope) (*expr.Expr, error) {
	if n == nil {
		return nil, nil
	}
	e, err := b.bindRoot(n, s)
	if err != nil {
		return nil, err
	}
	e, err = expr.Condition(e)
	return e, withPosition(n, err)
}

func (b *binder) groupBy() error {
	q := b.query
	if q.GroupBy == nil && q.Having == nil && !q.Contains(isAggregate) {
		return nil
	}
	spec := &aggregate.Spec{}
	b.groupKeys = map[string]int{}
	for _, n := range q.GroupBy {
		s := b.rowScope()
		i, err := b.position(n)
		if err != nil {
			return err
		}
		if i >= 0 {
			n, s.aliases = b.items[i].Node, i
		}
		e, err := b.bindRoot(n, s)
		if err != nil {
			return err
		}
		e = expr.Typed(e)
		if _, repeated := b.groupKeys[e.String()]; !repeated {
			b.groupKeys[e.String()], spec.Keys = len(spec.Keys), append(spec.Keys, e)
		}
	}
	b.plan.Aggregation = spec
	return nil
}

// position returns the item that a number in GROUP BY or ORDER BY points to, or -1 for anything else.
func (b *binder) position(n *sqlparse.Node) (int, error) {
	if n.Kind != sqlparse.Number {
		return -1, nil
	}
	i, err := strconv.Atoi(n.Text)
	if err != nil || i < 1 || i > len(b.items) {
		return 0, n.At.Errorf("%.40s is not a position in the select list, which has 1 to %d", n.Text, len(b.items))
	}
	return i - 1, nil
}

func (b *binder) outputs() error {
	p := b.plan
	for i, item := range b.items {
		e, err := b.bindRoot(item.Node, b.resultScope(i))
		if err != nil {
			return err
		}
		e = expr.Typed(e)
		column := schema.Column{Name: item.Source, Type: e.Type}
		if item.Kind == sqlparse.Name && b.column(item.Text) != nil {
			position, _ := b.column(item.Text).Position()
			column.Name = p.Table.Columns[position].Name
		}
		if position, ok := e.Position(); ok && p.Aggregation == nil {
			column.NotNull = p.Table.Columns[position].NotNull || slices.Contains(p.Table.Key, position)
		}
		column.Name = cmp.Or(item.Alias, column.Name)
		p.Outputs, p.Columns = append(p.Outputs, e), append(p.Columns, column)
	}
	return nil
}

func (b *binder) orderBy() error {
	if len(b.query.OrderBy) == 0 {
		return nil
	}
	p, outputs := b.plan, map[string]int{}
	for i, e := range slices.Backward(p.Outputs) {
		outputs[e.String()] = i
	}
	for _, order := range b.query.OrderBy {
		e, err := b.sortValue(order.Node)
		if err != nil {
			return err
		}
		if _, constant := e.Constant(); constant {
			continue
		}
		output, computed := outputs[e.String()]
		if !computed {
			output, p.Outputs = len(p.Outputs), append(p.Outputs, e)
			outputs[e.String()] = output
		}
		p.Order = append(p.Order, SortKey{output, order.Descending, order.NullsFirst})
	}
	return nil
}

// sortValue binds an entry of ORDER BY, which unlike other clauses prefers an alias to a column.
func (b *binder) sortValue(n *sqlparse.Node) (*expr.Expr, error) {
	i, err := b.position(n)
	if n.Kind == sqlparse.Name {
		i = b.aliases.find(n.Text, len(b.items))
	}
	switch {
	case err != nil:
		return nil, err
	case i >= 0:
		return b.plan.Outputs[i], withPosition(n, b.budget.addRoot(b.plan.Outputs[i]))
	case n.Kind == sqlparse.String || n.Kind == sqlparse.Parameter:
		return nil, n.At.Errorf("ORDER BY a constant does nothing; name a column, in double quotes if it needs them")
	default:
		return b.bindRoot(n, b.resultScope(len(b.items)))
	}
}

func (b *binder) limit() (err error) {
	if b.plan.Limit, err = b.rowCount(b.query.Limit, NoLimit); err != nil {
		return err
	}
	b.plan.Offset, err = b.rowCount(b.query.Offset, 0)
	return err
}

func (b *binder) rowCount(n *sqlparse.Node, absent int64) (int64, error) {
	if n == nil {
		return absent, nil
	}
	e, err := b.bind(n, scope{})
	if err != nil {
		return 0, err
	}
	switch v, constant := e.Constant(); {
	case constant && v.IsNull():
		return absent, nil
	case constant && v.Kind == value.Int64 && v.Int >= 0:
		return v.Int, nil
	default:
		return 0, n.At.Errorf("LIMIT and OFFSET take a constant integer of 0 or more, not %.60s", e)
	}
}
