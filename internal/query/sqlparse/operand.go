package sqlparse

import "strings"

// operand parses an expression that has no operator outside its parentheses.
func (p *parser) operand() *Node {
	switch t := p.token; {
	case t.kind == numberToken:
		return p.leaf(Number)
	case t.kind == stringToken:
		return p.leaf(String)
	case t.kind == quotedNameToken:
		return p.leaf(Name)
	case t.kind == wordToken:
		return p.named()
	case t.kind == parameterToken:
		n := p.leaf(Parameter)
		n.Index = p.parameters
		p.parameters++
		return n
	case t.is("NULL") || t.is("TRUE") || t.is("FALSE"):
		return p.leaf(Word)
	case t.is("CASE"):
		return p.choice()
	case t.is("CAST"):
		return p.cast()
	case t.is("("):
		p.open("(")
		n := p.expression()
		p.close(")")
		return n
	default:
		p.unexpected("an expression")
		return p.node(Word, "NULL", t.at)
	}
}

func (p *parser) leaf(kind Kind) *Node {
	t := p.advance()
	return p.node(kind, t.unquoted(), t.at)
}

// named parses a column, a call, or a literal with its type, such as DATE '2001-01-31'.
func (p *parser) named() *Node {
	name := p.advance()
	switch {
	case p.token.kind == stringToken:
		literal := p.node(String, p.advance().unquoted(), name.at)
		return p.node(Cast, strings.ToLower(name.text), name.at, literal)
	case !p.token.is("("):
		return p.node(Name, name.text, name.at)
	}
	p.open("(")
	distinct := p.accept("DISTINCT")
	var args []*Node
	if p.accept("*") {
		args = append(args, p.node(Star, "*", name.at))
	} else if !p.token.is(")") {
		args = p.appendExpressions(nil)
	}
	p.close(")")
	call := p.node(Function, strings.ToLower(name.text), name.at, args...)
	call.Distinct = distinct
	return call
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

// cast parses CAST(expression AS type [(size [, size])]).
func (p *parser) cast() *Node {
	at := p.advance().at
	p.open("(")
	args := []*Node{p.expression()}
	p.expect("AS")
	name := strings.ToLower(p.expectKind(wordToken, "a type").text)
	if p.accept("PRECISION") {
		name += " precision"
	}
	if p.accept("(") {
		size := func() *Node { return p.node(Number, p.expectKind(numberToken, "a number").text, at) }
		if args = append(args, size()); p.accept(",") {
			args = append(args, size())
		}
		p.expect(")")
	}
	p.close(")")
	return p.node(Cast, name, at, args...)
}
