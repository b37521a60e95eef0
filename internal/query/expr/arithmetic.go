package expr

import (
	"fmt"
	"math"
	"math/bits"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/valueset"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

var arithmeticNames = [...]string{kernel.Add: "+", kernel.Subtract: "-", kernel.Multiply: "*", kernel.Divide: "/"}

// arithmetic is + - * or / of two floats, or of two integers whose scales have been aligned as the operator needs.
type arithmetic kernel.Op

func calculate(op kernel.Op, a, b *Expr) (*Expr, error) {
	name := arithmeticNames[op]
	if t, ok := dateArithmetic(op, a.Type.Kind, b.Type.Kind); ok {
		return fallible(build(t, arithmetic(op), infixText(name, a, b), a, b)), nil
	}
	args, t, err := numbers(name, a, b)
	if err != nil {
		return nil, err
	}
	switch {
	case op == kernel.Divide || t == floatType:
		a, b = toFloat(args[0]), toFloat(args[1])
		return build(floatType, arithmetic(op), infixText(name, a, b), a, b), nil
	case isWide(t) || op == kernel.Multiply && t.Kind == value.Decimal:
		return calculateWide(op, wideType(t.Scale), args[0], args[1])
	case op != kernel.Multiply:
		return aligned(name, arithmetic(op), args)
	}
	return fallible(build(t, arithmetic(op), infixText(name, args...), args...)), nil
}

// dateArithmetic returns the type of a date plus or minus days, or of the days between two dates.
func dateArithmetic(op kernel.Op, a, b value.Kind) (value.Type, bool) {
	switch {
	case op == kernel.Subtract && a == value.Date && b == value.Date:
		return intType, true
	case op == kernel.Add && a == value.Int64 && b == value.Date:
		return dateType, true
	default:
		return dateType, op <= kernel.Subtract && a == value.Date && b == value.Int64
	}
}

// numbers reconciles the arguments of an operator or a function that takes only numbers.
func numbers(name string, args ...*Expr) ([]*Expr, value.Type, error) {
	for _, arg := range args {
		if !numeric(arg.Type) && arg.Type.Kind != value.Null {
			return nil, arg.Type, wrongType(name, "numbers", arg)
		}
	}
	return reconcile(args...)
}

// stripRows is small enough for both operands and the result to fit the L1 cache.
const stripRows = 512

// strips returns the numbers of a vector stripRows at a time, so that a packed vector is never decoded whole.
type strips struct {
	*vector.Vector
	buffer []int64
}

// next must be called for the strips in order.
func (s strips) next(from, to int) []int64 {
	if !s.Packed {
		return bitsOf(s.Vector)[from:to]
	}
	if s.Width > 0 || from == 0 {
		decode(s.buffer[:to-from], s.Vector, from)
	}
	return s.buffer[:to-from]
}

// calculate returns a op b for every row. For integers it also returns a size such that no exact result lies outside ±2^size.
func (f *Frame) calculate(op kernel.Op, t value.Type, left, right *vector.Vector) (result *vector.Vector, size int) {
	if f.stripBuffers == nil {
		f.stripBuffers = new([2][stripRows]int64)
	}
	a, b := strips{left, f.stripBuffers[0][:]}, strips{right, f.stripBuffers[1][:]}
	result = f.numbers(t, f.either(a.Nulls, b.Nulls))
	for from := 0; from < f.Len; from += stripRows {
		to := min(from+stripRows, f.Len)
		if x, y := a.next(from, to), b.next(from, to); t == floatType {
			kernel.Floats(op, result.Floats[from:to], asFloats(x), asFloats(y))
		} else {
			size = max(size, kernel.Ints(op, result.Ints[from:to], x, y))
		}
	}
	return result, size
}

func (op arithmetic) eval(f *Frame, e *Expr, rows vector.Mask) *vector.Vector {
	a, b := f.eval(e.args[0], rows), f.eval(e.args[1], rows)
	result, size := f.calculate(kernel.Op(op), e.Type, a, b)
	least, greatest := valueset.Limits(e.Type.Kind)
	if size < bits.Len64(uint64(greatest)) {
		return result
	}
	for i := range f.Without(rows, result.Nulls).All() {
		if n, fits := op.exact(a.Int(i), b.Int(i)).Int64(); !fits || n < least || n > greatest {
			f.fail(fmt.Errorf("overflow in %.200s: %s %s %s does not fit the type %s",
				e, a.Value(i), arithmeticNames[op], b.Value(i), e.Type))
			break
		}
	}
	return result
}

func (op arithmetic) exact(a, b int64) kernel.Int128 {
	switch kernel.Op(op) {
	case kernel.Add:
		return kernel.Wide(a).Add(kernel.Wide(b))
	case kernel.Subtract:
		return kernel.Wide(a).Add(kernel.Product(b, -1))
	default:
		return kernel.Product(a, b)
	}
}

// remainder is %, whose result has the sign of its left operand.
type remainder struct{}

func modulo(args []*Expr) (*Expr, error) {
	args, t, err := numbers("%", args...)
	if err != nil {
		return nil, err
	}
	if isWide(t) {
		return buildCompact(t, wideModulo{}, true, infixText("%", args...), scaleUp(args[0], t), scaleUp(args[1], t)), nil
	}
	if e := divideByConstant("%", args); e != nil {
		return e, nil
	}
	return aligned("%", remainder{}, args)
}

func (remainder) eval(f *Frame, e *Expr, rows vector.Mask) *vector.Vector {
	a, b := f.Plain(f.eval(e.args[0], rows)), f.Plain(f.eval(e.args[1], rows))
	result := f.numbers(e.Type, f.either(a.Nulls, b.Nulls))
	clear(bitsOf(result))
	for i := range f.Without(rows, result.Nulls).All() {
		switch {
		case e.Type == floatType:
			result.Floats[i] = math.Mod(a.Floats[i], b.Floats[i])
		case b.Ints[i] == 0:
			f.fail(fmt.Errorf("division by zero in %.200s", e))
			return result
		default:
			result.Ints[i] = a.Ints[i] % b.Ints[i]
		}
	}
	return result
}

// changeSign builds a function of one number from its operator for each type, and from what it does to a wide decimal.
func changeSign(name string, arg *Expr, onFloat, onInt operator, onWide func(kernel.Int128) kernel.Int128) (*Expr, error) {
	args, t, err := numbers(name, arg)
	switch {
	case err != nil:
		return nil, err
	case isWide(t):
		return changeWideSign(name, arg, onWide), nil
	case t == floatType:
		return build(t, onFloat, callText(name, args), args...), nil
	}
	return fallible(build(t, onInt, callText(name, args), args...)), nil
}

func abs(args []*Expr) (*Expr, error) {
	return changeSign("abs", args[0], absolute{}, absolute{}, kernel.Int128.Abs)
}

func minus(args []*Expr) (*Expr, error) {
	if len(args) == 2 {
		return calculate(kernel.Subtract, args[0], args[1])
	}
	return changeSign("-", args[0], unary(func(x int64) (int64, bool) { return floatBits(-floatOf(x)), true }),
		unary(func(x int64) (int64, bool) { return -x, x != math.MinInt64 }), kernel.Int128.Negate)
}

func plus(args []*Expr) (*Expr, error) {
	if len(args) == 2 {
		return calculate(kernel.Add, args[0], args[1])
	}
	args, _, err := numbers("+", args...)
	if err != nil {
		return nil, err
	}
	return args[0], nil
}
