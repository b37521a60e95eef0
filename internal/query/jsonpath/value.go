// Package jsonpath finds values in JSON text by DuckDB's paths. It leaves validation to encoding/json, and then walks the text in place, so
// it builds no tree and rounds no number.
package jsonpath

import (
	"bytes"
	"encoding/json"
	"fmt"
	"iter"
	"math"
	"strconv"
	"strings"
)

// Value is the text of one valid JSON value, without white space around it.
type Value []byte

const whiteSpace = " \t\r\n"

// Parse checks that text is one JSON value. The result shares its memory.
func Parse(text []byte) (Value, error) {
	if !json.Valid(text) {
		return nil, json.Unmarshal(text, new(json.RawMessage))
	}
	return bytes.Trim(text, whiteSpace), nil
}

// tokenSize returns the length of the string, number, word or other byte that valid JSON starts with.
func tokenSize(text []byte) int {
	i := 1
	switch b := text[0]; {
	case b == '"':
		for ; text[i] != '"'; i++ {
			if text[i] == '\\' {
				i++
			}
		}
		return i + 1
	case !isDelimiter(b):
		for i < len(text) && !isDelimiter(text[i]) {
			i++
		}
	}
	return i
}

func isDelimiter(b byte) bool {
	return b <= ' ' || b == ',' || b == ':' || b == '[' || b == ']' || b == '{' || b == '}'
}

// cut returns the first value or key in the rest of an array or an object, or nil at its end.
func cut(text []byte) (v Value, rest []byte) {
	for text[0] <= ' ' || text[0] == ',' || text[0] == ':' {
		text = text[1:]
	}
	for depth, i := 0, 0; ; {
		switch text[i] {
		case '[', '{':
			depth++
		case ']', '}':
			depth--
		}
		if i += tokenSize(text[i:]); depth < 0 {
			return nil, nil
		} else if depth == 0 {
			return text[:i], text[i:]
		}
	}
}

// children yields the elements of an array with nil keys, or the members of an object, if v opens with the given bracket.
func (v Value) children(bracket byte) iter.Seq2[Value, Value] {
	return func(yield func(key, child Value) bool) {
		if v[0] != bracket {
			return
		}
		for child, rest := cut(v[1:]); child != nil; child, rest = cut(rest) {
			var key Value
			if bracket == '{' {
				key = child
				child, rest = cut(rest)
			}
			if !yield(key, child) {
				return
			}
		}
	}
}

// Len returns the number of elements of an array, and 0 for any other value.
func (v Value) Len() (count int64) {
	for range v.children('[') {
		count++
	}
	return count
}

// Unquote returns the characters of a string. The result may share v's memory.
func (v Value) Unquote() []byte {
	if bytes.IndexByte(v, '\\') < 0 {
		return v[1 : len(v)-1]
	}
	var text string
	_ = json.Unmarshal(v, &text) // v is valid.
	return []byte(text)
}

// AppendCompact appends v as DuckDB writes it: without white space, with few escapes, and with the shortest form of each number.
func (v Value) AppendCompact(dst []byte) []byte {
	for len(v) > 0 {
		token := v[:tokenSize(v)]
		switch v = v[len(token):]; {
		case token[0] == '"':
			dst = appendString(dst, token.Unquote())
		case token[0] == '-' || token[0]-'0' <= 9:
			dst = appendNumber(dst, string(token))
		case token[0] > ' ':
			dst = append(dst, token...)
		}
	}
	return dst
}

func appendString(dst, text []byte) []byte {
	dst = append(dst, '"')
	for _, b := range text {
		if b >= ' ' && b != '"' && b != '\\' {
			dst = append(dst, b)
		} else if i := strings.IndexByte("\"\\\b\f\n\r\t", b); i >= 0 {
			dst = append(dst, '\\', `"\bfnrt`[i])
		} else {
			dst = fmt.Appendf(dst, `\u%04X`, b)
		}
	}
	return append(dst, '"')
}

// appendNumber keeps a number as it is written if a float would lose any of its digits.
func appendNumber(dst []byte, text string) []byte {
	if text == "-0" {
		return append(dst, '0')
	}
	if !strings.ContainsAny(text, ".eE") {
		return append(dst, text...)
	}
	x, err := strconv.ParseFloat(text, 64)
	mantissa, exponent, _ := strings.Cut(strconv.FormatFloat(x, 'e', -1, 64), "e")
	switch size := math.Abs(x); {
	case err != nil || significant(text) != significant(mantissa):
		return append(dst, text...)
	case size != 0 && (size < 1e-6 || size >= 1e21):
		power, _ := strconv.Atoi(exponent)
		return fmt.Appendf(dst, "%se%d", mantissa, power)
	case x == math.Trunc(x):
		return append(strconv.AppendFloat(dst, x, 'f', -1, 64), ".0"...)
	default:
		return strconv.AppendFloat(dst, x, 'f', -1, 64)
	}
}

// significant returns the digits of a number from its first to its last that is not zero.
func significant(number string) string {
	if i := strings.IndexAny(number, "eE"); i >= 0 {
		number = number[:i]
	}
	return strings.Trim(strings.Replace(number, ".", "", 1), "-0")
}
