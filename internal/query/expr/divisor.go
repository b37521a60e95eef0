package expr

import (
	"math/bits"

	"github.com/kivi-engine/kivi/internal/base/vector"
)

// divisor divides by a positive constant with a multiplication: see "Division by Invariant Integers using Multiplication" by Granlund and
// Montgomery.
type divisor struct {
	value int64
	// inverse is 2^(63+shift) / value, rounded up.
	inverse uint64
	shift   uint8
}

func divisorOf(d int64) divisor {
	shift := bits.Len64(uint64(d - 1))
	inverse, rest := bits.Div64(1<<shift>>1, 1<<63<<shift, uint64(d))
	return divisor{d, inverse + min(rest, 1), uint8(shift)}
}

// floor returns the quotient rounded down, and a remainder that is not negative.
func (d divisor) floor(x int64) (quotient, rest int64) {
	sign := x >> 63
	high, _ := bits.Mul64(d.inverse, uint64(x^sign)<<1)
	quotient = int64(high>>(d.shift&63)) ^ sign
	return quotient, x - quotient*d.value
}

// byConstant is // or % of an integral operand and a positive constant.
type byConstant struct {
	divisor
	remainder bool
}

// divideByConstant returns nil unless the second argument is a positive constant, and both are of one integral type.
func divideByConstant(name string, args []*Expr) *Expr {
	d, _ := args[1].Constant()
	if t := args[0].Type; d.Int <= 0 || t != args[1].Type || !t.Kind.Integral() {
		return nil
	}
	return build(args[0].Type, byConstant{divisorOf(d.Int), name == "%"}, infixText(name, args...), args...)
}

func (op byConstant) eval(f *Frame, e *Expr, rows vector.Mask) *vector.Vector {
	v := f.Plain(f.eval(e.args[0], rows))
	result := f.numbers(e.Type, v.Nulls)
	dst, d := result.Ints, op.divisor
	for i, x := range v.Ints[:len(dst)] {
		quotient, rest := d.floor(x)
		// SQL rounds toward zero.
		if back := x & -rest >> 63; op.remainder {
			dst[i] = rest - d.value&back
		} else {
			dst[i] = quotient - back
		}
	}
	return result
}
