package sqlparse

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/kivi-engine/kivi/internal/base/errs"
)

// These limits keep a tree small, and every recursion over it shallow.
const (
	// maxBytes bounds the text of a query.
	maxBytes = 1 << 20
	// MaxListLength bounds the select list, GROUP BY and ORDER BY. It is twice the columns that a table may have.
	MaxListLength = 8192
	// maxNesting bounds parentheses and CASEs inside each other.
	maxNesting = 100
	// maxDepth bounds a tree, which also grows with each step of a + b + c.
	maxDepth = 1000
)

var recent cache

// Parse returns the tree of a query. It caches recent queries, and is safe for many goroutines.
func Parse(ctx context.Context, sql string) (*Query, error) {
	if q := recent.get(sql); q != nil {
		return q, nil
	}
	if len(sql) > maxBytes {
		return nil, fmt.Errorf("%w: the query has %d bytes, and the limit is %d", errs.ErrTooLarge, len(sql), maxBytes)
	}
	if !utf8.ValidString(sql) {
		return nil, errors.New("the query is not valid UTF-8; pass bytes as a parameter")
	}
	p := &parser{ctx: ctx, lexer: lexer{sql: sql, at: Position{1, 1}}}
	p.advance()
	q := p.query()
	if p.err != nil {
		return nil, p.err
	}
	recent.put(sql, q)
	return q, nil
}

// A parser keeps its first error, and from then on sees only the end of the query.
// Every rule therefore returns soon after an error, without having to check for one.
type parser struct {
	ctx   context.Context
	lexer lexer
	// token is the next token, and end is the offset at which the previous one ended.
	token token
	end   int

	nesting, parameters int
	err                 error
}

func (p *parser) fail(err error) {
	if p.err == nil {
		p.err, p.token = err, token{}
	}
}

// advance takes the next token, whatever it is.
func (p *parser) advance() (taken token) {
	if p.err != nil {
		return p.token
	}
	var err error
	taken, p.end = p.token, p.lexer.offset
	if p.token, err = p.lexer.next(); err == nil {
		err = p.ctx.Err()
	}
	if err != nil {
		p.fail(err)
	}
	return taken
}

// accept takes the next token if it is the given word or symbol.
func (p *parser) accept(text string) bool {
	found := p.token.is(text)
	if found {
		p.advance()
	}
	return found
}

func (p *parser) expect(text string) {
	if !p.accept(text) {
		p.unexpected(strconv.Quote(text))
	}
}

// expectKind takes a token of a kind. wanted describes that kind in an error.
func (p *parser) expectKind(kind tokenKind, wanted string) token {
	if p.token.kind != kind {
		p.unexpected(wanted)
	}
	return p.advance()
}

// unexpected fails at the next token, and says what should stand there instead.
func (p *parser) unexpected(wanted string) {
	if p.err != nil {
		return
	}
	message := fmt.Sprintf("unexpected %.40q", p.token.text)
	if p.token.kind == endToken {
		message = "the query ends too soon"
	}
	message += " (expected " + wanted + ")"
	if strings.EqualFold(p.token.text, "join") {
		message += "; a query reads one table"
	}
	p.fail(syntaxError(p.token.at, errors.New(message)))
}

// open takes the "(" or the CASE that starts a nested part, and close takes what ends it.
func (p *parser) open(text string) {
	if p.nesting++; p.nesting > maxNesting {
		p.fail(p.token.at.Errorf("%w: nested more than %d deep", errs.ErrTooLarge, maxNesting))
	}
	p.expect(text)
}

func (p *parser) close(text string) {
	p.nesting--
	p.expect(text)
}

func (p *parser) node(kind Kind, text string, at Position, args ...*Node) *Node {
	n := &Node{Kind: kind, Text: text, Args: args, At: at}
	for _, arg := range args {
		n.depth = max(n.depth, arg.depth+1)
	}
	p.checkDepth(int(n.depth), at)
	return n
}

func (p *parser) checkDepth(depth int, at Position) {
	if depth > maxDepth && p.err == nil {
		p.fail(at.Errorf("%w: an expression is more than %d operators deep", errs.ErrTooLarge, maxDepth))
	}
}
