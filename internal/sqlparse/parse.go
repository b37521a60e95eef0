package sqlparse

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/alecthomas/participle/v2"
	"github.com/alecthomas/participle/v2/lexer"

	"github.com/kivi-engine/kivi/internal/fault"
)

// These limits keep every recursion over a query shallow.
const (
	maxBytes = 1 << 20
	// maxNesting bounds parentheses and CASEs inside each other.
	maxNesting = 100
	// maxDepth bounds a tree, which also grows with each step of a + b + c.
	maxDepth = 1000
)

// With no lookahead, the parser commits to a rule at its first token: it takes
// linear time, and an error names the token at which the query went wrong.
var parser = sync.OnceValue(func() *participle.Parser[statement] {
	return participle.MustBuild[statement](
		participle.Lexer(tokenRules), participle.CaseInsensitive("Ident"), participle.UseLookahead(0))
})

var recent cache

// Parse returns the tree of a query. It remembers recent ones, and is safe for many goroutines.
func Parse(sql string) (*Query, error) {
	if q := recent.get(sql); q != nil {
		return q, nil
	}
	q, err := parse(sql)
	if err == nil {
		recent.put(sql, q)
	}
	return q, err
}

func parse(sql string) (*Query, error) {
	if len(sql) > maxBytes {
		return nil, fmt.Errorf("%w: the query has %d bytes, and the limit is %d", fault.ErrTooLarge, len(sql), maxBytes)
	}
	if !utf8.ValidString(sql) {
		return nil, errors.New("the query is not valid UTF-8; pass bytes as a parameter")
	}
	raw, err := tokenRules.LexString("", sql)
	if err != nil {
		return nil, err
	}
	source := &tokenizer{Lexer: raw}
	tokens, err := lexer.Upgrade(source)
	if err != nil {
		return nil, err
	}
	s, err := parser().ParseFromLexer(tokens)
	if err != nil {
		return nil, explain(err)
	}
	q := s.fold(sql)
	q.Parameters = source.parameters
	for _, root := range q.roots() {
		if root.depth > maxDepth {
			return nil, root.At.Errorf("%w: an expression is more than %d operators deep", fault.ErrTooLarge, maxDepth)
		}
	}
	return q, nil
}

// explain words a parser's error without the names of the grammar's structs.
func explain(err error) error {
	var unexpected *participle.UnexpectedTokenError
	if !errors.As(err, &unexpected) {
		var placed participle.Error
		if errors.As(err, &placed) {
			return syntaxError(placed.Position(), errors.New("a part is missing here"))
		}
		return err
	}
	token := unexpected.Unexpected
	message := fmt.Sprintf("unexpected %.40q", token.Value)
	switch {
	case token.EOF():
		message = "the query ends too soon"
	case token.Type == tokenTypes["Parameter"]:
		message = `unexpected "?"`
	}
	// What the parser expected starts with a word or a sign only if there is no other way on.
	if _, rest, ok := strings.Cut(unexpected.Message(), ` (expected "`); ok {
		word, _, _ := strings.Cut(rest, `"`)
		message += fmt.Sprintf(" (expected %q)", word)
	}
	if strings.EqualFold(token.Value, "join") {
		message += "; a query reads one table"
	}
	return syntaxError(token.Pos, errors.New(message))
}

func syntaxError(at lexer.Position, cause error) error {
	return position(at).Errorf("syntax error: %w", cause)
}
