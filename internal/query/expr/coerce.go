package expr

import (
	"fmt"
	"math"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
)

func numeric(t value.Type) bool {
	return t.Kind == value.Int64 || t.Kind.IsDecimal() || t.Kind == value.Float64
}

func temporal(t value.Type) bool { return t.Kind == value.Date || t.Kind == value.Timestamp }

// adapts reports whether e is a bare NULL or a string constant, which take the type of their neighbours.
func (e *Expr) adapts() bool {
	_, ok := e.Constant()
	return ok && (e.Type.Kind == value.Null || e.Type.Kind == value.String)
}

// families lists the kinds that can be mixed. Within a family, each kind holds the values of those before it.
var families = [][]value.Kind{
	{value.Bool, value.Int64, value.Decimal, value.WideDecimal, value.Float64},
	{value.Date, value.Timestamp},
	{value.String, value.Bytes},
	{value.Interval},
}

// wider returns the type that holds both a and b.
func wider(a, b value.Type) (value.Type, bool) {
	for _, family := range families {
		if i, j := slices.Index(family, a.Kind), slices.Index(family, b.Kind); i >= 0 && j >= 0 {
			t := value.Type{Kind: family[max(i, j)]}
			if t.Kind.IsDecimal() {
				t.Scale = max(a.Scale, b.Scale)
			}
			return t, true
		}
	}
	return a, false
}

// reconcile returns the type that holds all of args, and args with the bare NULLs and string constants converted to that type.
func reconcile(args ...*Expr) ([]*Expr, value.Type, error) {
	var t value.Type
	var first *Expr
	fallback := intType
	for _, arg := range args {
		ok := true
		switch {
		case arg.adapts():
			if arg.Type == stringType {
				fallback = stringType
			}
		case first == nil:
			first, t = arg, arg.Type
		default:
			t, ok = wider(t, arg.Type)
		}
		if !ok {
			return nil, t, fmt.Errorf("%.60s (%s) and %.60s (%s) have types that don't mix; use CAST", first, first.Type, arg, arg.Type)
		}
	}
	if first == nil {
		t = fallback
	}
	args = slices.Clone(args)
	for i, arg := range args {
		if arg.adapts() {
			var err error
			if args[i], err = coerce(arg, t); err != nil {
				return nil, t, err
			}
		}
	}
	return args, t, nil
}

// unify casts all of args to the type that holds them.
func unify(args ...*Expr) ([]*Expr, value.Type, error) {
	args, t, err := reconcile(args...)
	for i := 0; i < len(args) && err == nil; i++ {
		args[i], err = Cast(args[i], t)
	}
	return args, t, err
}

// coerce is like Cast, but a string constant that is not a valid t is an error now, not when the query runs.
func coerce(e *Expr, t value.Type) (*Expr, error) {
	if v, ok := e.Constant(); ok && v.Kind == value.String && t != stringType {
		v, err := fromText(string(v.Data), t)
		return Const(v), err
	}
	return Cast(e, t)
}

// Typed gives a bare NULL the type int64, and returns anything else as it is.
func Typed(e *Expr) *Expr {
	if e.Type.Kind == value.Null {
		return constantOf(intType, value.Value{})
	}
	return e
}

// widen brings e to a wider type for a comparison. It never fails.
func widen(e *Expr, t value.Type) *Expr {
	switch {
	case e.Type != t && isWide(t):
		return widenWide(e, t)
	case e.Type == t || t.Kind.Variable():
		return e
	case t.Kind == value.Float64:
		return toFloat(e)
	}
	convert := widening(e.Type, t)
	op := unary(func(x int64) (int64, bool) { return convert(x), true })
	return build(t, op, fmt.Sprintf("widen(%s AS %s)", e, t), e)
}

// widening converts integral values to a wider type. A value that does not fit saturates at the least or greatest int64, and so still
// compares correctly with those that do.
func widening(from, to value.Type) func(int64) int64 {
	if to.Kind == value.Float64 {
		return func(x int64) int64 { return floatBits(unscale(x, value.Pow10[from.Scale])) }
	}
	factor := wideningFactor(from, to)
	return func(x int64) int64 {
		if product, fits := kernel.Product(x, factor).Int64(); fits {
			return product
		}
		return math.MaxInt64 ^ x>>63
	}
}

func wideningFactor(from, to value.Type) int64 {
	if to.Kind == value.Timestamp {
		return value.MicrosPerDay
	}
	return value.Pow10[to.Scale-from.Scale]
}

func floatBits(x float64) int64 { return int64(math.Float64bits(x)) }

func floatOf(bits int64) float64 { return math.Float64frombits(uint64(bits)) }
