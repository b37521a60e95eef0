package sqlparse

import (
	"errors"
	"fmt"
	"strconv"
)

// operand parses an expression that has no operator outside its parentheses.
func (p *parser) operand() *Node {
	switch t := p.token; {
	case t.kind == numberToken:
		return p.leaf(Number)
	case t.kind == stringToken:
		return p.leaf(String)
	case t.isName():
		return p.named()
	case t.kind == parameterToken:
		return p.parameter()
	case t.is("NULL") || t.is("TRUE") || t.is("FALSE"):
		return p.leaf(Word)
	case t.is("CASE"):
		return p.choice()
	case t.is("CAST"):
		return p.cast(Cast, p.advance().at)
	case t.is("("):
		list, q := p.listOrQuery()
		if q != nil {
			return p.subquery(Subquery, "", t.at, q)
		}
		return p.row(t.at, list)
	default:
		p.unexpected("an expression")
		return p.node(Word, "NULL", t.at)
	}
}

func (p *parser) leaf(kind Kind) *Node {
	t := p.advance()
	return p.node(kind, t.unquoted(), t.at)
}

// parameter parses $n, ?n, or a ? that stands for the argument after the highest so far.
func (p *parser) parameter() *Node {
	n := p.leaf(Parameter)
	if n.Index = p.parameters; len(n.Text) > 1 {
		number, err := strconv.Atoi(n.Text[1:])
		if err != nil || number < 1 || number > maxBytes {
			p.fail(syntaxError(n.At, fmt.Errorf("parameters are numbered from 1 to %d", maxBytes)))
		}
		n.Index = number - 1
	}
	p.parameters = max(p.parameters, n.Index+1)
	return n
}

// listOrQuery parses (expression, ...) or (query).
func (p *parser) listOrQuery() (list []*Node, q *Query) {
	p.open("(")
	if start := p.mark(); p.atQuery(0) {
		q = p.query()
	} else if list = p.expressions(); len(list) == 1 && list[0].Kind == Subquery {
		// Only what follows tells ((SELECT 1) UNION ...) from ((SELECT 1) + 1).
		if l := list[0].Query.Lock; l != nil {
			l.In = nil
		}
		list, q = nil, p.queryFrom(&Query{At: list[0].At, start: start}, list[0].Query)
	}
	p.close(")")
	return list, q
}

func (p *parser) subquery(kind Kind, text string, at Position, q *Query, args ...*Node) *Node {
	n := p.node(kind, text, at, args...)
	if n.Query = q; q.Lock != nil {
		q.Lock.In = n
	}
	return n
}

func (p *parser) row(at Position, list []*Node) *Node {
	if len(list) == 1 {
		return list[0]
	}
	return p.node(Row, "", at, list...)
}

// named parses a column, a call, or a literal with its type, such as DATE '2001-01-31'.
func (p *parser) named() *Node {
	name := p.advance()
	switch next := p.token; {
	case p.accept("."):
		var n *Node
		if p.token.is("*") {
			n = p.star()
		} else {
			n = p.node(Name, p.label(), name.at)
		}
		n.Table, n.At = name.unquoted(), name.at
		return n
	case name.is("INTERVAL") && (next.is("(") || next.kind == stringToken || next.kind == numberToken || next.kind == parameterToken):
		return p.interval(name.at)
	case next.is("("):
		return p.call(name)
	case name.kind == wordToken && (next.kind == stringToken || name.is("TIMESTAMP") && p.atTimeZone()):
		typeName := p.restOfTypeName(name)
		literal := p.node(String, p.expectKind(stringToken, "a string").unquoted(), name.at)
		return p.node(Cast, typeName, name.at, literal)
	default:
		return p.node(Name, name.unquoted(), name.at)
	}
}

// star parses * [EXCLUDE name | EXCLUDE (name, ...)].
func (p *parser) star() *Node {
	at := p.advance().at
	excluded := func() *Node {
		if !p.token.isName() {
			p.unexpected("the name of a column")
		}
		n := p.named()
		if n.Kind != Name {
			p.fail(syntaxError(n.At, errors.New("EXCLUDE takes the names of columns")))
		}
		return n
	}
	switch {
	case !p.accept("EXCLUDE"):
		return p.node(Star, "*", at)
	case p.token.is("("):
		return p.node(Star, "*", at, listInParentheses(p, excluded)...)
	default:
		p.deepen()
		defer func() { p.nesting-- }()
		return p.node(Star, "*", at, excluded())
	}
}

// choice parses CASE [subject] WHEN a THEN b ... [ELSE c] END.
func (p *parser) choice() *Node {
	at := p.token.at
	p.open("CASE")
	var subject *Node
	if !p.token.is("WHEN") {
		subject = p.expression()
	}
	var args []*Node
	for more := true; more; more = p.token.is("WHEN") {
		p.expect("WHEN")
		condition := p.expression()
		if subject != nil {
			condition = p.node(Operator, "=", condition.At, subject, condition)
		}
		p.expect("THEN")
		args = append(args, condition, p.expression())
	}
	otherwise := p.expressionAfter("ELSE")
	if otherwise == nil {
		otherwise = p.node(Word, "NULL", at)
	}
	p.close("END")
	return p.node(Operator, "CASE", at, append(args, otherwise)...)
}
