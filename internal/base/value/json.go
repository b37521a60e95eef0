package value

import (
	"fmt"
	"math"
	"unicode"
	"unicode/utf8"
)

// IsControl reports whether r is a character that a terminal would act on, or that reorders or breaks the line around it.
func IsControl(r rune) bool {
	return unicode.IsControl(r) || r >= utf8.RuneSelf && unicode.In(r, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

// AppendJSONString appends text as a JSON string. Unlike encoding/json, it also escapes the control characters above ASCII.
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

// AppendJSON appends v as JSON, with every digit of a number. JSON has no NaN or infinity, so those become strings.
func AppendJSON(dst []byte, v Value) []byte {
	finite := v.Kind == Float64 && !math.IsNaN(v.Float()) && !math.IsInf(v.Float(), 0)
	switch {
	case v.IsNull():
		return append(dst, "null"...)
	case finite || v.Kind == Bool || v.Kind == Int64 || v.Kind.IsDecimal():
		return v.AppendText(dst)
	default:
		return AppendJSONString(dst, v.String())
	}
}

// EndJSONKey turns the JSON value at dst[start:] into the key of an object: it quotes the value unless that is a string, and appends a colon.
func EndJSONKey(dst []byte, start int) []byte {
	if dst[start] != '"' {
		dst = AppendJSONString(dst[:start], string(dst[start:]))
	}
	return append(dst, ':')
}
