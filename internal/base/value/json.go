package value

import (
	"fmt"
	"math"
	"unicode"
	"unicode/utf8"
)

// IsControl reports whether a terminal would act on r, or reorder the line around it.
func IsControl(r rune) bool {
	return unicode.IsControl(r) || r >= utf8.RuneSelf && unicode.In(r, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

// AppendJSONString escapes every control character. Package json leaves those above ASCII in.
func AppendJSONString(dst []byte, text string) []byte {
	dst = append(dst, '"')
	for _, r := range text {
		switch {
		case r == '"' || r == '\\':
			dst = append(dst, '\\', byte(r))
		case r == '\n':
			dst = append(dst, `\n`...)
		case IsControl(r):
			dst = fmt.Appendf(dst, `\u%04x`, r)
		default:
			dst = utf8.AppendRune(dst, r)
		}
	}
	return append(dst, '"')
}

// AppendJSON keeps every digit of a number. JSON has no NaN or infinity, so those are strings.
func AppendJSON(dst []byte, v Value) []byte {
	finite := v.Kind == Float64 && !math.IsNaN(v.Float()) && !math.IsInf(v.Float(), 0)
	switch {
	case v.IsNull():
		return append(dst, "null"...)
	case finite || v.Kind == Bool || v.Kind == Int64 || v.Kind == Decimal:
		return v.AppendText(dst)
	default:
		return AppendJSONString(dst, v.String())
	}
}

// EndJSONKey ends the key of an object, which is the JSON value in dst from start on.
// A key must be a string, so any other value is put in quotes.
func EndJSONKey(dst []byte, start int) []byte {
	if dst[start] != '"' {
		dst = AppendJSONString(dst[:start], string(dst[start:]))
	}
	return append(dst, ':')
}
