package expr

import (
	"fmt"
	"math/bits"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// aligned builds + - or % of two numbers. It uses op if both can be cast to the result's type, and otherwise a rescaling.
func aligned(name string, op operator, args []*Expr) (*Expr, error) {
	cast, t, err := unify(args...)
	if err != nil {
		return nil, err
	}
	for i, arg := range args {
		if _, folded := cast[i].Constant(); t.Kind == value.Decimal && arg.Type != t && !folded {
			op, cast = rescaling(name), args
			break
		}
	}
	return fallible(build(t, op, infixText(name, cast...), cast...)), nil
}

// rescaling is + - or % of a decimal and a number of another type. It brings them
// to one scale in 128 bits, since the result may fit where an operand would not.
type rescaling string

func (op rescaling) eval(f *Frame, e *Expr, rows vector.Mask) *vector.Vector {
	a, b := f.eval(e.args[0], rows), f.eval(e.args[1], rows)
	factorA, factorB := wideningFactor(a.Type, e.Type), wideningFactor(b.Type, e.Type)
	if op == "-" {
		factorB = -factorB
	}
	if op != "%" {
		x, sizeX := f.scale(a, factorA)
		y, sizeY := f.scale(b, factorB)
		if sum, size := f.calculate(kernel.Add, e.Type, x, y); max(sizeX, sizeY, size) < bits.Len64(value.MaxDecimal) {
			return sum
		}
	}
	a, b = f.Plain(a), f.Plain(b)
	result, modulo := f.numbers(e.Type, f.either(a.Nulls, b.Nulls)), op == "%"
	clear(result.Ints)
	for i := range f.Without(rows, result.Nulls).All() {
		x, y := kernel.Product(a.Ints[i], factorA), kernel.Product(b.Ints[i], factorB)
		switch {
		case !modulo:
			x = x.Add(y)
		case b.Ints[i] == 0:
			f.fail(fmt.Errorf("division by zero in %.200s", e))
			return result
		default:
			x = wideRemainder(a.Ints[i], factorA, y)
		}
		n, fits := x.Int64()
		if result.Ints[i] = n; !fits || n < -value.MaxDecimal || n > value.MaxDecimal {
			f.fail(fmt.Errorf("overflow in %.200s: %s %s %s does not fit the type %s", e, a.Value(i), op, b.Value(i), e.Type))
			break
		}
	}
	return result
}

// scale is calculate for a product with a constant. The size is 0 if the numbers stay as they are.
func (f *Frame) scale(v *vector.Vector, factor int64) (_ *vector.Vector, size int) {
	if factor == 1 {
		return v, 0
	}
	return f.calculate(kernel.Multiply, intType, v, f.view(vector.Repeat(intType, value.OfInt(factor), f.Len)))
}

// wideRemainder returns (x × factor) % y. The factor is 1 if y is wider than an int64.
func wideRemainder(x, factor int64, y kernel.Int128) kernel.Int128 {
	divisor, fits := y.Int64()
	if !fits {
		return kernel.Wide(x)
	}
	high, low := bits.Mul64(uint64(max(x, -x)), uint64(factor))
	return kernel.Product(int64(bits.Rem64(high, low, uint64(max(divisor, -divisor)))), x>>63|1)
}
