package sqlparse

import "slices"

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
	sumPrecedence
	productPrecedence
	signPrecedence
)

// infixPrecedence returns the precedence of the operator that t starts, when it follows an operand.
func infixPrecedence(t token) precedence {
	switch t.text {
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
	case "*", "/", "%":
		return productPrecedence
	default:
		return noOperator
	}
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
		next := infixPrecedence(p.token)
		if next <= floor || next > last || next == last && !next.chains() {
			return left
		}
		left, last = p.infix(left, next), next
	}
}

// prefixed parses an operand with the NOTs or the signs before it, and returns their precedence.
func (p *parser) prefixed(floor precedence) (*Node, precedence) {
	if floor < notPrecedence && p.token.is("NOT") {
		nots := p.prefixes("NOT")
		n := p.tighterThan(notPrecedence)
		for _, not := range slices.Backward(nots) {
			n = p.node(Operator, "NOT", not.at, n)
		}
		return n, notPrecedence
	}
	signs := p.prefixes("+", "-")
	n := p.operand()
	for _, sign := range slices.Backward(signs) {
		// The least int64 exists only as a literal with its sign.
		if sign.text == "-" && n.Kind == Number && n.Text[0] != '-' {
			n = p.node(Number, "-"+n.Text, sign.at)
		} else {
			n = p.node(Operator, sign.text, sign.at, n)
		}
	}
	return n, signPrecedence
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
		p.advance()
		negated := p.accept("NOT")
		p.expect("NULL")
		return p.negateIf(negated, p.node(Operator, "IS NULL", operator.at, left))
	case patternPrecedence:
		negated := p.accept("NOT")
		return p.negateIf(negated, p.pattern(left, operator.at))
	}
	switch p.advance(); operator.text {
	case "==":
		operator.text = "="
	case "!=":
		operator.text = "<>"
	}
	return p.node(Operator, operator.text, operator.at, left, p.tighterThan(level))
}

// pattern parses BETWEEN a AND b | IN (expression, ...) | LIKE a [ESCAPE b].
func (p *parser) pattern(subject *Node, at Position) *Node {
	name, args := p.token.text, []*Node{subject}
	switch {
	case p.accept("BETWEEN"):
		args = append(args, p.tighterThan(patternPrecedence))
		p.expect("AND")
		args = append(args, p.tighterThan(patternPrecedence))
	case p.accept("IN"):
		p.open("(")
		args = p.appendExpressions(args)
		p.close(")")
	case p.accept("LIKE"):
		if args = append(args, p.tighterThan(patternPrecedence)); p.accept("ESCAPE") {
			args = append(args, p.tighterThan(patternPrecedence))
		}
	default:
		p.unexpected(`"BETWEEN", "IN" or "LIKE"`)
	}
	return p.node(Operator, name, at, args...)
}

func (p *parser) negateIf(negated bool, n *Node) *Node {
	if negated {
		return p.node(Operator, "NOT", n.At, n)
	}
	return n
}

// appendExpressions parses one or more expressions, separated by commas.
func (p *parser) appendExpressions(list []*Node) []*Node {
	for more := true; more; more = p.accept(",") {
		list = append(list, p.expression())
	}
	return list
}
