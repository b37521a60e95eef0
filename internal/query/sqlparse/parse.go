// Package sqlparse turns the text of a statement into a tree. It knows the syntax alone: names, types and parameters get their meaning
// in the binder. Special syntax, such as extract(year FROM t), becomes an ordinary operator, call or cast.
//
// The parser is recursive descent, with precedence climbing for operators. It looks ahead by at most three tokens and never goes back, so
// it takes linear time. It stops at the first token that is wrong or passes a limit, without reading the rest.
//
// The reserved words are those of the first release, since a query that worked there must go on working. Every other keyword is one only
// where a name could not stand.
package sqlparse

import (
	"context"
	"errors"
	"fmt"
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
	// maxTables bounds the entries of all FROM clauses together.
	maxTables = 1000
	// maxSetOperations bounds a chain of UNION, INTERSECT and EXCEPT.
	maxSetOperations = 1000
	maxGroupingSets  = 4096
	// maxLocks bounds the queries with FOR UPDATE.
	maxLocks = 100
)

var recent cache

// Parse returns the tree of a statement. It caches recent ones, and is safe for many goroutines.
func Parse(ctx context.Context, sql string) (*Statement, error) {
	if s := recent.get(sql); s != nil {
		return s, nil
	}
	s, err := ParseAnew(ctx, sql)
	if err != nil {
		return nil, err
	}
	s.Text = sql
	recent.put(sql, s)
	return s, nil
}

// ParseAnew is Parse for a caller that changes the tree. It uses no cache, and leaves Text empty so that no plan is cached either.
func ParseAnew(ctx context.Context, sql string) (*Statement, error) {
	if isPlan(sql) {
		return parsePlan(sql)
	}
	return parse(ctx, sql, (*parser).statement)
}

// ParseConstant returns the tree of one expression without parameters.
func ParseConstant(ctx context.Context, text string) (*Node, error) {
	return parse(ctx, text, func(p *parser) *Node {
		n := p.expression()
		if p.expectKind(endToken, "the end of the expression"); p.parameters > 0 {
			p.fail(errors.New("a parameter can't stand there"))
		}
		return n
	})
}

func parse[T any](ctx context.Context, sql string, rule func(*parser) *T) (*T, error) {
	if len(sql) > maxBytes {
		return nil, fmt.Errorf("%w: the query has %d bytes, and the limit is %d", errs.ErrTooLarge, len(sql), maxBytes)
	}
	if !utf8.ValidString(sql) {
		return nil, errors.New("the query is not valid UTF-8; pass bytes as a parameter")
	}
	p := &parser{ctx: ctx, lexer: lexer{sql: sql, at: Position{1, 1}}}
	p.advance()
	tree := rule(p)
	if p.err != nil {
		return nil, p.err
	}
	return tree, nil
}

// statement parses [EXPLAIN [ANALYZE]] query | write | definition [;].
func (p *parser) statement() *Statement {
	s := &Statement{Explain: p.accept("EXPLAIN")}
	s.Analyze = s.Explain && (p.acceptAny("ANALYZE", "ANALYSE") != "" || p.acceptAll("(", "ANALYZE", ")"))
	if !s.Explain && p.token.isAny("CREATE", "ALTER", "DROP") {
		s.Definition = p.definition()
	} else if head := p.with(); p.token.isAny("INSERT", "UPDATE", "DELETE", "TRUNCATE") {
		s.Write = p.write(head)
	} else {
		if !p.token.isAny("SELECT", "FROM", "VALUES", "(") {
			p.unexpected(`"SELECT", "INSERT" or another statement`)
		}
		s.Query = p.queryFrom(head, nil)
	}
	if p.accept(";") && p.token.kind != endToken {
		p.unexpected("the end of the query, since a call takes one statement")
	}
	p.expectKind(endToken, "the end of the query")
	if s.Parameters, s.Locking = p.parameters, p.locking; s.Definition != nil && s.Locking != nil {
		p.fail(syntaxError(s.Locking[0].Lock.At, errors.New("FOR UPDATE can't stand in CREATE or ALTER")))
	}
	return s
}
