package expr

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/valueset"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// MayMatch reports whether a condition can be true for a row within the
// statistics, of which there is one for each column. Nil is always true.
func (e *Expr) MayMatch(stats []vector.Stats) bool {
	if e == nil {
		return true
	}
	if position, set, ok := e.columnSet(); ok {
		s := &stats[position]
		return !s.Min.IsNull() && set.Meets(s.Min, s.Max)
	}
	switch op := e.op.(type) {
	case constant:
		return op.Int != 0
	case junction:
		decides := func(term *Expr) bool { return term.MayMatch(stats) == op.or }
		return slices.ContainsFunc(e.args, decides) == op.or
	case nullTest:
		if position, ok := e.args[0].Position(); ok {
			return op.not && !stats[position].Min.IsNull() || !op.not && stats[position].HasNull
		}
	}
	return true
}

// Admits returns a set that holds a column's value in every row for which a
// condition is true, unless that value is NULL. Nil is always true.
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
		sets := make([]valueset.Set, len(e.args))
		for i, term := range e.args {
			sets[i] = term.Admits(position)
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
