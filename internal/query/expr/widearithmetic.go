package expr

import (
	"fmt"
	"math/big"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// wideArithmetic is + - or * with a wide result, of operands whose scales have been aligned as the operator needs.
type wideArithmetic kernel.Op

// calculateWide builds + - or * of two numbers that are not floats, with the result t.
func calculateWide(op kernel.Op, t value.Type, a, b *Expr) (*Expr, error) {
	text := infixText(arithmeticNames[op], a, b)
	if op != kernel.Multiply {
		a, b = scaleUp(a, t), scaleUp(b, t)
	} else if t.Scale = a.Type.Scale + b.Type.Scale; t.Scale > value.WideDigits {
		return nil, fmt.Errorf("%.60s * %.60s needs %d digits after the point, and a decimal has at most %d; CAST one to DOUBLE",
			a, b, t.Scale, value.WideDigits)
	}
	return buildCompact(t, wideArithmetic(op), true, text, a, b), nil
}

func (op wideArithmetic) eval(f *Frame, e *Expr, rows vector.Mask) *vector.Vector {
	a, b := f.compact(e.args[0], rows), f.compact(e.args[1], rows)
	if !isWide(a.Type) && !isWide(b.Type) {
		if result, size := f.calculate(kernel.Op(op), intType, a, b); size < 63 {
			return result
		}
	}
	return f.computeCompact(e.Type, rows, f.either(a.Nulls, b.Nulls), func(row int) (x kernel.Int128, fits bool) {
		switch x = unscaledAt(a, row); kernel.Op(op) {
		case kernel.Add:
			x, fits = x.CheckedAdd(unscaledAt(b, row))
		case kernel.Subtract:
			x, fits = x.CheckedAdd(unscaledAt(b, row).Negate())
		default:
			x, fits = x.CheckedMultiply(unscaledAt(b, row))
		}
		if fits = fits && x.HasDigits(value.WideDigits); !fits {
			f.fail(fmt.Errorf("overflow in %.200s: %s %s %s does not fit the type %s", e,
				operandAt(e.args[0], a, row), arithmeticNames[op], operandAt(e.args[1], b, row), e.Type))
		}
		return x, fits
	})
}

// wideModulo is % of two wide decimals of one scale.
type wideModulo struct{}

func (wideModulo) eval(f *Frame, e *Expr, rows vector.Mask) *vector.Vector {
	a, b := f.compact(e.args[0], rows), f.compact(e.args[1], rows)
	return f.computeCompact(e.Type, rows, f.either(a.Nulls, b.Nulls), func(row int) (kernel.Int128, bool) {
		x, y := unscaledAt(a, row), unscaledAt(b, row)
		switch divisor := y.Abs(); {
		case divisor == kernel.Int128{}:
			f.fail(fmt.Errorf("division by zero in %.200s", e))
			return x, false
		case divisor.High == 0:
			_, rest := x.Abs().Divide(divisor.Low)
			return withSign(kernel.Int128{Low: rest}, x), true
		}
		rest, _ := value.OfUnscaled(new(big.Int).Rem(wideValue(e.Type, x).Unscaled(), wideValue(e.Type, y).Unscaled()), 0)
		return kernel.FromSortable(rest.Data), true
	})
}

// withSign gives a magnitude the sign of x.
func withSign(magnitude, x kernel.Int128) kernel.Int128 {
	if x.High < 0 {
		return magnitude.Negate()
	}
	return magnitude
}

// wideUnary maps an unscaled number to another, where either type is a wide decimal. It reports false if the result does not fit its type.
type wideUnary func(x kernel.Int128) (kernel.Int128, bool)

func (op wideUnary) eval(f *Frame, e *Expr, rows vector.Mask) *vector.Vector {
	v := f.compact(e.args[0], rows)
	return f.computeCompact(e.Type, rows, v.Nulls, func(row int) (kernel.Int128, bool) {
		x, fits := op(unscaledAt(v, row))
		if !fits {
			f.failToFit(e, operandAt(e.args[0], v, row))
		}
		return x, fits
	})
}

// changeWideSign builds abs, or negation.
func changeWideSign(name string, arg *Expr, change func(kernel.Int128) kernel.Int128) *Expr {
	op := wideUnary(func(x kernel.Int128) (kernel.Int128, bool) { return change(x), true })
	return buildCompact(arg.Type, op, false, callText(name, []*Expr{arg}), arg)
}

// A division drops some digits from the end of a number.
type division func(x kernel.Int128, digits int) kernel.Int128

// cutWide rounds toward zero.
func cutWide(x kernel.Int128, digits int) kernel.Int128 {
	if n, fits := x.Int64(); fits && digits <= value.DecimalDigits {
		return kernel.Wide(n / value.Pow10[digits])
	}
	size := x.Abs()
	for digits = min(digits, value.WideDigits+1); digits > 0; digits -= value.DecimalDigits {
		size, _ = size.Divide(uint64(value.Pow10[min(digits, value.DecimalDigits)]))
	}
	return withSign(size, x)
}

// roundWide rounds half away from zero.
func roundWide(x kernel.Int128, digits int) kernel.Int128 {
	if digits == 0 {
		return x
	}
	return cutWide(cutWide(x, digits-1).Add(withSign(kernel.Wide(5), x)), 1)
}

// floorWide rounds down. It drops no more digits than a wide decimal has.
func floorWide(x kernel.Int128, digits int) kernel.Int128 {
	cut := cutWide(x, digits)
	if back, _ := cut.CheckedMultiply(kernel.Pow10[digits]); x.Less(back) {
		return cut.Add(kernel.Wide(-1))
	}
	return cut
}

func ceilWide(x kernel.Int128, digits int) kernel.Int128 {
	return floorWide(x.Negate(), digits).Negate()
}

// toPlaces builds round, trunc, floor or ceil of a wide decimal. The result has no more places than asked for.
func toPlaces(text string, arg *Expr, places value.Value, divide division) *Expr {
	if places.IsNull() {
		return constantOf(arg.Type, places)
	}
	n := int(min(max(places.Int, -2*value.WideDigits), int64(arg.Type.Scale)))
	dropped, unit := int(arg.Type.Scale)-n, kernel.Pow10[min(max(-n, 0), value.WideDigits)]
	return buildCompact(wideType(uint8(max(n, 0))), wideUnary(func(x kernel.Int128) (kernel.Int128, bool) {
		x, fits := divide(x, dropped).CheckedMultiply(unit)
		return x, fits && x.HasDigits(value.WideDigits)
	}), true, text, arg)
}
