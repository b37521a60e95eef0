package value

import (
	"errors"
	"fmt"
	"strings"
)

// DecimalDigits is the precision of every Decimal.
const DecimalDigits = 18

// MaxDecimal is the largest unscaled Decimal.
const MaxDecimal = 999_999_999_999_999_999

// Pow10 holds the powers of ten that fit an int64.
var Pow10 = [DecimalDigits + 1]int64{
	1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18,
}

var errNotDecimal = errors.New("it is not a plain decimal number")

// parseDecimal returns the unscaled number, and refuses to round.
func parseDecimal(text string, scale uint8) (int64, error) {
	whole, fraction, negative, err := splitDecimal(text, DecimalDigits, scale)
	if err != nil {
		return 0, err
	}
	var n int64
	for _, digit := range whole + fraction {
		n = n*10 + int64(digit-'0')
	}
	n *= Pow10[int(scale)-len(fraction)]
	if negative {
		n = -n
	}
	return n, nil
}

// splitDecimal returns the significant digits on both sides of the point, if they fit a precision and a scale.
func splitDecimal(text string, precision int, scale uint8) (whole, fraction string, negative bool, _ error) {
	digits, negative := strings.CutPrefix(text, "-")
	if !negative {
		digits = strings.TrimPrefix(digits, "+")
	}
	whole, fraction, _ = strings.Cut(digits, ".")
	if whole+fraction == "" || strings.Trim(whole+fraction, "0123456789") != "" {
		return "", "", false, errNotDecimal
	}
	whole, fraction = strings.TrimLeft(whole, "0"), strings.TrimRight(fraction, "0")
	if len(fraction) > int(scale) {
		return "", "", false, fmt.Errorf("it has more than %d digits after the point", scale)
	}
	if len(whole) > precision-int(scale) {
		return "", "", false, fmt.Errorf("it has more than %d digits before the point", precision-int(scale))
	}
	return whole, fraction, negative, nil
}

// appendDecimal appends the text of an unscaled number with a point in it.
func appendDecimal(dst, digits []byte, scale uint8) []byte {
	if digits[0] == '-' {
		dst, digits = append(dst, '-'), digits[1:]
	}
	if scale == 0 {
		return append(dst, digits...)
	}
	point := len(digits) - int(scale)
	if point <= 0 {
		dst = append(dst, "0."...)
		for range -point {
			dst = append(dst, '0')
		}
		return append(dst, digits...)
	}
	return append(append(append(dst, digits[:point]...), '.'), digits[point:]...)
}
