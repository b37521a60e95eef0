package expr

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/big"
	"regexp"
	"strconv"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/valueset"
)

// appendText appends the result of casting a value to a string, in DuckDB's format.
func appendText(dst []byte, v *value.Value) []byte {
	switch v.Kind {
	case value.Int64:
		return strconv.AppendInt(dst, v.Int, 10)
	case value.Float64:
		return appendFloat(dst, floatOf(v.Int))
	case value.Date:
		return appendDay(dst, timeOf(v.Type, v.Int))
	case value.Timestamp:
		return appendClock(append(appendDay(dst, timeOf(v.Type, v.Int)), ' '), v.Int)
	case value.Bytes:
		for _, b := range v.Data {
			if b < ' ' || b > '~' || b == '\\' || b == '\'' || b == '"' {
				dst = fmt.Appendf(dst, `\x%02X`, b)
			} else {
				dst = append(dst, b)
			}
		}
		return dst
	default:
		return v.AppendText(dst)
	}
}

func appendFloat(dst []byte, x float64) []byte {
	switch size := math.Abs(x); {
	case math.IsNaN(x) || math.IsInf(x, 0):
		return append(dst, strings.ToLower(strings.TrimPrefix(fmt.Sprint(x), "+"))...)
	case size != 0 && (size < 1e-4 || size >= 1e16):
		return strconv.AppendFloat(dst, x, 'e', -1, 64)
	case x == math.Trunc(x):
		return strconv.AppendFloat(dst, x, 'f', 1, 64)
	default:
		return strconv.AppendFloat(dst, x, 'f', -1, 64)
	}
}

// fromText casts a string to a type. Unlike value.Parse, it accepts more spellings, rounds numbers, and cuts the time off a date.
func fromText(text string, t value.Type) (value.Value, error) {
	switch t.Kind {
	case value.Bytes:
		return unescape(text)
	case value.Bool:
	default:
		text = strings.Trim(text, " \t\n\v\f\r")
	}
	if t.Kind == value.Interval {
		return parseInterval(text)
	}
	if t.Kind == value.Float64 && strings.ContainsAny(text, "xX") {
		return value.Value{}, fmt.Errorf("%.60q is not a float64", text)
	}
	v, err := value.Parse(t, text)
	if err == nil {
		return v, nil
	}
	v, ok := value.Value{Type: t}, false
	switch t.Kind {
	case value.Bool:
		word := strings.ToLower(text)
		v = value.OfBool(word == "yes" || word == "y")
		ok = v.Int != 0 || word == "no" || word == "n"
	case value.Int64, value.Decimal:
		v.Int, ok = parseRounded(ungroup(text), t)
	case value.WideDecimal:
		if unscaled := parseUnscaled(ungroup(text), t.Scale); unscaled != nil {
			v, ok = value.OfUnscaled(unscaled, t.Scale)
		}
	case value.Float64:
		f, err := strconv.ParseFloat(ungroup(text), 64)
		v, ok = value.OfFloat(f), err == nil || errors.Is(err, strconv.ErrRange)
	case value.Date, value.Timestamp:
		v.Int, ok = parseDateTime(text, t.Kind)
	}
	if !ok {
		return value.Value{}, err
	}
	return v, nil
}

var groupedDigits = regexp.MustCompile(`\d+(_\d+)+`)

// ungroup takes the underscores out of 1_000.
func ungroup(text string) string {
	if !strings.Contains(text, "_") {
		return text
	}
	return groupedDigits.ReplaceAllStringFunc(text, func(digits string) string { return strings.ReplaceAll(digits, "_", "") })
}

// numberPattern limits the digits and the exponent, so that the exact number stays small.
var numberPattern = regexp.MustCompile(`^[-+]?(\d{1,400}\.?\d{0,400}|\.\d{1,400})([eE][-+]?\d{1,3})?$`)

func parseRounded(text string, t value.Type) (int64, bool) {
	if t.Kind == value.Int64 && len(text) > 2 && text[0] == '0' && strings.Contains("xXbB", text[1:2]) {
		n, err := strconv.ParseInt(text, 0, 64)
		return n, err == nil
	}
	n := parseUnscaled(text, t.Scale)
	if n == nil || !n.IsInt64() {
		return 0, false
	}
	least, greatest := valueset.Limits(t.Kind)
	return n.Int64(), least <= n.Int64() && n.Int64() <= greatest
}

// parseUnscaled returns a number times 10^scale, rounded, or nil if the text is not a number.
func parseUnscaled(text string, scale uint8) *big.Int {
	if !numberPattern.MatchString(text) {
		return nil
	}
	exact, ok := new(big.Rat).SetString(text)
	if !ok {
		return nil
	}
	n, _ := new(big.Int).SetString(exact.Mul(exact, new(big.Rat).SetInt(value.BigPow10(int(scale)))).FloatString(0), 10)
	return n
}

// unescape reads bytes, in which \xAB stands for one byte.
func unescape(text string) (value.Value, error) {
	var data bytes.Buffer
	for rest := text; ; {
		plain, escape, found := strings.Cut(rest, `\`)
		if data.WriteString(plain); !found {
			return value.Value{Type: value.Type{Kind: value.Bytes}, Data: data.Bytes()}, nil
		}
		b, err := uint64(0), strconv.ErrSyntax
		if len(escape) >= len("xAB") && escape[0] == 'x' {
			b, err = strconv.ParseUint(escape[1:3], 16, 8)
		}
		if err != nil {
			return value.Value{}, fmt.Errorf(`%.60q is not bytes: a backslash must start an escape such as \x5C`, text)
		}
		data.WriteByte(byte(b))
		rest = escape[len("xAB"):]
	}
}
