//go:build gms_pure_go

package sqlfront

import "strings"

type tokenKind uint8

const (
	endToken tokenKind = iota
	// wordToken is a keyword, a plain name or a number, and nameToken a quoted name or a variable.
	wordToken
	nameToken
	stringToken
	symbolToken
	// codeToken is the inside of a comment that is run, such as /*!50100 ... */.
	codeToken
)

// lexer splits a text where the parser's tokenizer would. That tokenizer can't be used before the limits are checked, since it recurses for
// each NOT and for each of several adjacent strings.
type lexer struct {
	text       string
	ansiQuotes bool
	// inCode says that the text is that of a codeToken.
	inCode bool
	// asMySQL makes it take -- and // for operators where MySQL does, and the parser does not.
	asMySQL bool
	at      int
	// last is the kind of the last token. An @ at userEnd would be that of user@host, and no variable.
	last    tokenKind
	userEnd int
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func isWordByte(c byte) bool { return isDigit(c) || 'a' <= c|0x20 && c|0x20 <= 'z' || c == '_' }

func isBlank(c byte) bool { return c == ' ' || c == '\t' || c == '\n' || c == '\r' }

// next skips blanks and comments.
func (l *lexer) next() (tokenKind, string) {
	for l.at < len(l.text) {
		start := l.at
		if kind := l.scan(); kind != endToken {
			isNumber := isDigit(l.text[start]) && isDigit(l.text[l.at-1])
			if l.last = kind; kind != symbolToken && kind != codeToken && !isNumber {
				l.userEnd = l.at
			}
			if kind == codeToken {
				_, code, _ := strings.Cut(strings.TrimSuffix(l.text[start:l.at], "*/"), "!")
				return kind, strings.TrimLeft(code, "0123456789")
			}
			return kind, l.text[start:l.at]
		}
	}
	return endToken, ""
}

// scan returns endToken for white space and comments.
func (l *lexer) scan() tokenKind {
	rest := l.text[l.at:]
	c := rest[0]
	l.at++
	switch {
	case isBlank(c):
		return endToken
	case isWordByte(c):
		l.skipWhile(isWordByte)
		return wordToken
	case c == '`' || c == '"' && l.ansiQuotes:
		l.skipQuoted(c, false)
		return nameToken
	case c == '\'' || c == '"' || c == 0 && l.last == stringToken:
		l.skipQuoted(c, true)
		return stringToken
	case c == '@' && (l.userEnd == 0 || l.userEnd != l.at-1):
		l.skipVariable()
		return nameToken
	case c == '#' || (strings.HasPrefix(rest, "--") || strings.HasPrefix(rest, "//")) && !l.isOperator(rest):
		l.skipPast("\n")
		return endToken
	case strings.HasPrefix(rest, "/*"):
		l.at++
		if l.skipPast("*/"); strings.HasPrefix(rest, "/*!") || strings.HasPrefix(rest, mariaDBComment) {
			return codeToken
		}
		return endToken
	default:
		return symbolToken
	}
}

// isOperator is for a text that starts with -- or //. Before a statement, those can only be meant as a comment.
func (l *lexer) isOperator(rest string) bool {
	return l.asMySQL && l.last != endToken && (rest[0] == '/' || len(rest) > 2 && rest[2] > ' ') && !strings.HasSuffix(strings.TrimSpace(l.text[:l.at-1]), ";")
}

func (l *lexer) skipWhile(belongs func(byte) bool) {
	for l.at < len(l.text) && belongs(l.text[l.at]) {
		l.at++
	}
}

// skip reports whether c was next.
func (l *lexer) skip(c byte) bool {
	found := l.at < len(l.text) && l.text[l.at] == c
	if found {
		l.at++
	}
	return found
}

func (l *lexer) skipPast(end string) {
	_, rest, _ := strings.Cut(l.text[l.at:], end)
	l.at = len(l.text) - len(rest)
}

func (l *lexer) skipQuoted(quote byte, escapes bool) {
	for l.at < len(l.text) {
		c := l.text[l.at]
		l.at++
		if c == '\\' && escapes {
			l.at = min(l.at+1, len(l.text))
		} else if c == quote && !l.skip(quote) {
			return
		}
	}
}

// skipVariable follows the tokenizer in taking quotes for a part of some variables' names.
func (l *lexer) skipVariable() {
	inName := func(c byte) bool { return isWordByte(c) || c == '.' || c == '\'' || c == '"' }
	if l.skip('@') {
		l.skipWhile(func(c byte) bool { return inName(c) || c == '`' })
		return
	}
	if l.skipWhile(isWordByte); l.skip('`') {
		l.skipWhile(func(c byte) bool { return inName(c) || isBlank(c) })
		l.skip('`')
	}
}
