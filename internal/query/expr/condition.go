package expr

import (
	"fmt"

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
