package expr

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/valueset"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// MayMatch reports whether a condition can be true for a row within stats, whose columns have the numbers from first on. A
// nil condition is true.
func (e *Expr) MayMatch(stats vector.Summary, first int) bool {
	if e == nil {
		return true
	}
	if position, set, ok := e.columnSet(); ok {
		s := stats.Column(position - first)
		return !s.Min.IsNull() && set.Meets(s.Min, s.Max)
	}
	switch op := e.op.(type) {
	case constant:
		return op.Int != 0
	case junction:
		decides := func(term *Expr) bool { return term.MayMatch(stats, first) == op.or }
		return slices.ContainsFunc(e.args, decides) == op.or
	case nullTest:
		if position, ok := e.args[0].Position(); ok {
			s := stats.Column(position - first)
			return op.not && !s.Min.IsNull() || !op.not && s.HasNull
		}
	}
	return true
}

// Admits returns a set that holds a column's value in every row for which a condition is true, unless that value is NULL. A nil condition
// is true everywhere.
func (e *Expr) Admits(position int) valueset.Set {
	everything := valueset.Intersection()
	if e == nil {
		return everything
	}
	if tested, set, ok := e.columnSet(); ok && tested == position {
		return set
	}
	switch op := e.op.(type) {
	case constant:
		if op.Int == 0 {
			return valueset.Set{}
		}
	case junction:
		var space [8]valueset.Set
		sets := space[:0]
		for _, term := range e.args {
			sets = append(sets, term.Admits(position))
		}
		if op.or {
			return valueset.Union(sets...)
		}
		return valueset.Intersection(sets...)
	}
	return everything
}

// columnSet reports whether e tests a bare column against a set.
func (e *Expr) columnSet() (position int, set valueset.Set, ok bool) {
	if m, isMember := e.op.(*member); isMember {
		position, ok = e.args[0].Position()
		return position, m.set, ok
	}
	return 0, set, false
}

// NeedsNull reports whether a condition can be true only where a column is NULL. A nil condition is true everywhere.
func (e *Expr) NeedsNull(position int) bool {
	if e == nil {
		return false
	}
	switch op := e.op.(type) {
	case nullTest:
		tested, ok := e.args[0].Position()
		return ok && tested == position && !op.not
	case junction:
		return !op.or && slices.ContainsFunc(e.args, func(term *Expr) bool { return term.NeedsNull(position) })
	}
	return false
}

// Alternatives returns the terms of each OR that a condition needs to be true. A nil condition has none.
func (e *Expr) Alternatives() (all [][]*Expr) {
	if e == nil {
		return nil
	}
	op, ok := e.op.(junction)
	if ok && op.or {
		return [][]*Expr{e.args}
	}
	for i := 0; ok && i < len(e.args); i++ {
		all = append(all, e.args[i].Alternatives()...)
	}
	return all
}

// Cases splits a condition at the first OR that it needs to be true, that has at most so many terms, and whose terms all pass a test. The
// condition is true exactly where one of the results is. Cases returns nil if there is no such OR.
func (e *Expr) Cases(most int, test func(term *Expr) bool) (cases []*Expr) {
	if e == nil {
		return nil
	}
	factors := []*Expr{e}
	if op, ok := e.op.(junction); ok && !op.or {
		factors = e.args
	}
	for i, factor := range factors {
		op, ok := factor.op.(junction)
		if !ok || !op.or || len(factor.args) > most || slices.ContainsFunc(factor.args, func(term *Expr) bool { return !test(term) }) {
			continue
		}
		for _, term := range factor.args {
			cases = append(cases, join(false, slices.Concat(factors[:i], []*Expr{term}, factors[i+1:])...))
		}
		return cases
	}
	return nil
}

// OnlyBounds reports whether a condition only restricts the given columns to their [Expr.Admits] sets, if none of them is NULL.
func (e *Expr) OnlyBounds(positions []int) bool {
	if e == nil {
		return true
	}
	if position, _, ok := e.columnSet(); ok {
		return slices.Contains(positions, position)
	}
	op, ok := e.op.(junction)
	return ok && !op.or && !slices.ContainsFunc(e.args, func(term *Expr) bool { return !term.OnlyBounds(positions) })
}
