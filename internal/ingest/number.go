package ingest

import (
	"bytes"
	"math"
	"strconv"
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

// shortNumber reads the commonest numbers, such as 7 and -12.75, if a float64 holds their digits.
func shortNumber(text []byte) (unscaled int64, scale int, ok bool) {
	negative := len(text) > 0 && text[0] == '-'
	if negative {
		text = text[1:]
	}
	if len(text) == 0 || len(text) > safeDigits || len(text) > 1 && text[0] == '0' && text[1] != '.' {
		return 0, 0, false
	}
	for i, c := range text {
		switch {
		case isDigit(c):
			unscaled = unscaled*10 + int64(c-'0')
		case c == '.' && scale == 0 && i+1 < len(text):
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
	point, group := ".", ","
	if s == decimalComma {
		point, group = group, point
	}
	n.plain = buffer[:0]
	text, plus := cutAny(text, "+")
	if rest, minus := cutAny(text, "-", "\u2212"); minus && !plus {
		n.plain, text = append(n.plain, '-'), rest
	}
	lead, text := cutDigits(text)
	n.plain = append(n.plain, lead...)
	for len(lead) > 0 && len(lead) <= 3 && lead[0] != '0' {
		// A plain space is left out: it separates the parts of codes more often than thousands.
		rest, grouped := cutAny(text, group, "\u00a0", "\u202f")
		thousands, rest := cutDigits(rest)
		if !grouped || len(thousands) != 3 {
			break
		}
		n.plain, text = append(n.plain, thousands...), rest
	}
	n.whole = len(text) == 0
	n.code = len(lead) > 1 && lead[0] == '0' || plus && n.whole && len(lead) >= telephoneDigits

	var fraction []byte
	if rest, found := cutAny(text, point); found {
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
