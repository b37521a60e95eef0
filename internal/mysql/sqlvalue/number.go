//go:build gms_pure_go

package sqlvalue

import (
	"bytes"
	"math"
	"math/big"
	"math/bits"
	"slices"
	"strconv"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/vitess/go/mysql"

	"github.com/kivi-engine/kivi/internal/base/value"
)

const blanks = " \t\n\r"

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func countDigits(text []byte) (n int) {
	for n < len(text) && isDigit(text[n]) {
		n++
	}
	return n
}

// numeral is the number that a text starts with: the digits of whole and fraction, times 10 to the exponent.
type numeral struct {
	negative        bool
	whole, fraction []byte
	exponent        int
	// complete says that the text has digits, and only blanks after the number.
	complete bool
}

func readNumeral(text []byte) (n numeral) {
	if text = bytes.TrimLeft(text, blanks); len(text) > 0 && (text[0] == '-' || text[0] == '+') {
		n.negative, text = text[0] == '-', text[1:]
	}
	n.whole, text = text[:countDigits(text)], text[countDigits(text):]
	if len(text) > 0 && text[0] == '.' {
		text = text[1:]
		n.fraction, text = text[:countDigits(text)], text[countDigits(text):]
	}
	if len(text) > 1 && text[0]|0x20 == 'e' {
		signs := len(text[1:2]) - len(bytes.TrimLeft(text[1:2], "+-"))
		// An exponent that does not fit becomes the greatest that does, and one without digits zero.
		exponent, _ := strconv.ParseInt(string(text[1:1+signs+countDigits(text[1+signs:])]), 10, 16)
		if n.exponent = int(exponent); countDigits(text[1+signs:]) > 0 {
			text = text[1+signs+countDigits(text[1+signs:]):]
		}
	}
	n.complete = len(n.whole)+len(n.fraction) > 0 && len(bytes.TrimLeft(text, blanks)) == 0
	return n
}

func (n numeral) float() float64 {
	x, _ := strconv.ParseFloat("0"+string(n.whole)+"."+string(n.fraction)+"e"+strconv.Itoa(n.exponent), 64)
	if x = min(x, math.MaxFloat64); n.negative {
		return -x
	}
	return x
}

// unscaled returns the number times 10 to a scale, rounded half away from zero. It reports false if that has far too many digits.
func (n numeral) unscaled(scale int) (_ *big.Int, ok bool) {
	digits := strings.TrimLeft(string(n.whole)+string(n.fraction), "0")
	kept := len(digits) + n.exponent - len(n.fraction) + scale
	if digits == "" || kept < 0 {
		return new(big.Int), true
	}
	if kept > 2*MostDigits {
		return nil, false
	}
	digits += strings.Repeat("0", max(kept+1-len(digits), 0))
	x, _ := new(big.Int).SetString("0"+digits[:kept], 10)
	if digits[kept] >= '5' {
		x.Add(x, big.NewInt(1))
	}
	if n.negative {
		x.Neg(x)
	}
	return x, true
}

// integer returns the bits of the whole part as a 64-bit integer, which may be signed or not. A larger one becomes the nearest of those.
func (n numeral) integer() int64 {
	x, _ := strconv.ParseUint("0"+string(n.whole), 10, 64)
	if n.negative {
		return -int64(min(x, 1<<63))
	}
	return int64(x)
}

// ParseExact returns a text that is all a number without an exponent, as an int64 or else as a decimal, with its type.
func ParseExact(text []byte) (_ value.Value, _ Type, ok bool) {
	n := readNumeral(text)
	whole, fraction, _ := bytes.Cut(bytes.TrimPrefix(text, []byte{'-'}), []byte{'.'})
	digits := max(len(bytes.TrimLeft(whole, "0"))+len(fraction), 1)
	if len(n.whole) != len(whole) || len(n.fraction) != len(fraction) || len(whole)+len(fraction) == 0 || len(fraction) > MostScale || digits > value.WideDigits {
		return null, Type{}, false
	}
	x, _ := n.unscaled(len(fraction))
	t := Type{Kind: Decimal, Digits: digits, Scale: len(fraction)}
	if !bytes.ContainsRune(text, '.') && (x.IsInt64() || x.IsUint64()) {
		if t.Kind, t.Unsigned = Integer, !x.IsInt64(); x.IsInt64() {
			return value.OfInt(x.Int64()), t, true
		}
	}
	v, _ := value.OfUnscaled(x, uint8(t.Scale))
	if short, fits := v.Short(); fits && digits <= value.DecimalDigits {
		return short, t, true
	}
	return v, t, true
}

