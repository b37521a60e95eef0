package sqlparse

import (
	"errors"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"
)

var errOpenQuote = errors.New("this quote is never closed")

// quotedLength finds the end of text that starts with a quote. A doubled quote does not end it.
func quotedLength(text string) (int, error) {
	for n := 1; ; n++ {
		inside := strings.IndexByte(text[n:], text[0])
		if inside < 0 {
			return 0, errOpenQuote
		}
		if n += inside + 1; n == len(text) || text[n] != text[0] {
			return n, nil
		}
	}
}

var dollarQuote = regexp.MustCompile(`^\$([A-Za-z_]\w*)?\$`)

// DollarQuote returns the $$ or the $tag$ that text starts with, or "". The same ends the string that it opens.
func DollarQuote(text string) string { return dollarQuote.FindString(text) }

func dollarQuotedLength(text string) (int, error) {
	quote := DollarQuote(text)
	inside := strings.Index(text[len(quote):], quote)
	if inside < 0 {
		return 0, errOpenQuote
	}
	return inside + 2*len(quote), nil
}

var numberedEscape = regexp.MustCompile(`^([0-7]{1,3}|x[[:xdigit:]]{1,2}|u[[:xdigit:]]{4}|U[[:xdigit:]]{8})`)

// readEscaped returns the value and the length of the E'...' that text starts with, in which a backslash starts an escape as in C.
func readEscaped(text string) (string, int, error) {
	var s []byte
	for n := len("E'"); n < len(text); n++ {
		switch c := text[n]; {
		case strings.HasPrefix(text[n:], "''"):
			s, n = append(s, c), n+1
		case c == '\'' && !utf8.Valid(s):
			return "", 0, errors.New("the escapes of this string are not valid UTF-8")
		case c == '\'':
			return string(s), n + 1, nil
		case c == '\\' && n+1 < len(text):
			var length int
			s, length = appendEscape(s, text[n+1:])
			n += length
		default:
			s = append(s, c)
		}
	}
	return "", 0, errOpenQuote
}

// appendEscape takes the text after a backslash, and also returns how much of it the escape has. A wrong one gives invalid UTF-8.
func appendEscape(s []byte, text string) ([]byte, int) {
	escape := numberedEscape.FindString(text)
	digits, base := escape, 8
	if escape != "" && escape[0] > '7' {
		digits, base = escape[1:], 16
	}
	code, _ := strconv.ParseUint(digits, base, 32)
	switch control, unicode := strings.IndexByte("bfnrt", text[0]), text[0] == 'u' || text[0] == 'U'; {
	case unicode && (escape == "" || !utf8.ValidRune(rune(code))):
		return append(s, 0xFF), 1
	case unicode:
		return utf8.AppendRune(s, rune(code)), len(escape)
	case escape != "":
		return append(s, byte(code)), len(escape)
	case control >= 0:
		return append(s, "\b\f\n\r\t"[control]), 1
	default:
		return append(s, text[0]), 1
	}
}

// unquoted returns the name, the string or the number that t stands for.
func (t token) unquoted() string {
	switch {
	case t.kind == numberToken:
		return strings.ReplaceAll(t.text, "_", "")
	case t.kind != stringToken && t.kind != quotedNameToken:
		return t.text
	case t.text[0] == '$':
		quote := DollarQuote(t.text)
		return t.text[len(quote) : len(t.text)-len(quote)]
	case t.text[0] == 'e' || t.text[0] == 'E':
		s, _, _ := readEscaped(t.text) // The lexer has checked it.
		return s
	}
	quote := t.text[:1]
	return strings.ReplaceAll(t.text[1:len(t.text)-1], quote+quote, quote)
}
