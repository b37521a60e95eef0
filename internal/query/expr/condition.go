package expr

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/valueset"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// predicate is an operator that is computed as a mask.
type predicate interface {
	operator
	// test narrows rows to those for which e is true. It adds the rows for which e is NULL to unknown, unless unknown is nil because the
	// caller treats NULL as false.
	test(f *Frame, e *Expr, rows, unknown vector.Mask)
	// negate returns NOT e.
	negate(e *Expr) *Expr
}

var trueSet = valueset.Only(value.OfBool(true))

func (f *Frame) test(e *Expr, rows, unknown vector.Mask) {
	if f.stopped() {
		clear(rows)
		return
	}
	f.branches++
	if c, ok := f.combine(e, rows); ok {
		f.testPerCode(c, e, rows, unknown)
	} else if p, ok := e.op.(predicate); ok {
		p.test(f, e, rows, unknown)
	} else {
		v := f.eval(e, rows)
		f.dropNulls(v.Nulls, rows, unknown)
		trueSet.Keep(v, rows)
	}
	f.branches--
}

// dropNulls moves the NULLs among rows to unknown.
func (f *Frame) dropNulls(nulls, rows, unknown vector.Mask) {
	if nulls != nil && unknown != nil {
		for i := range unknown {
			unknown[i] |= rows[i] & nulls[i]
		}
	}
	kernel.AndNot(rows, nulls)
}

// asValue gives a predicate that embeds it an eval method, which returns the mask as a vector of bools.
type asValue struct{}

func (asValue) eval(f *Frame, e *Expr, rows vector.Mask) *vector.Vector {
	passed, unknown := f.Mask(rows), f.Mask(nil)
	if f.test(e, passed, unknown); !kernel.Any(unknown) {
		unknown = nil
	}
	v, codes := f.byteCodes(vector.Vector{Type: boolType, Nulls: unknown, MaxCode: 1})
	spread(codes, passed, 1)
	return v
}

// Condition returns e as a test of rows. A number is true unless it is zero.
func Condition(e *Expr) (*Expr, error) {
	if _, ok := e.op.(predicate); ok {
		return e, nil
	}
	if e.Type.Kind != value.Bool && !numeric(e.Type) && !e.adapts() {
		return nil, fmt.Errorf("a condition must be a bool, but %.60s is of type %s", e, e.Type)
	}
	e, err := coerce(e, boolType)
	if err != nil {
		return nil, err
	}
	return memberOf(e, trueSet), nil
}

func not(condition *Expr) *Expr {
	if p, ok := condition.op.(predicate); ok {
		return p.negate(condition)
	}
	return memberOf(condition, trueSet.Complement())
}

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
		return 3
	}
	return 1 + int(kernel.Bit(e.slow))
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

// nullTest is IS NULL, or IS NOT NULL.
type nullTest struct {
	asValue
	not bool
}

func testNull(operand *Expr, not bool) *Expr {
	text := " IS NULL)"
	if not {
		text = " IS NOT NULL)"
	}
	return build(boolType, nullTest{not: not}, "("+operand.text+text, operand)
}

func (n nullTest) negate(e *Expr) *Expr { return testNull(e.args[0], !n.not) }

func (n nullTest) test(f *Frame, e *Expr, rows, _ vector.Mask) {
	if nulls := f.eval(e.args[0], rows).Nulls; n.not {
		kernel.AndNot(rows, nulls)
	} else {
		kernel.And(rows, nulls)
	}
}
