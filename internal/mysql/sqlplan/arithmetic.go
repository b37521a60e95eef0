//go:build gms_pure_go

package sqlplan

import (
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// DivisionScale is the places that a quotient shows beyond those of its dividend: the default of div_precision_increment.
const DivisionScale = 4

func (b *binder) arithmetic(op string, x, y term) term {
	switch op {
	case ast.BitAndStr, ast.BitOrStr, ast.BitXorStr, ast.ShiftLeftStr, ast.ShiftRightStr:
		return b.bitwise(op, x, y)
	}
	x, y = b.toNumber(x), b.toNumber(y)
	switch exact := x.t.Kind.Exact() && y.t.Kind.Exact(); {
	case op == ast.IntDivStr:
		return b.divideWhole(x, y)
	case !exact && (op == ast.DivStr || op == ast.ModStr):
		return double(b.apply(op, b.toDouble(x), b.unlessZero(b.toDouble(y))))
	case !exact:
		return double(b.apply(op, b.toDouble(x), b.toDouble(y)))
	case op == ast.DivStr:
		return b.divide(x, y.with(b.unlessZero(y.s)))
	case op == ast.ModStr:
		both, t := b.unified([]term{x, y})
		if t.Unsigned = x.t.Unsigned; x.t.Kind == sqlvalue.Integer && y.t.Kind == sqlvalue.Integer {
			t.Kind = sqlvalue.Integer
		}
		return term{s: b.cast(b.apply(op, both[0], b.unlessZero(both[1])), both[0].Type), t: t}
	case x.t.Kind == sqlvalue.Integer && y.t.Kind == sqlvalue.Integer:
		return b.integerArithmetic(op, x, y)
	default:
		return b.decimalArithmetic(op, x, y)
	}
}

// unlessZero returns a divisor, which is NULL or an error in place of zero.
func (b *binder) unlessZero(s *plan.Scalar) *plan.Scalar {
	if b.StrictDivision {
		return b.call("divisor", s.Type, s)
	}
	return b.cast(b.apply("nullif", s, b.cast(number(0), s.Type)), s.Type)
}

// resultOf returns the digits and the scale of a sum, a difference or a product of exact numbers.
func resultOf(op string, x, y sqlvalue.Type) (digits, scale int) {
	if op == ast.MultStr {
		return x.Digits + y.Digits, x.Scale + y.Scale
	}
	scale = max(x.Scale, y.Scale)
	return max(x.Digits-x.Scale, y.Digits-y.Scale) + 1 + scale, scale
}

func (b *binder) widened(s *plan.Scalar) *plan.Scalar { return b.cast(s, wideType(int(s.Type.Scale))) }

func (b *binder) integerArithmetic(op string, x, y term) term {
	digits, _ := resultOf(op, x.t, y.t)
	result := integer(nil, min(digits, bigintDigits+1))
	// The engine's own arithmetic fails beyond an int64, as MySQL's does for signed numbers.
	if result.t.Unsigned = x.t.Unsigned || y.t.Unsigned; result.t.Unsigned && digits >= bigintDigits {
		x.s = b.widened(x.s)
	}
	result.s = b.apply(op, x.s, y.s)
	if result.s.Type != intType || result.t.Unsigned && (op == ast.MinusStr || x.t.Unsigned != y.t.Unsigned) {
		return b.checkedInteger(result)
	}
	return result
}

func (b *binder) checkedInteger(x term) term {
	if x.s = b.call("checked_integer", x.s.Type, x.s, flag(x.t.Unsigned)); !x.t.Unsigned {
		x.s = b.cast(x.s, intType)
	}
	return x
}

func (b *binder) decimalArithmetic(op string, x, y term) term {
	digits, scale := resultOf(op, x.t, y.t)
	s := b.apply(op, x.s, y.s)
	if digits > value.DecimalDigits && s.Type.Kind != value.WideDecimal {
		s = b.apply(op, b.widened(x.s), y.s)
	}
	return term{s: s, t: sqlvalue.Type{Kind: sqlvalue.Decimal, Digits: min(digits, sqlvalue.MostDigits), Scale: min(scale, sqlvalue.MostScale)}}
}

// divide divides exact numbers. MySQL computes in words of nine digits, and later operators see all the places of those.
func (b *binder) divide(x, y term) term {
	const word = 9
	inWords := func(places int) int { return (places + word - 1) / word * word }
	xScale, yScale := int(x.s.Type.Scale), int(y.s.Type.Scale)
	scale := inWords(max(inWords(xScale)+inWords(yScale), xScale+yScale+DivisionScale))
	t := sqlvalue.Type{Kind: sqlvalue.Decimal, Scale: min(x.t.Scale+DivisionScale, sqlvalue.MostScale)}
	t.Digits = min(x.t.Digits+y.t.Scale+DivisionScale, sqlvalue.MostDigits)
	return term{s: b.call("divide", wideType(scale), x.s, y.s), t: t}
}

// divideWhole is DIV, of numbers.
func (b *binder) divideWhole(x, y term) term {
	result := integer(nil, bigintDigits)
	if result.t.Unsigned = x.t.Unsigned || y.t.Unsigned; x.s.Type == intType && y.s.Type == intType {
		if result.s = b.apply("//", x.s, b.unlessZero(y.s)); x.t.Unsigned == y.t.Unsigned {
			return result
		}
		return b.checkedInteger(result)
	}
	if !x.t.Kind.Exact() || !y.t.Kind.Exact() {
		unsupported("DIV of a number that is not exact")
	}
	result.s = b.call("divide", wideType(0), x.s, b.unlessZero(y.s))
	return b.checkedInteger(result)
}

func (b *binder) negate(x term) term {
	x = b.toNumber(x)
	negated := x.with(b.apply("-", x.s))
	if negated.t.Unsigned = false; x.t.Kind != sqlvalue.Integer || negated.s.Type == intType {
		return negated
	}
	if x.isConstant() {
		negated.t.Kind = sqlvalue.Decimal
		return negated
	}
	return b.checkedInteger(negated)
}

// bitsOf returns the 64 bits that an operator on bits sees.
func (b *binder) bitsOf(x term) *plan.Scalar {
	if x.t.Binary() && !x.hex {
		unsupported("an operator on the bits of bytes")
	}
	if x.t.Kind == sqlvalue.Decimal {
		return b.cast(x.s, intType)
	}
	return b.toBits(x)
}

var bitFunctions = map[string]string{ast.ShiftLeftStr: "shift_left", ast.ShiftRightStr: "shift_right"}

func (b *binder) bitwise(op string, x, y term) term {
	if name, ok := bitFunctions[op]; ok {
		return b.unsigned(b.call(name, intType, b.bitsOf(x), b.bitsOf(y)))
	}
	return b.unsigned(b.apply(either(op == ast.BitXorStr, "xor", op), b.bitsOf(x), b.bitsOf(y)))
}
