package binder

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/query/plan"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

var joinKinds = [...]plan.JoinKind{
	sqlparse.InnerJoin: plan.Inner, sqlparse.LeftJoin: plan.Left, sqlparse.RightJoin: plan.Left,
	sqlparse.FullJoin: plan.Full, sqlparse.SemiJoin: plan.Semi, sqlparse.AntiJoin: plan.Anti,
}

func (b *binder) join(t *sqlparse.Table, env environment) (s source, _ error) {
	j := t.Join
	left, err := b.table(j.Left, env)
	if err != nil {
		return s, err
	}
	right, err := b.table(j.Right, b.lateral(left.scope, env))
	if err != nil {
		return s, err
	}
	if j.Kind == sqlparse.RightJoin || j.Kind == sqlparse.FullJoin {
		if right.node.Outer.Meets(left.node.Outputs) {
			return s, j.Right.At.Errorf("the right side of a RIGHT or FULL join can't read columns of its left side")
		}
		left.scope = left.nullable()
	}
	if j.Kind == sqlparse.LeftJoin || j.Kind == sqlparse.FullJoin {
		right.scope = right.nullable()
	}
	m := match{scope: left.beside(right.scope)}
	if j.On != nil {
		on := b.newBlock(m.scope, env)
		if m.on, err = on.conditions(j.On, mode{clause: "ON"}); err != nil {
			return s, err
		}
		m.steps = on.steps[perRow]
	} else if j.Natural || j.Using != nil {
		if m, err = b.using(j, left.scope, right.scope); err != nil {
			return s, at(t.At, err)
		}
	}
	if s.scope = m.scope; j.Kind == sqlparse.RightJoin {
		left, right = right, left
	}
	kind := joinKinds[j.Kind]
	if !kind.Pairs() {
		s.scope = left.scope
	}
	if s.node, err = m.join(kind, left.node, right.node); err != nil {
		return s, at(t.At, err)
	}
	s.node = s.node.With(m.merged...)
	return s, nil
}

// match is a bound ON or USING.
type match struct {
	scope scope
	on    []*plan.Scalar
	// steps give the subqueries of on their columns.
	steps []step
	// merged has the columns of a FULL join's USING.
	merged []plan.Assignment
}

// join joins two inputs. Each subquery of ON goes to the side that has its columns. One that needs both sides goes to the right, which
// may read the left.
func (m match) join(kind plan.JoinKind, left, right *plan.Node) (*plan.Node, error) {
	if kind == plan.Inner {
		return applySteps(plan.New(&plan.Join{}, left, right), m.steps).Where(m.on...), nil
	}
	for _, s := range m.steps {
		onLeft, onRight := s.on(left), s.on(right)
		switch {
		case !onLeft.Outer.Meets(right.Outputs):
			left = onLeft
		case kind == plan.Full && onRight.Outer.Meets(left.Outputs):
			return nil, errs.Unsupported("a subquery in the ON of a FULL join can read only one of its sides")
		default:
			right = onRight
		}
	}
	return plan.New(&plan.Join{Kind: kind, On: m.on}, left, right), nil
}

// using binds USING or NATURAL. A bare name of such a column then stands for the value of both sides.
func (b *binder) using(j *sqlparse.Join, left, right scope) (m match, _ error) {
	names := j.Using
	if j.Natural {
		for _, c := range left.star {
			if slices.ContainsFunc(right.star, func(other column) bool { return strings.EqualFold(c.name, other.name) }) {
				names = append(names, c.name)
			}
		}
		if len(names) == 0 {
			return m, errors.New("the sides of this NATURAL join share no column name; use CROSS JOIN")
		}
	}
	var merged []column
	star, rightStar, paired := slices.Clone(left.star), slices.Clone(right.star), map[plan.ColumnID]string{}
	for _, name := range names {
		var sides [2]*column
		for i, s := range []scope{left, right} {
			c, err := s.find("", name)
			if sides[i] = c; err != nil {
				return m, err
			} else if c == nil {
				return m, fmt.Errorf("the %s side of USING: %w", [...]string{"left", "right"}[i], s.unknownColumn("", name))
			}
		}
		if paired[sides[0].id] == sides[0].name {
			continue
		}
		paired[sides[0].id], paired[sides[1].id] = sides[0].name, sides[1].name
		equal, err := plan.Apply("=", b.ref(*sides[0]), b.ref(*sides[1]))
		if err != nil {
			return m, err
		}
		both := *sides[0]
		switch m.on = append(m.on, equal); j.Kind {
		case sqlparse.RightJoin:
			both.id, both.notNull, both.null = sides[1].id, sides[1].notNull, sides[1].null
		case sqlparse.FullJoin:
			either, err := plan.Apply("coalesce", b.ref(*sides[0]), b.ref(*sides[1]))
			if err != nil {
				return m, err
			}
			m.merged = append(m.merged, b.columns.Compute(either))
			both.id, both.null = m.merged[len(m.merged)-1].ID, false
		default:
		}
		if i := slices.Index(star, *sides[0]); i >= 0 {
			star[i] = both
		}
		merged, rightStar = append(merged, both), slices.DeleteFunc(rightStar, func(c column) bool { return c == *sides[1] })
	}
	m.scope = left.beside(right).edit(func(c *column) { c.qualifiedOnly = c.qualifiedOnly || paired[c.id] == c.name })
	m.scope.tables, m.scope.star = append(m.scope.tables, scopeTable{columns: merged}), append(star, rightStar...)
	return m, nil
}
