package expr

import (
	"math"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/valueset"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// relation is the set of outcomes for which a comparison is true.
type relation uint8

const (
	less relation = 1 << iota
	equal
	greater
	anyOutcome = less | equal | greater
)

var relationNames = [...]string{
	less: "<", equal: "=", greater: ">", less | equal: "<=", greater | equal: ">=", less | greater: "<>",
}

// mirror returns the relation with its sides swapped.
func (r relation) mirror() relation { return r&equal | r&less<<2 | r&greater>>2 }

// holds returns 1 if x stands in relation r to y, and else 0.
func (r relation) holds(x, y int64) uint64 {
	return uint64(r) >> (kernel.Bit(x >= y) + kernel.Bit(x > y)) & 1
}

// differences returns the range of x - y in which x stands in relation r to y. It may wrap around.
func (r relation) differences() (first, last int64) {
	bounds := [...][2]int64{
		less: {math.MinInt64, -1}, equal: {0, 0}, greater: {1, math.MaxInt64},
		less | equal: {math.MinInt64, 0}, greater | equal: {0, math.MaxInt64}, less | greater: {1, -1},
	}
	return bounds[r][0], bounds[r][1]
}

// to returns the values that stand in relation r to v.
func (r relation) to(v value.Value) valueset.Set {
	switch r {
	case less:
		return valueset.Below(v)
	case equal:
		return valueset.Only(v)
	case greater:
		return valueset.Above(v)
	default:
		return (r ^ anyOutcome).to(v).Complement()
	}
}

// readStrings casts the string operands of an equality to the type of its other operands, if it has any.
func readStrings(args []*Expr) ([]*Expr, error) {
	isText := func(e *Expr) bool { return e.Type == stringType && !e.adapts() }
	if !slices.ContainsFunc(args, isText) {
		return args, nil
	}
	others := slices.DeleteFunc(slices.Clone(args), func(e *Expr) bool { return e.Type.Kind.Variable() && !isWide(e.Type) || e.adapts() })
	if len(others) == 0 {
		return args, nil
	}
	_, t, err := reconcile(others...)
	args = slices.Clone(args)
	for i := 0; i < len(args) && err == nil; i++ {
		if isText(args[i]) {
			args[i], err = Cast(args[i], t)
		}
	}
	return args, err
}

// alike makes the comparisons of BETWEEN or IN agree on a type: one float among the operands makes them all compare as floats. Operands
// without a common type are left for each comparison to convert or refuse.
func alike(operands []*Expr) []*Expr {
	args, t, err := reconcile(operands...)
	if err != nil {
		return operands
	}
	for i := 1; i < len(args) && t == floatType; i++ {
		args[i] = toFloat(args[i])
	}
	return args
}

func compare(r relation, a, b *Expr) (*Expr, error) {
	if _, ok := a.Constant(); ok {
		r, a, b = r.mirror(), b, a
	}
	args, t, err := reconcile(a, b)
	if err != nil {
		return nil, err
	}
	a, b = args[0], args[1]
	if a.isNull() || b.isNull() {
		return constantOf(boolType, value.Value{}), nil
	}
	bound, ok := widen(b, t).Constant()
	if !ok {
		return comparePair(r, widen(a, t), widen(b, t)), nil
	}
	return memberAs(a, t, r.to(bound)), nil
}

// memberAs tests whether operand, widened to the type t, is in a set of that type. It converts the set to the operand's type instead, so
// that a column is tested as it is stored.
func memberAs(operand *Expr, t value.Type, set valueset.Set) *Expr {
	switch {
	case isWide(operand.Type):
		operand = widen(operand, t)
	case isWide(t):
		set = unscaledMembers(set, operand.Type, t, t.Scale-operand.Type.Scale)
	case operand.Type != t && !t.Kind.Variable():
		convert := widening(operand.Type, t)
		set = set.Preimage(operand.Type, func(x int64) value.Value { return value.Value{Type: t, Int: convert(x)} })
	}
	return memberOf(operand, set)
}

func between(args []*Expr) (*Expr, error) {
	args = alike(args)
	low, err := compare(greater|equal, args[0], args[1])
	if err != nil {
		return nil, err
	}
	high, err := compare(less|equal, args[0], args[2])
	if err != nil {
		return nil, err
	}
	return join(false, low, high), nil
}

// member tests whether its operand is in a set of constants.
type member struct {
	asValue
	set valueset.Set
	// setText is the result of set.Format.
	setText string
	// unscaled is the set for the compact form of a wide operand.
	unscaled valueset.Set
}

func memberOf(operand *Expr, set valueset.Set) *Expr {
	return (&member{set: set, setText: set.Format(Literal)}).of(operand)
}

func (m *member) of(operand *Expr) *Expr {
	if Compact(operand) != operand {
		m.unscaled = unscaledMembers(m.set, intType, operand.Type, 0)
	}
	return build(boolType, m, "("+operand.text+" "+m.setText+")", operand)
}

// negate avoids formatting a list again, since that may be long.
func (m *member) negate(e *Expr) *Expr {
	opposite := &member{set: m.set.Complement()}
	switch {
	case strings.HasPrefix(m.setText, "IN {"):
		opposite.setText = "NOT " + m.setText
	case strings.HasPrefix(m.setText, "NOT IN {"):
		opposite.setText = m.setText[len("NOT "):]
	default:
		opposite.setText = opposite.set.Format(Literal)
	}
	return opposite.of(e.args[0])
}

func (m *member) test(f *Frame, e *Expr, rows, unknown vector.Mask) {
	v := f.eval(Compact(e.args[0]), rows)
	if f.dropNulls(v.Nulls, rows, unknown); isWide(e.args[0].Type) && !isWide(v.Type) {
		m.unscaled.Keep(v, rows)
	} else {
		m.set.Keep(v, rows)
	}
}
