package script

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/value"
)

const (
	// A run of one byte that is this long is written as "x"*count.
	shortestRun = 16
	longestText = 1 << 20
	// LongestDefault is the engine's limit, in bytes.
	LongestDefault = 1 << 10
)

// Row is a row, a key or the first columns of one.
type Row []value.Value

// Go returns the values as a program passes them.
func (r Row) Go() (values []any) {
	for _, v := range r {
		values = append(values, v.Go())
	}
	return values
}

// String returns the values as a script has them.
func (r Row) String() string { return "(" + join(r, Literal) + ")" }

// List returns rows as a script has them.
func List(rows []Row) string { return join(rows, Row.String) }

func join[T any](items []T, format func(T) string) string {
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = format(item)
	}
	return strings.Join(texts, ", ")
}

// Literal returns a value as a script has it.
func Literal(v value.Value) string {
	switch {
	case len(v.Data) >= shortestRun && bytes.Count(v.Data, v.Data[:1]) == len(v.Data):
		return fmt.Sprintf("%q*%d", v.Data[:1], len(v.Data))
	case v.Kind.Variable():
		return strconv.Quote(string(v.Data))
	case v.Kind == value.Timestamp && (v.Time().Year() < 0 || v.Time().Year() > 9999):
		return strconv.FormatInt(v.Int, 10)
	default:
		return v.String()
	}
}

// constant returns a value as a constant of the query language, for a column of its type.
func constant(v value.Value) string {
	switch v.Kind {
	case value.Null, value.Bool, value.Int64:
		return v.String()
	case value.Timestamp:
		return fmt.Sprintf("make_timestamp(%d)", v.Int)
	case value.Bytes:
		var escaped []byte
		for _, b := range v.Data {
			escaped = fmt.Appendf(escaped, `\x%02X`, b)
		}
		return "'" + string(escaped) + "'"
	default:
		return "'" + strings.ReplaceAll(v.String(), "'", "''") + "'"
	}
}

func parseLiteral(t value.Type, word string) (value.Value, error) {
	if strings.EqualFold(word, "null") {
		return value.Value{}, nil
	}
	if t.Kind.Variable() {
		return parseText(t, word)
	}
	if micros, err := strconv.ParseInt(word, 10, 64); err == nil && t.Kind == value.Timestamp {
		return value.Value{Type: t, Int: micros}, nil
	}
	return value.Parse(t, word)
}

func parseText(t value.Type, word string) (value.Value, error) {
	quoted, err := strconv.QuotedPrefix(word)
	if err != nil {
		return value.Value{}, fmt.Errorf("%.40s is not text in double quotes", word)
	}
	text, _ := strconv.Unquote(quoted)
	if times, repeated := strings.CutPrefix(word[len(quoted):], "*"); repeated {
		count, err := strconv.Atoi(times)
		if err != nil || count < 0 || count > longestText/max(len(text), 1) {
			return value.Value{}, fmt.Errorf("%.40s is longer than %d bytes", word, longestText)
		}
		text = strings.Repeat(text, count)
	}
	return value.From(t, []byte(text))
}
