package sqlparse

import "strings"

// Split cuts a text at the semicolons between its statements, and leaves out the empty ones. From a token that is wrong on, the text is
// one statement, for Parse to refuse.
func Split(sql string) (statements []string) {
	if !strings.Contains(sql, ";") {
		return []string{sql}
	}
	for l, start := (lexer{sql: sql}), -1; ; {
		switch t, err := l.next(); {
		case start < 0 && err != nil:
			return append(statements, sql[l.offset:])
		case start >= 0 && (err != nil || t.kind == endToken):
			return append(statements, sql[start:])
		case t.kind == endToken:
			return statements
		case start >= 0 && t.is(";"):
			statements, start = append(statements, sql[start:t.offset]), -1
		case start < 0 && !t.is(";"):
			start = t.offset
		}
	}
}
