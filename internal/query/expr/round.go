package expr

import (
	"errors"
	"math"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/valueset"
)

func round(args []*Expr) (*Expr, error) {
	operand, t, err := numbers("round", args[0])
	if err != nil {
		return nil, err
	}
	places := Const(value.OfInt(0))
	if len(args) == 2 {
		if places, err = expect("round", args[1], intType); err != nil {
			return nil, err
		}
	}
	args = append(operand, places)
	from, text := t, callText("round", args)
	if n, ok := places.Constant(); ok {
		if isWide(t) {
			return toPlaces(text, args[0], n, roundWide), nil
		}
		if n.IsNull() {
			return constantOf(t, n), nil
		}
		t.Scale = uint8(min(max(n.Int, 0), int64(t.Scale)))
		if t.Scale < from.Scale && n.Int >= 0 {
			return build(t, rounding(from.Scale-t.Scale), text, args...), nil
		}
		return fallible(build(t, unary(func(x int64) (int64, bool) { return roundTo(from, x, n.Int) }), text, args...)), nil
	}
	if t.Kind.IsDecimal() {
		return nil, errors.New("round of a decimal needs a constant number of places, which sets the result's scale")
	}
	return fallible(build(t, rowwise(func(args []value.Value, _ []byte) (outcome, error) {
		rounded, fits := roundTo(t, args[0].Int, args[1].Int)
		if !fits {
			return outcome{}, errors.New("overflow: the result does not fit")
		}
		return intOf(rounded), nil
	}), text, args...)), nil
}

// rounding drops some digits of a decimal, and rounds half away from zero.
func rounding(digits uint8) unary {
	unit := divisorOf(value.Pow10[digits])
	return func(x int64) (int64, bool) {
		quotient, rest := unit.floor(x)
		return quotient + int64(kernel.Bit(2*rest+x>>63 >= unit.value)), true
	}
}

// roundTo rounds half away from zero. A decimal comes out with no more places than asked for.
func roundTo(t value.Type, x, places int64) (int64, bool) {
	places = min(max(places, -1000), 1000)
	if t.Kind == value.Float64 {
		return floatBits(roundFloat(floatOf(x), int(places))), true
	}
	switch dropped := int64(t.Scale) - places; {
	case dropped <= 0:
		return x, true
	case dropped > value.DecimalDigits:
		// Only an int64 can reach half of 10^19, and then rounds to a value that does not fit.
		return 0, dropped > value.DecimalDigits+1 || -5e18 < x && x < 5e18
	default:
		rounded, fits := kernel.Product(roundDivide(x, value.Pow10[dropped]), value.Pow10[max(-places, 0)]).Int64()
		least, greatest := valueset.Limits(t.Kind)
		return rounded, fits && least <= rounded && rounded <= greatest
	}
}

func roundFloat(x float64, places int) float64 {
	var rounded float64
	switch unit := math.Pow10(max(places, -places)); {
	case places >= 0:
		rounded = math.Round(x*unit) / unit
	case !math.IsInf(unit, 0) || !(math.Abs(x) <= math.MaxFloat64):
		rounded = math.Round(x/unit) * unit
	}
	if math.IsInf(rounded, 0) || math.IsNaN(rounded) {
		return x
	}
	return rounded
}

// roundDivide divides by a power of ten, rounding half away from zero.
func roundDivide(x, divisor int64) int64 {
	quotient, rest := x/divisor, x%divisor
	return quotient + int64(kernel.Bit(2*rest >= divisor)) - int64(kernel.Bit(2*rest <= -divisor))
}

func floorDivide(x, divisor int64) int64 { return x/divisor + x%divisor>>63 }
