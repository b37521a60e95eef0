package expr

import (
	"cmp"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/valueset"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// junction is AND, or OR, of any number of conditions.
type junction struct {
	asValue
	or bool
}

// join flattens nested junctions, merges the sets that one operand is tested
// against, and puts cheap terms first and those that can fail last.
func join(or bool, terms ...*Expr) *Expr {
	var flat, kept []*Expr
	for _, term := range terms {
		if term.op == (junction{or: or}) {
			flat = append(flat, term.args...)
		} else {
			flat = append(flat, term)
		}
	}
	sets := map[string][]valueset.Set{}
	for _, term := range flat {
		if v, ok := term.Constant(); ok && !v.IsNull() {
			if (v.Int != 0) == or {
				return term
			}
			continue
		}
		if m, ok := term.op.(*member); ok {
			operand := term.args[0].text
			if sets[operand] = append(sets[operand], m.set); len(sets[operand]) > 1 {
				continue
			}
		}
		kept = append(kept, term)
	}
	name, merge := "AND", valueset.Intersection
	if or {
		name, merge = "OR", valueset.Union
	}
	for i, term := range kept {
		if _, ok := term.op.(*member); ok && len(sets[term.args[0].text]) > 1 {
			kept[i] = memberOf(term.args[0], merge(sets[term.args[0].text]...))
		}
	}
	switch len(kept) {
	case 0:
		return Const(value.OfBool(!or))
	case 1:
		return kept[0]
	}
	slices.SortStableFunc(kept, func(a, b *Expr) int { return cmp.Compare(a.rank(), b.rank()) })
	return build(boolType, junction{or: or}, infixText(name, kept...), kept...)
}

// rank orders the terms of a junction until they have been timed.
func (e *Expr) rank() int {
	if _, _, ok := e.columnSet(); ok {
		return 0
	}
	if e.mayFail {
		return 2 + int(textWork)
	}
	return 1 + int(e.effort)
}

func (j junction) negate(e *Expr) *Expr {
	terms := make([]*Expr, len(e.args))
	for i, term := range e.args {
		terms[i] = not(term)
	}
	return join(!j.or, terms...)
}

// test evaluates each term only for the rows that the earlier terms have not decided.
func (j junction) test(f *Frame, e *Expr, rows, unknown vector.Mask) {
	var sawNull vector.Mask
	if unknown != nil {
		sawNull = f.Mask(nil)
	}
	if j.or {
		open, passed := f.Mask(rows), f.Mask(nil)
		f.eachTerm(e, open, func(term *Expr) {
			copy(passed, open)
			f.test(term, passed, sawNull)
			kernel.AndNot(open, passed)
		})
		kernel.AndNot(rows, open)
		f.dropNulls(sawNull, open, unknown)
		return
	}
	f.eachTerm(e, rows, func(term *Expr) {
		if unknown == nil {
			f.test(term, rows, nil)
			return
		}
		nulls := f.Mask(nil)
		f.test(term, rows, nulls)
		kernel.Or(rows, nulls) // A later term may still make them false.
		kernel.Or(sawNull, nulls)
	})
	f.dropNulls(sawNull, rows, unknown)
}
