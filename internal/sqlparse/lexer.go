package sqlparse

import (
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/alecthomas/participle/v2/lexer"

	"github.com/kivi-engine/kivi/internal/fault"
)

var tokenRules = lexer.MustSimple([]lexer.SimpleRule{
	{Name: "Space", Pattern: `\s+|--[^\n]*|/\*(?s:.*?)\*/`},
	{Name: "Ident", Pattern: `[\pL_][\pL\pM\pN_]*`},
	{Name: "Number", Pattern: `(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?`},
	{Name: "Symbol", Pattern: `<>|!=|<=|>=|==|[-+*/%=<>(),;]`},
	{Name: "String", Pattern: `'(?:[^']|'')*'`},
	{Name: "Quoted", Pattern: `"(?:[^"]|"")+"`},
	{Name: "Parameter", Pattern: `\?`},
	{Name: "Unknown", Pattern: `(?s).`},
	// No text reaches this rule: the tokenizer gives its type to reserved words.
	{Name: "Keyword", Pattern: `SELECT`},
})

var tokenTypes = tokenRules.Symbols()

// reserved is the words that need double quotes to be names.
var reserved = strings.Fields(`AND AS ASC BETWEEN BY CASE CAST DESC DISTINCT ELSE END FALSE FROM GROUP HAVING
	IN IS LIKE LIMIT NOT NULL OFFSET OR ORDER SELECT THEN TRUE WHEN WHERE`)

// Quote returns a name as a query would write it.
func Quote(name string) string {
	plain := name != "" && !slices.Contains(reserved, strings.ToUpper(name))
	for i, c := range name {
		plain = plain && (c == '_' || 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || i > 0 && '0' <= c && c <= '9')
	}
	if plain {
		return name
	}
	return InQuotes(name)
}

// InQuotes is Quote even for a name that needs none.
func InQuotes(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }

func unquote(token string) string {
	if quote := token[:1]; quote == `"` || quote == "'" {
		return strings.ReplaceAll(token[1:len(token)-1], quote+quote, quote)
	}
	return token
}

// tokenizer stands between the rules and the parser. It drops spaces, marks
// reserved words, numbers the parameters, and refuses deep nesting before the
// parser can recurse on it.
type tokenizer struct {
	lexer.Lexer
	nesting, parameters int
}

func (t *tokenizer) Next() (lexer.Token, error) {
	token, err := t.Lexer.Next()
	for err == nil && token.Type == tokenTypes["Space"] {
		token, err = t.Lexer.Next()
	}
	if err != nil {
		return token, err
	}
	switch token.Type {
	case tokenTypes["Ident"]:
		if upper := strings.ToUpper(token.Value); slices.Contains(reserved, upper) && len(upper) == len(token.Value) {
			token.Type, token.Value = tokenTypes["Keyword"], upper
		}
	case tokenTypes["Parameter"]:
		token.Value = "?" + strconv.Itoa(t.parameters)
		t.parameters++
	case tokenTypes["Unknown"]:
		if token.Value == "'" || token.Value == `"` {
			return token, syntaxError(token.Pos, errors.New("this quote is never closed, or holds an empty name"))
		}
	}
	switch token.Value {
	case "(", "CASE":
		t.nesting++
	case ")", "END":
		t.nesting--
	}
	if t.nesting > maxNesting {
		return token, position(token.Pos).Errorf("%w: nested more than %d deep", fault.ErrTooLarge, maxNesting)
	}
	return token, nil
}

func position(p lexer.Position) Position { return Position{p.Line, p.Column} }
