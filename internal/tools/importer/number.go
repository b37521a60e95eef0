package importer

import (
	"bytes"
	"math"
	"strconv"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// A number is some text in the form that package strconv reads.
type number struct {
	plain []byte
	// whole says that it has neither a fraction nor an exponent.
	whole bool
	// code says that more than its value matters: it has a leading zero, or looks like a telephone number.
	code bool
}

// readNumber drops the thousands separators of a number, and leaves it in buffer's memory.
func readNumber(buffer, text []byte, s style) (n number, ok bool) {
	const telephoneDigits = 7
	n.plain = buffer[:0]
	text, plus := cutAny(text, "+")
	if rest, minus := cutAny(text, "-", "\u2212"); minus && !plus {
		n.plain, text = append(n.plain, '-'), rest
	}
	lead, text := cutDigits(text)
	n.plain = append(n.plain, lead...)
	if len(lead) > 0 && len(lead) <= 3 && lead[0] != '0' {
		n.plain, text = cutThousands(n.plain, text, len(lead), s)
	}
	n.whole = len(text) == 0
	n.code = len(lead) > 1 && lead[0] == '0' || plus && n.whole && len(lead) >= telephoneDigits

	var fraction []byte
	if rest, found := cutAny(text, string(s.point())); found {
		fraction, text = cutDigits(rest)
		n.plain = append(append(n.plain, '.'), fraction...)
	}
	if rest, found := cutAny(text, "e", "E"); found {
		rest, _ = cutAny(rest, "+", "-")
		if exponent, rest := cutDigits(rest); len(exponent) > 0 && len(rest) == 0 {
			n.plain, text = append(n.plain, text...), nil
		}
	}
	return n, len(text) == 0 && len(lead)+len(fraction) > 0
}

// thousandsMarks has the thousands separators, by whether the style has a decimal comma. A plain space counts only with decimal commas,
// since elsewhere it more often separates the parts of a code.
var thousandsMarks = map[bool][]string{
	false: {",", "'", "\u2019", "\u00a0", "\u202f", "\u2009"},
	true:  {".", " ", "'", "\u2019", "\u00a0", "\u202f", "\u2009"},
}

// cutThousands moves the groups of digits that follow a number's first from text to plain.
func cutThousands(plain, text []byte, lead int, s style) (_, rest []byte) {
	if len(text) < len(",000") {
		return plain, text
	}
	after, _ := cutAny(text, thousandsMarks[s == decimalComma]...)
	mark, whole, rest := text[:len(text)-len(after)], plain, text
	// In India, groups of two digits stand before the last: 12,34,567.
	pairs := false
	for first := true; len(mark) > 0 && bytes.HasPrefix(rest, mark); first = false {
		group, after := cutDigits(rest[len(mark):])
		switch whole, rest = append(whole, group...), after; {
		case len(group) == 2 && (pairs || first && lead <= 2 && mark[0] == ','):
			pairs = true
		case len(group) != 3:
			return plain, text
		case pairs:
			return whole, rest
		default:
			plain, text = whole, rest
		}
	}
	return plain, text
}

// keptBy reports whether f prints as n again, so that no digit of n is lost in it.
func (n number) keptBy(f float64) bool {
	if len(n.plain) <= safeDigits && math.Abs(f) > 1e-300 {
		return true
	}
	var buffers [3][40]byte
	digits := significant(buffers[0][:0], n.plain)
	if f == 0 || len(digits) == 0 {
		return len(digits) == 0
	}
	// Programs print either the shortest form or a fixed number of digits.
	for _, precision := range []int{-1, len(digits) - 1} {
		printed := strconv.AppendFloat(buffers[1][:0], f, 'e', precision, 64)
		if bytes.Equal(significant(buffers[2][:0], printed), digits) {
			return true
		}
	}
	return false
}

// significant appends the digits of a plain number, from the first that is not zero to the last.
func significant(dst, plain []byte) []byte {
	for _, c := range plain {
		if c == 'e' || c == 'E' {
			break
		}
		if isDigit(c) {
			dst = append(dst, c)
		}
	}
	return bytes.Trim(dst, "0")
}

// nonFinite reads NaN and the infinities.
func nonFinite(text []byte) (f float64, ok bool) {
	word, _ := cutAny(text, "+", "-")
	if !isOneOf(word, "nan", "inf", "infinity") {
		return 0, false
	}
	f, err := strconv.ParseFloat(string(text), 64)
	return f, err == nil
}

// A float64 holds every number of this many digits.
const safeDigits = 15

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

// cutDigits splits text after its leading digits.
func cutDigits(text []byte) (digits, rest []byte) {
	n := 0
	for n < len(text) && isDigit(text[n]) {
		n++
	}
	return text[:n], text[n:]
}

// cutAny removes the first of prefixes that text starts with.
func cutAny(text []byte, prefixes ...string) (rest []byte, found bool) {
	for _, prefix := range prefixes {
		if len(text) >= len(prefix) && text[0] == prefix[0] && string(text[:len(prefix)]) == prefix {
			return text[len(prefix):], true
		}
	}
	return text, false
}

func atoi(digits []byte) (n int64) {
	for _, c := range digits {
		n = n*10 + int64(c-'0')
	}
	return n
}

// shortNumber reads the commonest numbers, such as 7 and -12.75.
func shortNumber(text []byte, point byte) (unscaled int64, scale int, ok bool) {
	negative := len(text) > 0 && text[0] == '-'
	if negative {
		text = text[1:]
	}
	if len(text) == 0 || len(text) > value.DecimalDigits || len(text) > 1 && text[0] == '0' && text[1] != point {
		return 0, 0, false
	}
	for i, c := range text {
		switch {
		case isDigit(c):
			unscaled = unscaled*10 + int64(c-'0')
		case c == point && scale == 0 && i+1 < len(text):
			scale = len(text) - i - 1
		default:
			return 0, 0, false
		}
	}
	if negative {
		return -unscaled, scale, unscaled != 0
	}
	return unscaled, scale, true
}

// shortFloat is shortNumber for the numbers whose every digit a float64 holds.
func shortFloat(text []byte, point byte) (f float64, ok bool) {
	unscaled, scale, ok := shortNumber(text, point)
	// Both operands are exact, so the quotient is the nearest float.
	return float64(unscaled) / float64(value.Pow10[scale]), ok && max(unscaled, -unscaled) < value.Pow10[safeDigits]
}

// decimalScale returns the digits after the point of a number that is written as a decimal is, or else 0.
func decimalScale(text []byte) int {
	unsigned, _ := cutAny(text, "-")
	whole, rest := cutDigits(unsigned)
	rest, _ = cutAny(rest, ".")
	fraction, rest := cutDigits(rest)
	padded := len(whole) > 1 && whole[0] == '0'
	if len(rest) > 0 || len(whole) == 0 || padded || len(bytes.TrimLeft(whole, "0"))+len(fraction) > value.DecimalDigits {
		return 0
	}
	return len(fraction)
}