// unscaledOf returns an integer or a decimal of either width.
func unscaledOf(v value.Value) *big.Int {
	if v.Kind == value.WideDecimal {
		return v.Unscaled()
	}
	return big.NewInt(v.Int)
}

// wide returns the result, which is a wide decimal.
func (c call) wide(unscaled *big.Int) (value.Value, error) {
	v, fits := value.OfUnscaled(unscaled, c.result.Scale)
	if !fits {
		return null, errLongDecimal
	}
	return v, nil
}

func (c call) float(i int) float64 { return c.args[i].Float() }

// finite returns a double, or NULL if that is no number.
func finite(x float64) (value.Value, error) {
	switch {
	case math.IsNaN(x):
		return null, nil
	case math.IsInf(x, 0):
		return null, OutOfRange("DOUBLE")
	default:
		return value.OfFloat(x), nil
	}
}

func ofDouble(f func(float64) float64) func(call) (value.Value, error) {
	return func(c call) (value.Value, error) { return finite(f(c.float(0))) }
}

// ofPositive is ofDouble for a logarithm.
func ofPositive(f func(float64) float64) func(call) (value.Value, error) {
	return ofDouble(func(x float64) float64 {
		if x <= 0 {
			return math.NaN()
		}
		return f(x)
	})
}

// roundDouble rounds to some decimal places by a function that rounds to an integer.
func roundDouble(whole func(float64) float64) func(call) (value.Value, error) {
	return func(c call) (value.Value, error) {
		x, places := c.float(0), int(min(max(c.int(1), -400), 400))
		switch unit := math.Pow10(max(places, -places)); {
		case places < 0 && math.IsInf(unit, 0):
			return value.OfFloat(0), nil
		case places < 0:
			return finite(whole(x/unit) * unit)
		case math.IsInf(x*unit, 0) || math.IsInf(unit, 0):
			return c.args[0], nil
		default:
			return finite(whole(x*unit) / unit)
		}
	}
}

var numberFunctions = map[string]func(call) value.Value{
	"text_to_double":  func(c call) value.Value { return value.OfFloat(readNumeral(c.bytes(0)).float()) },
	"text_to_integer": func(c call) value.Value { return c.number(readNumeral(c.bytes(0)).integer()) },
	"double_to_integer": func(c call) value.Value {
		if x := math.RoundToEven(c.float(0)); x < math.MaxInt64 {
			return c.number(int64(max(x, math.MinInt64)))
		}
		return c.number(math.MaxInt64)
	},
	"shift_left":  func(c call) value.Value { return c.number(int64(uint64(c.int(0)) << uint64(c.int(1)))) },
	"shift_right": func(c call) value.Value { return c.number(int64(uint64(c.int(0)) >> uint64(c.int(1)))) },
	"bit_count":   func(c call) value.Value { return c.number(int64(bits.OnesCount64(uint64(c.int(0))))) },
	// members(text, list) returns a bit for each member of a SET that the text has. The list has all of them, between commas.
	"members": func(c call) value.Value {
		var set int64
		all := bytes.Split(c.bytes(1), []byte{','})
		for member := range bytes.SplitSeq(c.bytes(0), []byte{','}) {
			if i := slices.IndexFunc(all, func(other []byte) bool { return bytes.Equal(member, other) }); i >= 0 {
				set |= 1 << i
			}
		}
		return c.number(set)
	},
}

