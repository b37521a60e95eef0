package sqlparse

import (
	"errors"
	"strings"
	"unicode"
	"unicode/utf8"
)

type tokenKind uint8

const (
	endToken tokenKind = iota
	// wordToken is a word that is not reserved.
	wordToken
	// keywordToken is a reserved word. Its text is in capitals.
	keywordToken
	// symbolToken is an operator, a punctuation mark, or a character that the language has no use for.
	symbolToken
	numberToken
	// The text of a stringToken or a quotedNameToken includes its quotes.
	stringToken
	quotedNameToken
	parameterToken
)

type token struct {
	kind tokenKind
	text string
	at   Position
	// offset is the token's byte offset in the query.
	offset int
}

// is reports whether t is a symbol, or a word in any case.
func (t token) is(text string) bool {
	return t.text == text || t.kind == wordToken && strings.EqualFold(t.text, text)
}

// among returns the one of words that t is, or "".
func (t token) among(words ...string) string {
	for _, word := range words {
		if t.is(word) {
			return word
		}
	}
	return ""
}

func (t token) isAny(words ...string) bool { return t.among(words...) != "" }

func (t token) isName() bool { return t.kind == wordToken || t.kind == quotedNameToken }

// A lexer cuts valid UTF-8 into tokens, one at a time.
type lexer struct {
	sql string
	// offset and at are the position of the first unread byte.
	offset int
	at     Position
}

func (l *lexer) next() (token, error) {
	if err := l.skipSpace(); err != nil {
		return token{}, err
	}
	rest := l.sql[l.offset:]
	kind, length, err := scanToken(rest)
	if err != nil {
		return token{}, syntaxError(l.at, err)
	}
	t := token{kind, rest[:length], l.at, l.offset}
	if kind == wordToken {
		if keyword := keywordOf(t.text); keyword != "" {
			t.kind, t.text = keywordToken, keyword
		}
	}
	l.skip(length)
	return t, nil
}

func (l *lexer) skip(bytes int) {
	for _, c := range l.sql[l.offset : l.offset+bytes] {
		if l.at.Column++; c == '\n' {
			l.at = Position{l.at.Line + 1, 1}
		}
	}
	l.offset += bytes
}

// skipSpace passes over white space and comments.
func (l *lexer) skipSpace() error {
	for {
		switch rest := l.sql[l.offset:]; {
		case rest != "" && strings.IndexByte(" \t\n\f\r", rest[0]) >= 0:
			l.skip(1)
		case strings.HasPrefix(rest, "--"):
			comment, _, _ := strings.Cut(rest, "\n")
			l.skip(len(comment))
		case strings.HasPrefix(rest, "/*"):
			_, after, closed := strings.Cut(rest[len("/*"):], "*/")
			if !closed {
				return syntaxError(l.at, errors.New("this comment is never closed"))
			}
			l.skip(len(rest) - len(after))
		default:
			return nil
		}
	}
}

// scanToken returns the kind and the length of the token that text starts with.
func scanToken(text string) (kind tokenKind, length int, err error) {
	switch c, size := utf8.DecodeRuneInString(text); {
	case text == "":
		return endToken, 0, nil
	case countDigits(text[:1]) > 0 || c == '.' && countDigits(text[1:]) > 0:
		return numberToken, numberLength(text), nil
	case (c == 'e' || c == 'E') && strings.HasPrefix(text[1:], "'"):
		_, length, err = readEscaped(text)
		return stringToken, length, err
	case c == '_' || unicode.IsLetter(c):
		return wordToken, len(text) - len(strings.TrimLeftFunc(text, continuesWord)), nil
	case c == '\'':
		length, err = quotedLength(text)
		return stringToken, length, err
	case c == '"':
		if length, err = quotedLength(text); length == len(`""`) {
			err = errors.New("a name can't be empty; write a string in single quotes")
		}
		return quotedNameToken, length, err
	case c == '?' || c == '$' && countDigits(text[1:]) > 0:
		return parameterToken, 1 + countDigits(text[1:]), nil
	case c == '$' && DollarQuote(text) != "":
		length, err = dollarQuotedLength(text)
		return stringToken, length, err
	default:
		return symbolToken, max(size, operatorLength(text)), nil
	}
}

// longOperators has the symbols of several characters, each before those that it starts with.
var longOperators = strings.Fields("<> != <= >= == :: || ** // << >> ->> -> !~~* !~~ !~* !~ ~~* ~~ ~*")

func operatorLength(text string) int {
	// The second slash of //* starts a comment.
	if strings.IndexByte("(),", text[0]) >= 0 || strings.HasPrefix(text, "//*") {
		return 0
	}
	for _, operator := range longOperators {
		if strings.HasPrefix(text, operator) {
			return len(operator)
		}
	}
	return 0
}

func continuesWord(c rune) bool {
	return c == '_' || unicode.IsLetter(c) || unicode.IsNumber(c) || c >= utf8.RuneSelf && unicode.IsMark(c)
}

func countDigits(text string) (n int) {
	for n < len(text) && '0' <= text[n] && text[n] <= '9' {
		n++
	}
	return n
}

// groupedLength is countDigits for digits that may have single underscores between them, as in 1_000.
func groupedLength(text string) int {
	n := countDigits(text)
	for n > 0 && strings.HasPrefix(text[n:], "_") && countDigits(text[n+1:]) > 0 {
		n += 1 + countDigits(text[n+1:])
	}
	return n
}

func numberLength(text string) int {
	n := groupedLength(text)
	if strings.HasPrefix(text[n:], ".") {
		n += 1 + groupedLength(text[n+1:])
	}
	if n == len(text) || text[n] != 'e' && text[n] != 'E' {
		return n
	}
	exponent := n + 1
	if exponent < len(text) && (text[exponent] == '+' || text[exponent] == '-') {
		exponent++
	}
	if digits := groupedLength(text[exponent:]); digits > 0 {
		return exponent + digits
	}
	return n
}

func syntaxError(at Position, cause error) error { return at.Errorf("syntax error: %w", cause) }
