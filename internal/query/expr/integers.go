package expr

import (
	"errors"
	"math"
	"math/bits"

	"github.com/kivi-engine/kivi/internal/base/kernel"
)

var errDivisionByZero = errors.New("division by zero")

func ofInts(op pairwise) builder { return call(intType, op, intType, intType) }

// divideWhole builds //, which cuts the quotient of two integers toward zero, and divides other numbers as floats.
func divideWhole(name string, args []*Expr) (*Expr, error) {
	args, t, err := numbers(name, args...)
	if err != nil {
		return nil, err
	}
	if t != intType {
		return failing(call(floatType, pairwise(func(x, y int64) (int64, error) {
			if floatOf(y) == 0 {
				return 0, errDivisionByZero
			}
			return floatBits(floatOf(x) / floatOf(y)), nil
		}), floatType, floatType))(name, args)
	}
	if e := divideByConstant(name, args); e != nil {
		return e, nil
	}
	return failing(ofInts(func(x, y int64) (int64, error) {
		switch {
		case y == 0:
			return 0, errDivisionByZero
		case x == math.MinInt64 && y == -1:
			return 0, errOverflow
		}
		return x / y, nil
	}))(name, args)
}

func shiftLeft(x, count int64) (int64, error) {
	switch {
	case x < 0 || count < 0:
		return 0, errors.New("a left shift takes no negative number")
	case x != 0 && count >= int64(bits.LeadingZeros64(uint64(x))):
		return 0, errOverflow
	}
	return x << count, nil
}

func shiftRight(x, count int64) (int64, error) {
	if count < 0 || count > 63 {
		return 0, nil
	}
	return x >> count, nil
}

func gcd(x, y int64) (int64, error) {
	for y != 0 {
		x, y = y, x%y
	}
	return magnitude(kernel.Wide(x))
}

func lcm(x, y int64) (int64, error) {
	divisor, err := gcd(x, y)
	if x == 0 || y == 0 {
		return 0, nil
	}
	if err != nil {
		return 0, err
	}
	return magnitude(kernel.Product(x, y/divisor))
}

func magnitude(x kernel.Int128) (int64, error) {
	n, fits := x.Int64()
	if !fits || n == math.MinInt64 {
		return 0, errOverflow
	}
	return max(n, -n), nil
}

func factorial(n int64) (int64, bool) {
	const largest = 20
	product := int64(1)
	for i := range min(n, largest) {
		product *= i + 1
	}
	return product, 0 <= n && n <= largest
}
