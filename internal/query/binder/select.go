package binder

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/plan"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// selectQuery binds a query whose body is a SELECT.
func (b *binder) selectQuery(q *sqlparse.Query, env environment) (relation, error) {
	from, err := b.from(q.Select.From, env)
	if err != nil {
		return relation{}, err
	}
	k := b.newBlock(from.scope, env)
	r, err := k.clauses(from.node, q, q.Select, false)
	if late, ok := errors.AsType[*lateAggregate](err); ok && late.block == k {
		return b.newBlock(from.scope, env).clauses(from.node, q, q.Select, true)
	}
	return r, err
}

// orderAndLimit applies the ORDER BY, LIMIT and OFFSET of a query to its body, which is not a SELECT.
func (b *binder) orderAndLimit(body relation, q *sqlparse.Query, env environment) (relation, error) {
	all := &sqlparse.Select{Items: []sqlparse.Item{{Node: &sqlparse.Node{Kind: sqlparse.Star, At: q.At}}}}
	return b.newBlock(scopeOf("", body.columns, len(body.columns)), env).clauses(body.node, q, all, false)
}

// clauses binds the clauses in the order in which they run, and puts their operators on top of FROM. grouped says that a subquery
// aggregates the block's rows.
func (k *block) clauses(from *plan.Node, q *sqlparse.Query, s *sqlparse.Select, grouped bool) (r relation, err error) {
	if err := k.expandItems(s.Items); err != nil {
		return r, err
	}
	m := mode{aliases: len(k.items)}
	if err := k.filter(s.Where, m, "WHERE"); err != nil {
		return r, err
	}
	if grouped = grouped || k.aggregates(q, s); grouped {
		m.phase, err = perGroup, k.groupBy(s)
	}
	if err == nil {
		err = k.filter(s.Having, m, "HAVING")
	}
	if err != nil {
		return r, err
	}
	out := &outputs{block: k, mode: m}
	if r.columns, err = out.selectList(); err == nil {
		err = k.filter(s.Qualify, m, "")
	}
	if err == nil {
		err = out.orderBy(q.OrderBy)
	}
	if err == nil {
		err = out.distinctOn(s.DistinctOn)
	}
	if err != nil {
		return r, err
	}
	if r.node = applySteps(from, k.steps[perRow]); grouped {
		r.node = applySteps(k.groups.on(k.binder, r.node), k.steps[perGroup])
	}
	r.node = out.finish(r, s.Distinct && s.DistinctOn == nil)
	r.node, err = k.limit(r.node, q)
	return r, err
}

func (k *block) expandItems(items []sqlparse.Item) error {
	k.items = make([]item, 0, len(items))
	for _, entry := range items {
		if entry.Kind != sqlparse.Star {
			k.items = append(k.items, item{Item: entry})
		} else if err := k.expandStar(entry); err != nil {
			return at(entry.At, err)
		}
		if len(k.items) > sqlparse.MaxListLength {
			return fmt.Errorf("%w: a list in the query has more than %d entries", errs.ErrTooLarge, sqlparse.MaxListLength)
		}
	}
	if len(k.items) == 0 {
		return items[0].At.Errorf("the select list has no columns: * needs FROM, and EXCLUDE must leave one")
	}
	k.aliases = indexAliases(k.items)
	return nil
}

func (k *block) expandStar(star sqlparse.Item) error {
	columns := k.from.star
	if star.Table != "" {
		t := k.from.table(star.Table)
		if t == nil {
			return k.from.unknownTable(star.Table)
		}
		columns = t.columns[:t.visible]
	}
	for _, name := range star.Args {
		named, err := k.from.find(name.Table, name.Text)
		excluded := func(c column) bool {
			return strings.EqualFold(c.name, name.Text) && (name.Table == "" || err == nil && named != nil && c.id == named.id)
		}
		if !slices.ContainsFunc(columns, excluded) {
			return fmt.Errorf("EXCLUDE names %.80q, which is not among %s", name.Text, namesOf(columns))
		}
		columns = slices.DeleteFunc(slices.Clone(columns), excluded)
	}
	k.items = slices.Grow(k.items, len(columns))
	for i := range columns {
		k.items = append(k.items, item{sqlparse.Item{Node: star.Node}, &columns[i]})
	}
	return nil
}

// item binds the entry at a position of the select list.
func (k *block) item(i int, m mode) (*plan.Scalar, error) {
	entry := k.items[i]
	if m.aliases = i; entry.column == nil {
		return k.bindRoot(entry.Node, m)
	}
	s := k.ref(*entry.column)
	if m.phase == perGroup {
		if s = k.groupKey(s); s == nil {
			return nil, notGrouped(entry.At, entry.column.name)
		}
	}
	return s, nil
}

// position returns the item that a number in GROUP BY or ORDER BY points to, or -1 for anything else.
func (k *block) position(n *sqlparse.Node) (int, error) {
	if n.Kind != sqlparse.Number {
		return -1, nil
	}
	i, err := strconv.Atoi(n.Text)
	if err != nil || i < 1 || i > len(k.items) {
		return 0, n.At.Errorf("%.40s is not a position in the select list, which has 1 to %d", n.Text, len(k.items))
	}
	return i - 1, nil
}

// filter binds WHERE, HAVING or QUALIFY, which may be nil.
func (k *block) filter(n *sqlparse.Node, m mode, clause string) error {
	if n == nil {
		return nil
	}
	m.clause = clause
	conditions, err := k.conditions(n, m)
	k.addStep(m, &plan.Filter{Conditions: conditions}, nil)
	return err
}

func (k *block) limit(n *plan.Node, q *sqlparse.Query) (_ *plan.Node, err error) {
	if q.Limit == nil && q.Offset == nil {
		return n, nil
	}
	op := new(plan.Limit)
	if op.Count, err = k.rowCount(q.Limit, plan.NoLimit); err == nil {
		op.Offset, err = k.rowCount(q.Offset, 0)
	}
	return plan.New(op, n), err
}

func (k *block) rowCount(n *sqlparse.Node, absent int64) (int64, error) {
	if n == nil {
		return absent, nil
	}
	s, err := k.newBlock(k.from, k.env).bind(n, mode{clause: "LIMIT"})
	if err != nil {
		return 0, err
	}
	switch v, constant := s.Constant(); {
	case constant && v.IsNull():
		return absent, nil
	case constant && v.Kind == value.Int64 && v.Int >= 0:
		return v.Int, nil
	default:
		return 0, n.At.Errorf("LIMIT and OFFSET take a constant integer of 0 or more, not %.60s", s)
	}
}