var failingNumberFunctions = map[string]func(call) (value.Value, error){
	// text_to_decimal(text, digits) gives the nearest decimal with so many digits.
	"text_to_decimal": func(c call) (value.Value, error) {
		n, most := readNumeral(c.bytes(0)), value.BigPow10(int(c.int(1)))
		x, ok := n.unscaled(int(c.result.Scale))
		if !ok || x.CmpAbs(most) >= 0 {
			if x = most.Sub(most, big.NewInt(1)); n.negative {
				x.Neg(x)
			}
		}
		return c.wide(x)
	},
	// divide(x, y) cuts the quotient off at the scale of the result.
	"divide": func(c call) (value.Value, error) {
		x, y := unscaledOf(c.args[0]), unscaledOf(c.args[1])
		if y.Sign() == 0 {
			return null, nil
		}
		x.Mul(x, value.BigPow10(int(c.result.Scale)+int(c.args[1].Scale)))
		return c.wide(x.Quo(x, y.Mul(y, value.BigPow10(int(c.args[0].Scale)))))
	},
	// round(x, places, cuts) rounds an exact number half away from zero, or toward zero if it cuts.
	"round": func(c call) (value.Value, error) {
		x, scale, places := unscaledOf(c.args[0]), int64(c.args[0].Scale), max(c.int(1), -MostDigits)
		if places < scale {
			unit := value.BigPow10(int(scale - places))
			if half := new(big.Int).Rsh(unit, 1); c.int(2) == 0 {
				x.Add(x, half.Mul(half, big.NewInt(int64(x.Sign()))))
			}
			x.Mul(x.Quo(x, unit), unit)
		}
		return c.wide(x.Quo(x.Mul(x, value.BigPow10(int(c.result.Scale))), value.BigPow10(int(scale))))
	},
	// checked_integer(x, unsigned) returns x if that fits 64 bits.
	"checked_integer": func(c call) (value.Value, error) {
		switch x, unsigned := c.args[0], c.int(1) != 0; {
		case unsigned && (x.Kind == value.Int64 && x.Int < 0 || x.Kind != value.Int64 && !x.Unscaled().IsUint64()):
			return null, OutOfRange("BIGINT UNSIGNED")
		case !unsigned && x.Kind != value.Int64 && !x.Unscaled().IsInt64():
			return null, OutOfRange("BIGINT")
		default:
			return x, nil
		}
	},
	// one_row(count) is true for the rows of a subquery that may stand for a value.
	"one_row": func(c call) (value.Value, error) {
		if c.int(0) > 1 {
			return null, ErrSeveralRows
		}
		return value.OfBool(true), nil
	},
	// next_round(n) counts the rounds of a recursive query.
	"next_round": func(c call) (value.Value, error) {
		const mostRounds, codeRecursionLimit = 10_001, 3636
		if c.int(0) >= mostRounds {
			return null, mysql.NewSQLError(codeRecursionLimit, mysql.SSUnknownSQLState, "Recursive query aborted after %d iterations.", mostRounds)
		}
		return c.number(c.int(0) + 1), nil
	},
	"round_double": roundDouble(math.RoundToEven), "truncate_double": roundDouble(math.Trunc),
	"sqrt": ofDouble(math.Sqrt), "exp": ofDouble(math.Exp), "ln": ofPositive(math.Log), "log2": ofPositive(math.Log2), "log10": ofPositive(math.Log10),
	"sin": ofDouble(math.Sin), "cos": ofDouble(math.Cos), "tan": ofDouble(math.Tan), "cot": ofDouble(func(x float64) float64 { return 1 / math.Tan(x) }),
	"asin": ofDouble(math.Asin), "acos": ofDouble(math.Acos), "atan": ofDouble(math.Atan),
	"degrees": ofDouble(func(x float64) float64 { return x * (180 / math.Pi) }), "radians": ofDouble(func(x float64) float64 { return x * (math.Pi / 180) }),
	"atan2": func(c call) (value.Value, error) { return finite(math.Atan2(c.float(0), c.float(1))) },
	"pow": func(c call) (value.Value, error) {
		if x := math.Pow(c.float(0), c.float(1)); !math.IsNaN(x) {
			return finite(x)
		}
		return null, OutOfRange("DOUBLE")
	},
}

// Members returns those of an ENUM or a SET, in their order.
func (t Type) Members() []string {
	if enum, ok := t.Declared.(sql.EnumType); ok {
		return enum.Values()
	}
	return t.Declared.(sql.SetType).Values()
}
