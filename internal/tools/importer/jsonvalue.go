package importer

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

var (
	errOpenString = errors.New(`a string does not close on its line; write a quote in it as \", and a line break as \n`)
	errBadEscape  = errors.New(`a string has a backslash that starts no escape, or half of a surrogate pair; write a backslash as \\`)
)

// deepestJSON is the limit of package json, which checks nested values.
const deepestJSON = 10_000

// isJSONWord reports whether word is a value that needs no quotes.
func isJSONWord(word []byte) bool {
	switch string(word) {
	case "null", "true", "false", "NaN", "Infinity", "-Infinity":
		return true
	}
	rest, _ := cutAny(word, "-")
	digits, rest := cutDigits(rest)
	if after, found := cutAny(rest, "."); found && len(digits) > 0 {
		digits, rest = cutDigits(after)
	}
	if after, found := cutAny(rest, "e", "E"); found && len(digits) > 0 {
		after, _ = cutAny(after, "+", "-")
		digits, rest = cutDigits(after)
	}
	return len(digits) > 0 && len(rest) == 0
}

// endOfString returns the place of the closing quote, or else of the end of the line or of data.
func endOfString(data []byte, start int) (end int, escaped bool) {
	for at := start; ; at = end + 1 {
		end = endOfCell(data, at, '"')
		escaped = escaped || bytes.IndexByte(data[at:end], '\\') >= 0
		if !escaped || end == len(data) || data[end] != '"' || (end-at-len(bytes.TrimRight(data[at:end], `\`)))%2 == 0 {
			return end, escaped
		}
	}
}

// readString starts after the opening quote.
func (o *jsonScanner) readString() (cell, error) {
	end, escaped := endOfString(o.data, o.at)
	text := o.data[o.at:end]
	switch {
	case end == len(o.data):
		return cell{}, errCutShort
	case o.data[end] != '"':
		return cell{}, errOpenString
	case !o.valid && !utf8.Valid(text):
		return cell{}, errNotUTF8
	case escaped:
		var ok bool
		if text, ok = unescapeJSON(text); !ok {
			return cell{}, errBadEscape
		}
	}
	c := cell{start: int32(o.at), end: int32(o.at + len(text)), spelling: spelling{form: jsonString}}
	o.at = end + 1
	return c, nil
}

// unescapeJSON works in place, since no escape is shorter than what it stands for.
func unescapeJSON(text []byte) (plain []byte, ok bool) {
	const letters, meanings = `"\/bfnrt`, "\"\\/\b\f\n\r\t"
	plain = text[:0]
	for {
		before, after, found := bytes.Cut(text, []byte(`\`))
		if plain = append(plain, before...); !found {
			return plain, true
		}
		if i := strings.IndexByte(letters, after[0]); i >= 0 {
			plain, text = append(plain, meanings[i]), after[1:]
			continue
		}
		var r, low rune
		if r, text, ok = cutCodeUnit(text[len(before):]); ok && utf16.IsSurrogate(r) {
			low, text, ok = cutCodeUnit(text)
			r = utf16.DecodeRune(r, low)
			ok = ok && r != utf8.RuneError
		}
		if !ok {
			return nil, false
		}
		plain = utf8.AppendRune(plain, r)
	}
}

func cutCodeUnit(text []byte) (_ rune, rest []byte, ok bool) {
	const length = len(`\u0000`)
	if len(text) < length || !bytes.HasPrefix(text, []byte(`\u`)) {
		return 0, nil, false
	}
	unit, err := strconv.ParseUint(string(text[2:length]), 16, 16)
	return rune(unit), text[length:], err == nil
}

// readNested leaves an array or an object as JSON without white space. Python's NaN and infinities stay as they are.
func (o *jsonScanner) readNested() (cell, error) {
	start, end := o.at, o.at
	// The copy that is checked has numbers in place of those words.
	checked := o.scratch[:0]
	for depth := 0; end == start || depth > 0; {
		from := o.at
		c := o.peek()
		if o.at == len(o.data) {
			return cell{}, errCutShort
		}
		if from < o.at {
			checked, from = append(checked, ' '), o.at
		}
		word, _ := cutAny(o.data[o.at:], "NaN", "Infinity")
		switch o.at++; {
		case c == '"':
			if o.at, _ = endOfString(o.data, o.at); o.at == len(o.data) {
				return cell{}, errCutShort
			} else if o.data[o.at] != '"' {
				return cell{}, errOpenString
			}
			o.at++
		case c == '{' || c == '[':
			if depth++; depth > deepestJSON {
				return cell{}, fmt.Errorf("the value is nested more than %d deep", deepestJSON)
			}
		case c == '}' || c == ']':
			depth--
		case len(word) < len(o.data)-from:
			o.at = len(o.data) - len(word)
			checked, end = append(checked, '0'), end+copy(o.data[end:], o.data[from:o.at])
			continue
		}
		checked = append(checked, o.data[from:o.at]...)
		end += copy(o.data[end:], o.data[from:o.at])
	}
	if o.scratch = checked; !o.valid && !utf8.Valid(checked) {
		return cell{}, errNotUTF8
	}
	if !json.Valid(checked) {
		return cell{}, fmt.Errorf("the nested value that ends here is not JSON: %w", json.Unmarshal(checked, new(json.RawMessage)))
	}
	return cell{start: int32(start), end: int32(end), spelling: spelling{form: jsonString}}, nil
}
