package sqlparse

import (
	"cmp"
	"slices"
	"strings"
)

// precedence says how tightly an operator binds.
type precedence uint8

const (
	noOperator precedence = iota
	orPrecedence
	andPrecedence
	notPrecedence
	isPrecedence
	comparisonPrecedence
	// patternPrecedence is that of BETWEEN, IN and LIKE.
	patternPrecedence
	// otherPrecedence is that of the operators on strings, bits and JSON.
	otherPrecedence
	sumPrecedence
	productPrecedence
	powerPrecedence
	signPrecedence
)

// infixPrecedence returns the precedence of the operator that comes next, after an operand.
func (p *parser) infixPrecedence() precedence {
	if p.token.kind == wordToken {
		return p.wordPrecedence()
	}
	switch p.token.text {
	case "OR":
		return orPrecedence
	case "AND":
		return andPrecedence
	case "IS":
		return isPrecedence
	case "=", "==", "<>", "!=", "<", "<=", ">", ">=":
		return comparisonPrecedence
	case "NOT", "BETWEEN", "IN", "LIKE":
		return patternPrecedence
	case "+", "-":
		return sumPrecedence
	case "||", "&", "|", "<<", ">>", "->", "->>", "~", "!~", "~*", "!~*", "~~", "!~~", "~~*", "!~~*":
		return otherPrecedence
	case "*", "/", "//", "%":
		return productPrecedence
	case "^", "**":
		return powerPrecedence
	default:
		return noOperator
	}
}

// wordPrecedence is infixPrecedence for the operators that are not reserved, and so may be an item's alias instead.
func (p *parser) wordPrecedence() precedence {
	level := noOperator
	switch {
	case p.token.isAny("ISNULL", "NOTNULL"):
		level = isPrecedence
	case p.token.is("ILIKE") || p.at("SIMILAR", "TO"):
		level = patternPrecedence
	}
	if level != noOperator && p.inItem && p.nesting == 0 && endsItem(p.peek(1)) {
		return noOperator
	}
	return level
}

// chains reports whether an operator can follow another of its precedence, as in a - b - c but not a < b < c.
func (level precedence) chains() bool {
	return level != comparisonPrecedence && level != patternPrecedence
}

func (p *parser) expression() *Node { return p.tighterThan(noOperator) }

// tighterThan parses an expression whose operators all bind more tightly than floor.
func (p *parser) tighterThan(floor precedence) *Node {
	// last is the precedence of the operator at the root of left.
	left, last := p.prefixed(floor)
	for {
		next := p.infixPrecedence()
		if next <= floor || next > last || next == last && !next.chains() {
			return left
		}
		// Any operator may follow IS NULL, which takes nothing on its right.
		if left, last = p.infix(left, next), next; next == isPrecedence {
			last = signPrecedence
		}
	}
}

// prefixed parses an operand with the NOTs or the signs before it, and returns their precedence.
func (p *parser) prefixed(floor precedence) (*Node, precedence) {
	if p.token.is("NOT") {
		nots, outer := p.prefixes("NOT"), p.nesting
		// In a = NOT b = NOT c, each NOT encloses the rest.
		if floor >= notPrecedence {
			p.deepen()
		}
		n := p.tighterThan(notPrecedence)
		p.nesting = outer
		for _, not := range slices.Backward(nots) {
			n = p.node(Operator, "NOT", not.at, n)
		}
		return n, notPrecedence
	}
	if at := p.token.at; p.token.is("~") {
		p.open("~")
		n := p.node(Function, "xor", at, p.tighterThan(otherPrecedence), p.node(Number, "-1", at))
		p.nesting--
		return n, otherPrecedence
	}
	signs := p.prefixes("+", "-")
	n := p.operand()
	for p.token.is("::") {
		n = p.castTo(Cast, p.advance().at, n)
	}
	for p.at("AT", "TIME", "ZONE") {
		n = p.atUTC(n)
	}
	for _, sign := range slices.Backward(signs) {
		if sign.text == "-" {
			n = p.negative(n, sign.at)
		} else {
			n = p.node(Operator, sign.text, sign.at, n)
		}
	}
	return n, signPrecedence
}

// negative returns -n. The least int64 exists only as a literal with its sign.
func (p *parser) negative(n *Node, at Position) *Node {
	if n.Kind == Number && n.Text[0] != '-' {
		return p.node(Number, "-"+n.Text, at)
	}
	return p.node(Operator, "-", at, n)
}

// prefixes takes a run of the given operators.
func (p *parser) prefixes(operators ...string) (run []token) {
	for slices.Contains(operators, p.token.text) {
		p.checkDepth(len(run), p.token.at)
		run = append(run, p.advance())
	}
	return run
}

// infix parses the operator that comes next, and what it takes on its right.
func (p *parser) infix(left *Node, level precedence) *Node {
	operator := p.token
	switch level {
	case orPrecedence, andPrecedence:
		// A chain is one node, so that its length adds nothing to the depth.
		terms := []*Node{left}
		for p.accept(operator.text) {
			terms = append(terms, p.tighterThan(level))
		}
		return p.node(Operator, operator.text, left.At, terms...)
	case isPrecedence:
		return p.is(left)
	case patternPrecedence:
		negated := p.accept("NOT")
		return p.negateIf(negated, p.pattern(left, operator.at))
	}
	p.advance()
	text := cmp.Or(synonyms[operator.text], operator.text)
	if level == comparisonPrecedence && p.token.isAny("ANY", "SOME", "ALL") && p.peek(1).is("(") {
		return p.quantified(left, text, operator.at)
	}
	text, negated := strings.CutPrefix(text, "!")
	kind, args := Operator, []*Node{left, p.tighterThan(level)}
	if text == "~*" {
		args = append(args, p.node(String, "i", operator.at))
	}
	if text[0] == '~' {
		kind, text = Function, "regexp_matches"
	}
	return p.negateIf(negated, p.node(kind, text, operator.at, args...))
}

// synonyms gives the usual spelling of an operator. A leading ! negates it.
var synonyms = map[string]string{"==": "=", "!=": "<>", "^": "**", "~~": "LIKE", "!~~": "!LIKE", "~~*": "ILIKE", "!~~*": "!ILIKE"}

func (p *parser) negateIf(negated bool, n *Node) *Node {
	if negated {
		return p.node(Operator, "NOT", n.At, n)
	}
	return n
}

// expressions parses one or more expressions, separated by commas.
func (p *parser) expressions() (list []*Node) {
	for more := true; more; more = p.accept(",") {
		list = append(list, p.expression())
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
