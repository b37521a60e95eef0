package expr

import (
	"errors"
	"math"
	"math/bits"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
)

var numberFunctions = []function{
	{"abs(x)", "", "as `x`", "The absolute value.", nameless(abs)},
	{"sign(x)", "", "int64", "-1, 0 or 1.", sign},
	{"round(x [, places])", "", "as `x`", "`x` rounded, with halves away from zero; negative places round to tens, hundreds and so on.",
		nameless(round)},
	{"trunc(x [, places])", "", "as `x`", "`x` rounded toward zero.", truncate},
	{"floor(x)", "", "decimal or float64", "The greatest whole number that is not above `x`.", whole(math.Floor, floorDivide, floorWide)},
	{"ceil(x)", "ceiling", "decimal or float64", "The least whole number that is not below `x`.",
		whole(math.Ceil, func(x, unit int64) int64 { return -floorDivide(-x, unit) }, ceilWide)},
	{"even(x)", "", "float64", "`x` rounded away from zero to an even number.",
		ofFloat(func(x float64) float64 { return math.Copysign(2*math.Ceil(math.Ceil(math.Abs(x))/2), x) })},
	{"mod(x, y)", "", "their widest", "`x % y`.", nameless(modulo)},
	{"gcd(m, n)", "greatest_common_divisor", "int64", "The greatest common divisor.", failing(ofInts(gcd))},
	{"lcm(m, n)", "least_common_multiple", "int64", "The least common multiple.", failing(ofInts(lcm))},
	{"factorial(n)", "", "int64", "The product of 1 to `n`, which is at most 20.", failing(call(intType, unary(factorial), intType))},
	{"xor(m, n)", "", "int64", "The bits that just one of the two has.", bitwise('^').build},
	{"bit_count(n)", "", "int64", "The number of bits that are set.",
		call(intType, unary(func(x int64) (int64, bool) { return int64(bits.OnesCount64(uint64(x))), true }), intType)},
	{"pow(x, y)", "power", "float64", "`x` to the power of `y`, as `x ** y`.", power},
	{"sqrt(x)", "", "float64", "The square root, or NaN if `x` is negative.", ofFloat(math.Sqrt)},
	{"cbrt(x)", "", "float64", "The cube root.", ofFloat(math.Cbrt)},
	{"exp(x)", "", "float64", "e to the power of `x`.", ofFloat(math.Exp)},
	{"ln(x)", "", "float64", "The natural logarithm.", ofFloat(ln)},
	{"log(x [, y])", "", "float64", "The logarithm of `x` to base 10, or that of `y` to base `x`.", logarithm},
	{"log10(x)", "", "float64", "The logarithm to base 10.", ofFloat(log10)},
	{"log2(x)", "", "float64", "The logarithm to base 2.", ofFloat(log2)},
	{"gamma(x)", "", "float64", "The gamma function.", ofFloat(math.Gamma)},
	{"lgamma(x)", "", "float64", "The natural logarithm of the gamma function.",
		ofFloat(func(x float64) float64 { y, _ := math.Lgamma(x); return y })},
	{"pi()", "", "float64", "The number π.", func(string, []*Expr) (*Expr, error) { return Const(value.OfFloat(math.Pi)), nil }},
	{"degrees(x)", "", "float64", "Radians as degrees.", ofFloat(func(x float64) float64 { return x * (180 / math.Pi) })},
	{"radians(x)", "", "float64", "Degrees as radians.", ofFloat(func(x float64) float64 { return x * (math.Pi / 180) })},
	{"sin(x)", "", "float64", "The sine of an angle in radians.", ofFloat(math.Sin)},
	{"cos(x)", "", "float64", "The cosine.", ofFloat(math.Cos)},
	{"tan(x)", "", "float64", "The tangent.", ofFloat(math.Tan)},
	{"cot(x)", "", "float64", "The cotangent.", ofFloat(func(x float64) float64 { return 1 / math.Tan(x) })},
	{"asin(x)", "", "float64", "The inverse sine.", ofFloat(math.Asin)},
	{"acos(x)", "", "float64", "The inverse cosine.", ofFloat(math.Acos)},
	{"atan(x)", "", "float64", "The inverse tangent.", ofFloat(math.Atan)},
	{"atan2(y, x)", "", "float64", "The angle of the point (`x`, `y`).", ofFloats(math.Atan2)},
	{"sinh(x)", "", "float64", "The hyperbolic sine.", ofFloat(math.Sinh)},
	{"cosh(x)", "", "float64", "The hyperbolic cosine.", ofFloat(math.Cosh)},
	{"tanh(x)", "", "float64", "The hyperbolic tangent.", ofFloat(math.Tanh)},
	{"asinh(x)", "", "float64", "The inverse hyperbolic sine.", ofFloat(math.Asinh)},
	{"acosh(x)", "", "float64", "The inverse hyperbolic cosine.", ofFloat(math.Acosh)},
	{"atanh(x)", "", "float64", "The inverse hyperbolic tangent.", ofFloat(math.Atanh)},
	{"isnan(x)", "", "bool", "Whether `x` is NaN.", testFloat(math.IsNaN)},
	{"isinf(x)", "", "bool", "Whether `x` is infinite.", testFloat(func(x float64) bool { return math.IsInf(x, 0) })},
	{"isfinite(x)", "", "bool", "Whether `x` is neither infinite nor NaN.",
		testFloat(func(x float64) bool { return math.Abs(x) <= math.MaxFloat64 })},
	{"random()", "", "float64", "A number from 0 up to but not including 1, anew for each row and call.", volatile(floatType, randomFloat)},
}

