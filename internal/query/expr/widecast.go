package expr

import (
	"fmt"
	"math"
	"math/big"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/valueset"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// castWide casts between a wide decimal and another number or a bool, but not to a float.
func castWide(e *Expr, t value.Type) *Expr {
	from, text := e.Type, castText(e, t)
	switch {
	case from == floatType:
		return fallible(build(t, rowwise(func(args []value.Value, _ []byte) (outcome, error) {
			if scaled := math.Round(args[0].Float() * math.Pow10(int(t.Scale))); math.Abs(scaled) < 1e38 {
				unscaled, _ := big.NewFloat(scaled).Int(nil)
				v, _ := value.OfUnscaled(unscaled, t.Scale)
				return outcomeOf(v, nil)
			}
			return outcome{}, errOverflow
		}), text, e))
	case t == boolType:
		return build(t, wideUnary(func(x kernel.Int128) (kernel.Int128, bool) {
			return kernel.Int128{Low: kernel.Bit(x != kernel.Int128{})}, true
		}), text, e)
	case isWide(t) && from.Scale <= t.Scale:
		return scaleUp(e, t)
	}
	least, greatest := valueset.Limits(t.Kind)
	dropped := max(int(from.Scale)-int(t.Scale), 0)
	return buildCompact(t, wideUnary(func(x kernel.Int128) (_ kernel.Int128, fits bool) {
		if n, short := x.Int64(); short && 0 < dropped && dropped <= value.DecimalDigits {
			n = roundDivide(n, value.Pow10[dropped])
			return kernel.Wide(n), isWide(t) || least <= n && n <= greatest
		}
		x, fits = roundWide(x, dropped).CheckedMultiply(kernel.Pow10[max(t.Scale, from.Scale)-from.Scale])
		n, short := x.Int64()
		return x, isWide(t) || fits && short && least <= n && n <= greatest
	}), !isWide(t), text, e)
}

// upscaling adds zeros to the unscaled number of its operand, to give it the scale of a wide result.
type upscaling struct {
	digits uint8
	// saturates says that a result that does not fit is ±10^38, which still compares correctly with those that do. Otherwise it is an error.
	saturates bool
}

// scaleUp casts an integral number or a wide decimal to a wide decimal of no lesser scale.
func scaleUp(e *Expr, t value.Type) *Expr {
	if e.Type == t {
		return e
	}
	digits := t.Scale - e.Type.Scale
	mayFail := digits > 0 && (isWide(e.Type) || digits > value.WideDigits-int64Digits)
	return buildCompact(t, upscaling{digits: digits}, mayFail, castText(e, t), e)
}

// int64Digits is the most digits that an int64 has.
const int64Digits = 19

// widenWide is widen for a wide decimal t.
func widenWide(e *Expr, t value.Type) *Expr {
	return buildCompact(t, upscaling{t.Scale - e.Type.Scale, true}, false, fmt.Sprintf("widen(%s AS %s)", e, t), e)
}

func (op upscaling) apply(x kernel.Int128) (kernel.Int128, bool) {
	if product, fits := x.CheckedMultiply(kernel.Pow10[op.digits]); fits && product.HasDigits(value.WideDigits) {
		return product, true
	}
	return withSign(kernel.Pow10[value.WideDigits], x), op.saturates
}

func (op upscaling) eval(f *Frame, e *Expr, rows vector.Mask) *vector.Vector {
	v := f.compact(e.args[0], rows)
	if op.digits == 0 {
		return v
	}
	if !isWide(v.Type) && op.digits <= value.DecimalDigits {
		if result, size := f.scale(v, value.Pow10[op.digits]); size < 63 {
			return result
		}
	}
	return wideUnary(op.apply).eval(f, e, rows)
}

// unscaledMembers returns the values of an integral type that are in a set of the wide type t, once they have so many more places.
func unscaledMembers(set valueset.Set, of, t value.Type, digits uint8) valueset.Set {
	return set.Preimage(of, func(n int64) value.Value {
		x, _ := upscaling{digits, true}.apply(kernel.Wide(n))
		return wideValue(t, x)
	})
}

// wideFloats returns the floats that are nearest to a compact form with a scale.
func (f *Frame) wideFloats(v *vector.Vector, scale uint8, rows vector.Mask) *vector.Vector {
	result := f.numbers(floatType, v.Nulls)
	clear(result.Floats)
	for row := range f.Without(rows, v.Nulls).All() {
		x := unscaledAt(v, row)
		if n, fits := x.Int64(); fits && scale <= value.DecimalDigits {
			result.Floats[row] = unscale(n, value.Pow10[scale])
		} else {
			result.Floats[row] = wideValue(wideType(scale), x).WideFloat()
		}
	}
	return result
}

// withWidePrecision is WithPrecision for a wide decimal.
func withWidePrecision(e *Expr, digits int, text string) *Expr {
	return buildCompact(e.Type, wideUnary(func(x kernel.Int128) (kernel.Int128, bool) { return x, x.HasDigits(digits) }), true, text, e)
}
