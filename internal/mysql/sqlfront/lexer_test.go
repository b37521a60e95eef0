//go:build gms_pure_go

package sqlfront

import (
	"math/rand/v2"
	"strings"
	"testing"

	ast "github.com/dolthub/vitess/go/vt/sqlparser"
)

// marks returns the brackets and semicolons that the lexer finds.
func marks(l lexer) (found string) {
	for kind, text := l.next(); kind != endToken; kind, text = l.next() {
		if kind == codeToken {
			found += marks(lexer{text: text})
		} else if kind == symbolToken && (text == "(" || text == ";") {
			found += text
		}
	}
	return found
}

// If the lexer took code for a string or a comment, that code would get past the limits.
func TestTheLexerAgreesWithTheParser(t *testing.T) {
	pieces := []string{"(", ";", "(", ";", "'", "'", `"`, "`", `\`, " ", "\n", "a", "NOT ", "@", "@@", ".", "#", "--", "//", "/*", "*/", "/*! ", "/*!50000 ", "*", "1"}
	random := rand.New(rand.NewPCG(1, 2))
	for range 100_000 {
		var text strings.Builder
		for range random.IntN(14) {
			text.WriteString(pieces[random.IntN(len(pieces))])
		}
		ansi, tokenizer := random.IntN(2) == 0, ast.NewStringTokenizer(text.String())
		if ansi {
			tokenizer = ast.NewStringTokenizerForAnsiQuotes(text.String())
		}
		want := ""
		token, _ := tokenizer.Scan()
		for ; token != 0 && token != ast.LEX_ERROR; token, _ = tokenizer.Scan() {
			if token == '(' || token == ';' {
				want += string(rune(token))
			}
		}
		// The parser stops at an error.
		if got := marks(lexer{text: text.String(), ansiQuotes: ansi}); got != want && (token == 0 || !strings.HasPrefix(got, want)) {
			t.Fatalf("%q, ANSI %v: got %q, want %q", &text, ansi, got, want)
		}
	}
}
