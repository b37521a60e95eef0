package importer

import (
	"bytes"

	"github.com/kivi-engine/kivi/internal/base/value"
)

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
