package sqlparse

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/errs"
)

// A parser keeps its first error, and from then on sees only the end of the query.
// Every rule therefore returns soon after an error, without having to check for one.
type parser struct {
	ctx   context.Context
	lexer lexer
	// token is the next token, and end is the offset at which the previous one ended.
	token token
	end   int

	nesting, parameters, tables int
	// inItem is set while an item of the outermost select list is parsed.
	inItem  bool
	windows windowScope
	// common has the entries of WITH that are in scope, tableNames the names in FROM so far, and locking the queries with a lock.
	common     []ScopedTable
	tableNames []string
	locking    []*Query
	err        error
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

// peek returns the token that is some steps past the next one. A token that is wrong reads as the end, and fails once it is reached.
func (p *parser) peek(steps int) (t token) {
	for ahead := p.lexer; steps > 0 && p.err == nil; steps-- {
		t, _ = ahead.next()
	}
	return t
}

// at reports whether the next tokens are the given words or symbols.
func (p *parser) at(texts ...string) bool {
	for i, text := range texts {
		if i == 0 && !p.token.is(text) || i > 0 && !p.peek(i).is(text) {
			return false
		}
	}
	return true
}

// acceptAll takes a phrase if all of it comes next.
func (p *parser) acceptAll(texts ...string) bool {
	found := p.at(texts...)
	if found {
		p.expect(texts...)
	}
	return found
}

// acceptAny takes the next token if it is one of texts, and returns that one.
func (p *parser) acceptAny(texts ...string) string {
	found := p.token.among(texts...)
	if found != "" {
		p.advance()
	}
	return found
}

func (p *parser) expectAny(texts ...string) string {
	found := p.acceptAny(texts...)
	if last := len(texts) - 1; found == "" {
		p.unexpected(`"` + strings.Join(texts[:last], `", "`) + `" or "` + texts[last] + `"`)
	}
	return found
}

// accept takes the next token if it is the given word or symbol.
func (p *parser) accept(text string) bool {
	found := p.token.is(text)
	if found {
		p.advance()
	}
	return found
}

func (p *parser) expect(texts ...string) {
	for _, text := range texts {
		if !p.accept(text) {
			p.unexpected(strconv.Quote(text))
		}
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
	p.fail(syntaxError(p.token.at, errors.New(message+" (expected "+wanted+")"+p.advice())))
}

// refuse fails at the next token if it starts one of the given features of SQL, which KiVi lacks.
func (p *parser) refuse(features ...string) {
	if feature := p.token.among(features...); feature != "" {
		p.fail(p.token.at.Errorf("%s is not supported here", feature))
	}
}

// limit fails if there are more than most of something. format describes that, with a verb for the number.
func (p *parser) limit(count, most int, format string) {
	if count > most && p.err == nil {
		p.fail(p.token.at.Errorf("%w: "+format, errs.ErrTooLarge, most))
	}
}

// open takes the "(" or the CASE that starts a nested part, and close takes what ends it.
func (p *parser) open(text string) {
	p.deepen()
	p.expect(text)
}

func (p *parser) deepen() {
	p.nesting++
	p.limit(p.nesting, maxNesting, "nested more than %d deep")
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

// clauseList parses the entries of a clause, with commas between them.
func clauseList[T any](p *parser, entry func() T) []T {
	list := []T{entry()}
	for p.accept(",") {
		p.limit(len(list)+1, MaxListLength, "a list in the query has more than %d entries")
		list = append(list, entry())
	}
	return list
}

// listInParentheses parses (entry, ...).
func listInParentheses[T any](p *parser, entry func() T) []T {
	p.open("(")
	list := clauseList(p, entry)
	p.close(")")
	return list
}

// name parses a name. wanted describes it in an error.
func (p *parser) name(wanted string) string {
	if !p.token.isName() {
		p.unexpected(wanted)
	}
	return p.advance().unquoted()
}

func (p *parser) identifier() Identifier {
	at := p.token.at
	return Identifier{p.name("a name"), at}
}

func (p *parser) columnName() string { return p.name("the name of a column") }

// tableName parses [main.]name. That is DuckDB's name for the one schema.
func (p *parser) tableName() string {
	if p.token.isName() && p.peek(1).is(".") {
		if schema := p.advance(); !strings.EqualFold(schema.unquoted(), "main") {
			p.fail(schema.at.Errorf("unknown schema %.80q; write the name of the table alone, or all of a name with a dot in double quotes", schema.unquoted()))
		}
		p.advance()
	}
	if p.token.kind == stringToken {
		p.unexpected("the name of a table; kivi import makes one from a file")
	}
	return p.name("the name of a table")
}

// label parses a name after AS or a dot, where a reserved word can be nothing else. FROM there is more likely a slip.
func (p *parser) label() string {
	if t := p.token; t.kind == keywordToken && !t.is("FROM") {
		p.advance()
		return p.lexer.sql[t.offset : t.offset+len(t.text)]
	}
	return p.name("a name")
}
