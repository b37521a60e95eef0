package expr

import (
	"fmt"
	"math"
	"math/bits"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// Cast returns e converted to type t.
func Cast(e *Expr, t value.Type) (*Expr, error) {
	if e.Type == t {
		return e, nil
	}
	from, text := e.Type, castText(e, t)
	_, related := wider(from, t)
	switch {
	case e.isNull():
		return constantOf(t, value.Value{}), nil
	case t.Kind == value.String:
		return build(t, rowwise(func(args []value.Value, buffer []byte) (outcome, error) {
			return stringOf(appendText(buffer, &args[0])), nil
		}), text, e), nil
	case from.Kind == value.String:
		return fallible(build(t, rowwise(func(args []value.Value, _ []byte) (outcome, error) {
			return outcomeOf(fromText(string(args[0].Data), t))
		}), text, e)), nil
	case !related:
		return nil, fmt.Errorf("%.60s is of type %s, which can't be cast to %s", e, from, t)
	case t.Kind == value.Float64:
		return toFloat(e), nil
	case isWide(from) || isWide(t):
		return castWide(e, t), nil
	}
	if narrow := narrowing(from, t); narrow != nil {
		return fallible(build(t, narrow, text, e)), nil
	}
	factor := Const(value.OfInt(wideningFactor(from, t)))
	return fallible(build(t, arithmetic(kernel.Multiply), text, e, factor)), nil
}

func castText(e *Expr, t value.Type) string { return "CAST(" + e.text + " AS " + t.String() + ")" }

// narrowing returns the conversion to a narrower integral type, or nil if to is wider than from.
func narrowing(from, to value.Type) unary {
	switch {
	case from.Kind == value.Float64 && to.Kind == value.Bool:
		return func(x int64) (int64, bool) { return int64(kernel.Bit(floatOf(x) != 0)), true }
	case to.Kind == value.Bool:
		return func(x int64) (int64, bool) { return int64(kernel.Bit(x != 0)), true }
	case from.Kind == value.Float64 && to.Kind == value.Int64:
		return func(x int64) (int64, bool) {
			whole := math.RoundToEven(floatOf(x))
			return int64(whole), whole >= -1<<63 && whole < 1<<63
		}
	case from.Kind == value.Float64:
		return func(x int64) (int64, bool) {
			unscaled := math.Round(floatOf(x) * float64(value.Pow10[to.Scale]))
			return int64(unscaled), math.Abs(unscaled) < value.MaxDecimal+1
		}
	case to.Kind == value.Date:
		return func(x int64) (int64, bool) { return floorDivide(x, value.MicrosPerDay), true }
	case from.Scale > to.Scale:
		return rounding(from.Scale - to.Scale)
	}
	return nil
}

// withPrecision returns e, a decimal, with a check that fails in the rows where it has more than the given digits.
func withPrecision(e *Expr, digits int) *Expr {
	text := fmt.Sprintf("CAST(%s AS decimal(%d,%d))", e, digits, e.Type.Scale)
	switch {
	case isWide(e.Type) && digits < value.WideDigits:
		return withWidePrecision(e, digits, text)
	case digits >= value.DecimalDigits:
		return e
	}
	limit := value.Pow10[digits]
	check := unary(func(x int64) (int64, bool) { return x, -limit < x && x < limit })
	return fallible(build(e.Type, check, text, e))
}

// floating converts an integral operand or a wide decimal to a float.
type floating struct{}

func toFloat(e *Expr) *Expr {
	if e.Type == floatType {
		return e
	}
	return build(floatType, floating{}, castText(e, floatType), e)
}

func (floating) eval(f *Frame, e *Expr, rows vector.Mask) *vector.Vector {
	v, scale := f.compact(e.args[0], rows), e.args[0].Type.Scale
	if isWide(v.Type) || scale > value.DecimalDigits {
		return f.wideFloats(v, scale, rows)
	}
	if v.Packed && (scale == 0 || -exactFloats <= v.Base && v.Base <= exactFloats-math.MaxUint32) {
		// The same codes stand for the floats.
		scaled := *v
		scaled.Type, scaled.Exponent = floatType, scale
		return &scaled
	}
	v = f.Plain(v)
	result, unit := f.numbers(floatType, v.Nulls), value.Pow10[scale]
	for i := range result.Floats {
		result.Floats[i] = unscale(v.Ints[i], unit)
	}
	return result
}

// exactFloats is the magnitude up to which a float holds every integer.
const exactFloats = 1 << 53

// unscale returns the float that is nearest to x / unit, a power of ten.
func unscale(x, unit int64) float64 {
	if unit == 1 || -exactFloats <= x && x <= exactFloats || x == math.MinInt64 {
		return float64(x) / float64(unit)
	}
	// Converting x to a float first would round twice. The quotient has at least 63 bits, and its last is a sticky bit.
	size := uint64(max(x, -x))
	up, down := bits.LeadingZeros64(size)-1, bits.LeadingZeros64(uint64(unit))
	quotient, rest := bits.Div64(size<<up, 0, uint64(unit)<<down)
	return math.Copysign(math.Ldexp(float64(quotient|min(rest, 1)), down-up-64), float64(x))
}
