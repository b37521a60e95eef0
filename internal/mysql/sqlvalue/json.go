//go:build gms_pure_go

package sqlvalue

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// A JSON value is its text as MySQL writes it: with a space after each comma and colon, and the names of an object in order of their length.

// The limits of a text that is read as JSON here.
const mostJSONBytes, mostJSONDepth = 1 << 20, 100

var errJSON = errs.Unsupported("this JSON is not supported here")

// ReadJSON returns the value that a text stands for. Its integers stay exact as far as they fit 64 bits.
func ReadJSON(text []byte) ([]byte, error) {
	if len(text) > mostJSONBytes || !utf8.Valid(text) || !json.Valid(text) {
		return nil, errJSON
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	var document any
	if decoder.Decode(&document) != nil {
		return nil, errJSON
	}
	return appendDecoded(nil, document, 1)
}

func appendDecoded(dst []byte, x any, depth int) (_ []byte, err error) {
	if depth > mostJSONDepth {
		return nil, errJSON
	}
	switch x := x.(type) {
	case nil:
		return append(dst, "null"...), nil
	case string:
		return appendQuoted(dst, []byte(x)), nil
	case json.Number:
		return appendJSONNumber(dst, string(x))
	case []any:
		dst = append(dst, '[')
		for i := 0; i < len(x) && err == nil; i++ {
			dst, err = appendDecoded(appendComma(dst, i), x[i], depth+1)
		}
		return append(dst, ']'), err
	case map[string]any:
		return appendObject(dst, x, func(dst []byte, member any) ([]byte, error) { return appendDecoded(dst, member, depth+1) })
	default:
		return fmt.Append(dst, x), nil
	}
}

func appendComma(dst []byte, position int) []byte {
	if position == 0 {
		return dst
	}
	return append(dst, ", "...)
}

func appendObject[T any](dst []byte, members map[string]T, appendMember func([]byte, T) ([]byte, error)) (_ []byte, err error) {
	names := slices.SortedFunc(maps.Keys(members), func(a, b string) int { return cmp.Or(len(a)-len(b), strings.Compare(a, b)) })
	dst = append(dst, '{')
	for i := 0; i < len(names) && err == nil; i++ {
		dst, err = appendMember(append(appendQuoted(appendComma(dst, i), []byte(names[i])), ": "...), members[names[i]])
	}
	return append(dst, '}'), err
}

func appendJSONNumber(dst []byte, text string) ([]byte, error) {
	if n, err := strconv.ParseInt(text, 10, 64); err == nil {
		return strconv.AppendInt(dst, n, 10), nil
	}
	if _, err := strconv.ParseUint(text, 10, 64); err == nil {
		return append(dst, text...), nil
	}
	x, err := strconv.ParseFloat(text, 64)
	if err != nil {
		return nil, errJSON
	}
	return appendJSONDouble(dst, x), nil
}

// appendJSONDouble keeps a double from looking like an integer.
func appendJSONDouble(dst []byte, x float64) []byte {
	start := len(dst)
	if dst = appendDouble(dst, x, 0); !bytes.ContainsAny(dst[start:], ".e") {
		dst = append(dst, ".0"...)
	}
	return dst
}

func appendQuoted(dst, text []byte) []byte {
	const special, letters = "\"\\\b\f\n\r\t", `"\bfnrt`
	dst = append(dst, '"')
	for _, c := range text {
		switch at := strings.IndexByte(special, c); {
		case at >= 0:
			dst = append(dst, '\\', letters[at])
		case c < ' ':
			dst = fmt.Appendf(dst, `\u%04x`, c)
		default:
			dst = append(dst, c)
		}
	}
	return append(dst, '"')
}

var jsonFunctions = map[string]func(call) (value.Value, error){
	"read_json": func(c call) (value.Value, error) {
		document, err := ReadJSON(c.bytes(0))
		return c.text(document), err
	},
	"json_quote": func(c call) (value.Value, error) {
		if len(c.bytes(0)) > mostJSONBytes {
			return null, errJSON
		}
		return c.text(appendQuoted(c.buffer, c.bytes(0))), nil
	},
	// json_bounded refuses a document that is too deep to be read.
	"json_bounded": func(c call) (value.Value, error) {
		if !json.Valid(c.bytes(0)) {
			return null, errJSON
		}
		return c.args[0], nil
	},
	"json_double": func(c call) (value.Value, error) { return c.text(appendJSONDouble(c.buffer, c.float(0))), nil },
	"json_valid":  func(c call) (value.Value, error) { return value.OfBool(json.Valid(c.bytes(0))), nil },
	"json_unquote": func(c call) (value.Value, error) {
		var unquoted string
		switch text := c.bytes(0); {
		case len(text) < 2 || text[0] != '"' || text[len(text)-1] != '"':
			return c.text(text), nil
		case json.Unmarshal(text, &unquoted) != nil:
			return null, errJSON
		}
		return c.text([]byte(unquoted)), nil
	},
	// json_ordered puts the members of an object in order, and keeps the last of each name.
	"json_ordered": func(c call) (value.Value, error) {
		var members map[string]json.RawMessage
		if json.Unmarshal(c.bytes(0), &members) != nil {
			return null, errJSON
		}
		document, err := appendObject(c.buffer, members, func(dst []byte, member json.RawMessage) ([]byte, error) { return append(dst, member...), nil })
		return c.text(document), err
	},
	// json_member(document, name) and json_element(document, position) give NULL if there is none.
	"json_member": func(c call) (value.Value, error) {
		if member := membersOf(c.bytes(0))[string(c.bytes(1))]; member != nil {
			return c.text(member), nil
		}
		return null, nil
	},
	"json_element": func(c call) (value.Value, error) {
		if elements := elementsOf(c.bytes(0)); c.int(1) < int64(len(elements)) {
			return c.text(elements[c.int(1)]), nil
		}
		return null, nil
	},
	"json_length": func(c call) (value.Value, error) {
		if members := membersOf(c.bytes(0)); members != nil {
			return c.number(int64(len(members))), nil
		}
		return c.number(int64(len(elementsOf(c.bytes(0))))), nil
	},
}

// membersOf returns nil for anything but an object.
func membersOf(document []byte) (members map[string]json.RawMessage) {
	if json.Unmarshal(document, &members) != nil {
		return nil
	}
	return members
}

// elementsOf takes anything but an array for an array of itself, as a path does.
func elementsOf(document []byte) (elements []json.RawMessage) {
	if !bytes.HasPrefix(document, []byte{'['}) || json.Unmarshal(document, &elements) != nil {
		return []json.RawMessage{document}
	}
	return elements
}