func ofFloat(f func(float64) float64) builder {
	return call(floatType, unary(func(x int64) (int64, bool) { return floatBits(f(floatOf(x))), true }), floatType)
}

func ofFloats(f func(x, y float64) float64) builder {
	op := pairwise(func(x, y int64) (int64, error) { return floatBits(f(floatOf(x), floatOf(y))), nil })
	return call(floatType, op, floatType, floatType)
}

func testFloat(test func(float64) bool) builder {
	return call(boolType, unary(func(x int64) (int64, bool) { return int64(kernel.Bit(test(floatOf(x)))), true }), floatType)
}

var power = ofFloats(math.Pow)

// ln is right for subnormal numbers too, unlike math.Log on amd64.
func ln(x float64) float64 {
	if 0 < x && x < 0x1p-1022 {
		return math.Log(x*0x1p64) - 64*math.Ln2
	}
	return math.Log(x)
}

// log2 keeps its precision near 1, unlike math.Log2.
func log2(x float64) float64 {
	if 1 < x && x < 2 {
		return math.Log(x) / math.Ln2
	}
	return math.Log2(x)
}

// log10 is exact for the powers of ten, unlike math.Log10, so that floor(log10(1000)) is 3.
func log10(x float64) float64 {
	y := ln(x) / math.Ln10
	if exponent := math.Round(y); math.Abs(y-exponent) < 1e-12 && math.Pow10(int(exponent)) == x {
		return exponent
	}
	return y
}

func logarithm(name string, args []*Expr) (*Expr, error) {
	if len(args) == 1 {
		return ofFloat(log10)(name, args)
	}
	return ofFloats(func(base, x float64) float64 { return log10(x) / log10(base) })(name, args)
}

func sign(name string, args []*Expr) (*Expr, error) {
	op := unary(func(x int64) (int64, bool) {
		return int64(kernel.Bit(floatOf(x) > 0)) - int64(kernel.Bit(floatOf(x) < 0)), true
	})
	return call(intType, op, floatType)(name, args)
}

// whole builds floor or ceil from what it does to a float, and how it divides an unscaled decimal by a power of ten.
func whole(onFloat func(float64) float64, divide func(x, unit int64) int64, divideWide division) builder {
	return func(name string, args []*Expr) (*Expr, error) {
		t := args[0].Type
		if isWide(t) {
			return toPlaces(callText(name, args), args[0], value.OfInt(0), divideWide), nil
		}
		if t.Kind != value.Decimal {
			return ofFloat(onFloat)(name, args)
		}
		op := unary(func(x int64) (int64, bool) { return divide(x, value.Pow10[t.Scale]), true })
		return call(value.Type{Kind: value.Decimal}, op, t)(name, args)
	}
}

func truncate(name string, args []*Expr) (*Expr, error) {
	operand, from, err := numbers(name, args[0])
	if err != nil {
		return nil, err
	}
	places, t := Const(value.OfInt(0)), from
	if len(args) == 2 {
		if places, err = expect(name, args[1], intType); err != nil {
			return nil, err
		}
	}
	if n, ok := places.Constant(); ok && isWide(t) {
		return toPlaces(callText(name, append(operand, places)), operand[0], n, cutWide), nil
	} else if ok {
		t.Scale = uint8(min(max(n.Int, 0), int64(t.Scale)))
	} else if t.Kind.IsDecimal() {
		return nil, errors.New("trunc of a decimal needs a constant number of places, which sets the result's scale")
	}
	op := pairwise(func(x, places int64) (int64, error) { return truncateTo(from, x, min(max(places, -1000), 1000)), nil })
	return call(t, op, from, intType)(name, append(operand, places))
}

// truncateTo rounds toward zero. A decimal comes out with no more places than asked for.
func truncateTo(t value.Type, x, places int64) int64 {
	switch dropped := int64(t.Scale) - places; {
	case t == floatType:
		unit := math.Pow10(int(max(places, -places)))
		cut := math.Trunc(floatOf(x)*unit) / unit
		if places < 0 {
			cut = math.Trunc(floatOf(x)/unit) * unit
		}
		if math.IsInf(cut, 0) || math.IsNaN(cut) {
			return x
		}
		return floatBits(cut)
	case dropped <= 0:
		return x
	case dropped > value.DecimalDigits:
		return 0
	default:
		return x / value.Pow10[dropped] * value.Pow10[max(-places, 0)]
	}
}
