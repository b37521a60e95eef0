package expr

import (
	"math"
	"unicode"
	"unicode/utf8"

	"github.com/kivi-engine/kivi/internal/base/value"
)

func changeCase(name string, change func(rune) rune) builder {
	op := rowwise(func(args []value.Value, buffer []byte) (value.Value, error) {
		for _, c := range string(args[0].Data) {
			buffer = utf8.AppendRune(buffer, change(c))
		}
		return value.Value{Type: stringType, Data: buffer}, nil
	})
	return call(name, stringType, op, stringType)
}

// toUpper differs from Go's in one letter, as DuckDB does.
func toUpper(c rune) rune {
	if c == 'ß' {
		return 'ẞ'
	}
	return unicode.ToUpper(c)
}

// length counts the characters of a string, or the bytes of bytes.
func length(args []*Expr) (*Expr, error) {
	t, count := stringType, utf8.RuneCount
	if args[0].Type.Kind == value.Bytes {
		t, count = args[0].Type, func(b []byte) int { return len(b) }
	}
	return call("length", intType, rowwise(func(args []value.Value, _ []byte) (value.Value, error) {
		return value.OfInt(int64(count(args[0].Data))), nil
	}), t)(args)
}

// substring counts characters from 1, or back from the end if start is
// negative. A negative length takes the characters before start.
func substring(args []value.Value, _ []byte) (value.Value, error) {
	const far = math.MaxInt64 / 4
	text, start, count := args[0].Data, min(max(args[1].Int, -far), far), int64(2*far)
	if len(args) > 2 {
		count = min(max(args[2].Int, -far), far)
	}
	if start < 0 {
		start += int64(utf8.RuneCount(text))
	} else {
		start--
	}
	from, to := max(min(start, start+count), 0), max(start, start+count)
	text = skipCharacters(text, from)
	return value.Value{Type: stringType, Data: text[:len(text)-len(skipCharacters(text, to-from))]}, nil
}

func skipCharacters(text []byte, count int64) []byte {
	if count >= int64(len(text)) {
		return text[len(text):]
	}
	for ; count > 0 && len(text) > 0; count-- {
		_, size := utf8.DecodeRune(text)
		text = text[size:]
	}
	return text
}
