package expr

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// CommonType returns the type of a column of a UNION or of VALUES that holds all of args. A string constant takes the type of the others,
// while any other string makes the column a string.
func CommonType(args []*Expr) (value.Type, error) {
	isText := func(e *Expr) bool { return e.Type == stringType && !e.adapts() }
	if slices.ContainsFunc(args, isText) && !slices.ContainsFunc(args, func(e *Expr) bool { return e.Type == bytesType }) {
		return stringType, nil
	}
	_, t, err := reconcile(args...)
	return t, err
}

// Comparable brings a and b to one type, so that a = b holds exactly when x and y are the same value.
func Comparable(a, b *Expr) (x, y *Expr, err error) {
	args, err := normalizeIntervals([]*Expr{a, b})
	if err == nil {
		args, err = readStrings(args)
	}
	if err != nil {
		return nil, nil, err
	}
	args, t, err := reconcile(args...)
	if err != nil {
		return nil, nil, err
	}
	for i, arg := range args {
		if arg.Type == stringType && t == bytesType {
			args[i] = asBytes(arg)
		} else {
			args[i] = widen(arg, t)
		}
	}
	return args[0], args[1], nil
}

// relabel gives the bytes of its operand another type.
type relabel struct{}

// asBytes returns the bytes of a string as they are, while a cast would read escapes.
func asBytes(e *Expr) *Expr { return build(bytesType, relabel{}, "encode("+e.text+")", e) }

func (relabel) eval(f *Frame, e *Expr, rows vector.Mask) *vector.Vector {
	v := f.view(*f.eval(e.args[0], rows))
	v.Type = e.Type
	return v
}

// byLength makes a comparison take intervals of one length, such as 1 month and 30 days, as equal.
func byLength(compare func(args []*Expr) (*Expr, error)) builder {
	return func(_ string, args []*Expr) (*Expr, error) {
		args, err := normalizeIntervals(args)
		if err != nil {
			return nil, err
		}
		return compare(args)
	}
}

// normalizeIntervals normalizes the operands of a comparison, if one is an interval. It reads the strings among them as intervals.
func normalizeIntervals(args []*Expr) ([]*Expr, error) {
	if !slices.ContainsFunc(args, func(e *Expr) bool { return e.Type == intervalType }) {
		return args, nil
	}
	normalize := rowwise(func(args []value.Value, buffer []byte) (outcome, error) {
		return outcomeOf(args[0].Span().Normalized().Value(buffer), nil)
	})
	args = slices.Clone(args)
	for i, arg := range args {
		if arg.Type == intervalType || arg.Type == stringType {
			arg, err := coerce(arg, intervalType)
			if err != nil {
				return nil, err
			}
			args[i] = build(intervalType, normalize, "normalized("+arg.text+")", arg)
		}
	}
	return args, nil
}

// identity is IS NOT DISTINCT FROM, or IS DISTINCT FROM, of two operands of one type.
type identity struct {
	asValue
	not bool
}

func notDistinct(_ string, args []*Expr) (*Expr, error) {
	a, b := args[0], args[1]
	if _, ok := a.Constant(); ok && !b.isNull() {
		a, b = b, a
	}
	if b.isNull() {
		return testNull(Typed(a), false), nil
	}
	if _, bare := a.Position(); bare && allConstant([]*Expr{b}) {
		// In this form, the test can skip leaves and bound keys.
		same, err := comparison(equal)("=", []*Expr{a, b})
		if err != nil {
			return nil, err
		}
		return join(false, same, testNull(a, true)), nil
	}
	a, b, err := Comparable(a, b)
	if err != nil {
		return nil, err
	}
	return identity{}.of(a, b), nil
}

func (op identity) of(args ...*Expr) *Expr {
	if op.not {
		return build(boolType, op, infixText("IS DISTINCT FROM", args...), args...)
	}
	return build(boolType, op, infixText("IS NOT DISTINCT FROM", args...), args...)
}

func (op identity) negate(e *Expr) *Expr { return identity{not: !op.not}.of(e.args...) }

func (op identity) test(f *Frame, e *Expr, rows, _ vector.Mask) {
	a, b := f.eval(e.args[0], rows), f.eval(e.args[1], rows)
	same := f.Mask(a.Nulls)
	kernel.And(same, b.Nulls)
	for i := range f.Without(rows, f.either(a.Nulls, b.Nulls)).All() {
		if value.Compare(a.Value(i), b.Value(i)) == 0 {
			same.Set(i)
		}
	}
	if op.not {
		kernel.AndNot(rows, same)
	} else {
		kernel.And(rows, same)
	}
}
