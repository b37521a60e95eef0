package sqlparse

import "github.com/kivi-engine/kivi/internal/base/errs"

// query parses a whole statement:
//
//	[EXPLAIN] SELECT [DISTINCT] item, ... FROM name [WHERE expression]
//	[GROUP BY expression, ...] [HAVING expression] [ORDER BY order, ...]
//	[LIMIT expression] [OFFSET expression] [;]
func (p *parser) query() *Query {
	q := &Query{Explain: p.accept("EXPLAIN")}
	p.expect("SELECT")
	q.Distinct = p.accept("DISTINCT")
	q.Items = clauseList(p, p.item)
	p.expect("FROM")
	q.Table = p.name("the name of a table")
	q.Where = p.expressionAfter("WHERE")
	if p.accept("GROUP") {
		p.expect("BY")
		q.GroupBy = clauseList(p, p.expression)
	}
	q.Having = p.expressionAfter("HAVING")
	if p.accept("ORDER") {
		p.expect("BY")
		q.OrderBy = clauseList(p, p.order)
	}
	q.Limit = p.expressionAfter("LIMIT")
	q.Offset = p.expressionAfter("OFFSET")
	p.accept(";")
	p.expectKind(endToken, "the end of the query")
	q.Parameters = p.parameters
	return q
}

// clauseList parses the entries of a clause, with commas between them.
func clauseList[T any](p *parser, entry func() T) []T {
	list := []T{entry()}
	for p.accept(",") {
		if len(list) == MaxListLength {
			p.fail(p.token.at.Errorf("%w: a list in the query has more than %d entries", errs.ErrTooLarge, MaxListLength))
		}
		list = append(list, entry())
	}
	return list
}

// expressionAfter parses a keyword and an expression, or returns nil if the keyword does not come next.
func (p *parser) expressionAfter(keyword string) *Node {
	if !p.accept(keyword) {
		return nil
	}
	return p.expression()
}

// item parses * | expression [[AS] name].
func (p *parser) item() Item {
	first := p.token
	if p.accept("*") {
		return Item{Node: p.node(Star, "*", first.at)}
	}
	item := Item{Node: p.expression()}
	if p.err == nil {
		item.Source = p.lexer.sql[first.offset:p.end]
	}
	if p.accept("AS") || p.atName() {
		item.Alias = p.name("a name")
	}
	return item
}

// order parses expression [ASC | DESC] [NULLS FIRST | NULLS LAST].
func (p *parser) order() Order {
	order := Order{Node: p.expression()}
	order.Descending = !p.accept("ASC") && p.accept("DESC")
	if p.accept("NULLS") {
		if order.NullsFirst = p.accept("FIRST"); !order.NullsFirst && !p.accept("LAST") {
			p.unexpected(`"FIRST" or "LAST"`)
		}
	}
	return order
}

func (p *parser) atName() bool { return p.token.kind == wordToken || p.token.kind == quotedNameToken }

func (p *parser) name(wanted string) string {
	if !p.atName() {
		p.unexpected(wanted)
	}
	return p.advance().unquoted()
}
