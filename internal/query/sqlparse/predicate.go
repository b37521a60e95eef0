package sqlparse

import "errors"

// is parses ISNULL, NOTNULL, or IS [NOT] NULL | UNKNOWN | TRUE | FALSE | DISTINCT FROM expression.
func (p *parser) is(subject *Node) *Node {
	operator := p.advance()
	at := operator.at
	if !operator.is("IS") {
		return p.negateIf(operator.is("NOTNULL"), p.node(Operator, "IS NULL", at, subject))
	}
	negated := p.accept("NOT")
	switch word := p.expectAny("NULL", "TRUE", "FALSE", "UNKNOWN", "DISTINCT"); word {
	case "TRUE", "FALSE":
		return p.negateIf(negated, p.node(Operator, "IS NOT DISTINCT FROM", at, p.node(Cast, "boolean", at, subject), p.node(Word, word, at)))
	case "DISTINCT":
		p.expect("FROM")
		return p.negateIf(!negated, p.node(Operator, "IS NOT DISTINCT FROM", at, subject, p.tighterThan(isPrecedence)))
	default:
		return p.negateIf(negated, p.node(Operator, "IS NULL", at, subject))
	}
}

// pattern parses BETWEEN a AND b | IN ... | LIKE a [ESCAPE b] | ILIKE a [ESCAPE b] | SIMILAR TO a.
func (p *parser) pattern(subject *Node, at Position) *Node {
	name, args := p.expectAny("BETWEEN", "IN", "LIKE", "ILIKE", "SIMILAR"), []*Node{subject}
	switch name {
	case "BETWEEN":
		args = append(args, p.tighterThan(patternPrecedence))
		p.expect("AND")
		args = append(args, p.tighterThan(patternPrecedence))
	case "IN":
		return p.in(subject, at)
	case "SIMILAR":
		p.expect("TO")
		return p.node(Function, "regexp_full_match", at, subject, p.tighterThan(patternPrecedence))
	default:
		if args = append(args, p.tighterThan(patternPrecedence)); p.accept("ESCAPE") {
			args = append(args, p.tighterThan(patternPrecedence))
		}
	}
	return p.node(Operator, name, at, args...)
}

// in parses what follows IN: (expression, ...), (), (query), or a parameter that is a list.
func (p *parser) in(subject *Node, at Position) *Node {
	if p.token.kind == parameterToken {
		return p.node(Operator, "IN", at, subject, p.parameter())
	}
	if p.acceptAll("(", ")") {
		return p.inList(subject, nil, at)
	}
	list, q := p.listOrQuery()
	if q != nil {
		return p.subquery(Any, "=", at, q, subject)
	}
	return p.inList(subject, list, at)
}

func (p *parser) inList(subject *Node, list []*Node, at Position) *Node {
	if list == nil && subject.Kind == Row {
		return p.node(Word, "FALSE", at)
	}
	return p.node(Operator, "IN", at, append([]*Node{subject}, list...)...)
}

// array parses [ARRAY] "[" [expression, ...] "]".
func (p *parser) array() (list []*Node) {
	p.accept("ARRAY")
	if p.open("["); !p.token.is("]") {
		list = p.expressions()
	}
	p.close("]")
	return list
}

var oppositeComparisons = map[string]string{"=": "<>", "<>": "=", "<": ">=", ">=": "<", ">": "<=", "<=": ">"}

// quantified parses ANY, SOME or ALL after a comparison, with a query. = ANY and <> ALL also take a list, in brackets or as a parameter.
func (p *parser) quantified(subject *Node, comparison string, at Position) *Node {
	all := p.advance().is("ALL")
	if all {
		comparison = oppositeComparisons[comparison]
	}
	if comparison == "=" && (p.at("(", "[") || p.at("(", "ARRAY", "[")) {
		p.open("(")
		list := p.array()
		p.close(")")
		return p.negateIf(all, p.inList(subject, list, at))
	}
	list, q := p.listOrQuery()
	if q != nil {
		return p.negateIf(all, p.subquery(Any, comparison, at, q, subject))
	}
	if comparison != "=" || len(list) != 1 || list[0].Kind != Parameter {
		p.fail(syntaxError(list[0].At, errors.New("ANY and ALL take a subquery")))
	}
	return p.negateIf(all, p.node(Operator, "IN", at, subject, list[0]))
}
