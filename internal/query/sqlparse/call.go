package sqlparse

import (
	"errors"
	"strings"
)

// call parses the parentheses after a function's name, and the clauses that follow them.
func (p *parser) call(name token) *Node {
	function, at := strings.ToLower(name.unquoted()), name.at
	switch function {
	case "try_cast":
		return p.cast(TryCast, at)
	case "exists":
		return p.subquery(Exists, "", at, p.queryInParentheses())
	case "row":
		return p.row(at, listInParentheses(p, p.expression))
	}
	p.open("(")
	if n := p.specialCall(function, at); n != nil {
		p.close(")")
		return n
	}
	distinct := !p.acceptQuantifierAll() && p.accept("DISTINCT")
	var args []*Node
	if p.accept("*") || function == "count" && !distinct && p.token.is(")") {
		args = append(args, p.node(Star, "*", at))
	} else if !p.token.isAny(")", "ORDER") {
		args = p.expressions()
	}
	call := Call{OrderBy: p.orderBy()}
	// DuckDB has these words inside the parentheses, and the standard has them outside.
	ignoresNulls := func() bool { return !p.acceptAll("RESPECT", "NULLS") && p.acceptAll("IGNORE", "NULLS") }
	call.IgnoreNulls = ignoresNulls()
	p.close(")")
	// Without OVER, the words belong to a call around this one.
	if p.at("IGNORE", "NULLS", "OVER") || p.at("RESPECT", "NULLS", "OVER") {
		call.IgnoreNulls = ignoresNulls()
	}
	if p.acceptAll("WITHIN", "GROUP") {
		function, args = p.withinGroup(function, args, &call, at)
	}
	if p.at("FILTER", "(") {
		p.advance()
		p.open("(")
		p.accept("WHERE")
		call.Filter = p.expression()
		p.close(")")
	}
	call.Over = p.over()
	n := p.node(Function, function, at, args...)
	if n.Distinct = distinct; call.OrderBy != nil || call.Filter != nil || call.IgnoreNulls || call.Over != nil {
		n.Call = new(call)
	}
	return n
}

// acceptQuantifierAll takes the ALL that is the opposite of DISTINCT, unless it can be a column of that name.
func (p *parser) acceptQuantifierAll() bool {
	if !p.token.is("ALL") {
		return false
	}
	var quantifier bool
	switch next := p.peek(1); {
	case next.isName():
		quantifier = p.nesting > 0 || !endsItem(p.peek(2))
	case next.is("*"):
		quantifier = endsItem(p.peek(2))
	default:
		quantifier = next.kind == numberToken || next.kind == stringToken || next.kind == parameterToken ||
			next.isAny("(", "NULL", "TRUE", "FALSE", "CASE", "CAST")
	}
	return quantifier && p.accept("ALL")
}

// specialCall parses the arguments of a function that may have keywords between them, or is a cast. It returns nil for any other function.
func (p *parser) specialCall(function string, at Position) *Node {
	switch function {
	case "extract":
		unit := p.token
		if !unit.isName() && unit.kind != stringToken {
			p.unexpected(`a unit, such as "YEAR"`)
		}
		p.advance()
		p.expect("FROM")
		return p.node(Function, "date_part", at, p.node(String, strings.ToLower(unit.unquoted()), unit.at), p.expression())
	case "position":
		part := p.tighterThan(patternPrecedence)
		p.expect("IN")
		return p.node(Function, "strpos", at, p.expression(), part)
	case "substring":
		return p.node(Function, function, at, p.substringArguments(at)...)
	case "overlay":
		args := p.expressions()
		if len(args) == 1 && p.accept("PLACING") {
			args = append(args, p.expression())
			p.expect("FROM")
			if args = append(args, p.expression()); p.accept("FOR") {
				args = append(args, p.expression())
			}
		}
		return p.node(Function, function, at, args...)
	case "date":
		return p.node(Cast, function, at, p.expression())
	case "trim":
		return p.trim(at)
	default:
		return nil
	}
}

// substringArguments parses s, ... | s [FROM start] [FOR count].
func (p *parser) substringArguments(at Position) []*Node {
	args := p.expressions()
	if len(args) > 1 {
		return args
	}
	start, count := p.expressionAfter("FROM"), p.expressionAfter("FOR")
	if start == nil {
		start = p.expressionAfter("FROM")
	}
	switch {
	case start == nil && count == nil:
		return args
	case start == nil:
		return append(args, p.node(Number, "1", at), count)
	case count == nil:
		return append(args, start)
	default:
		return append(args, start, count)
	}
}

// trim parses [LEADING | TRAILING | BOTH] [[characters] FROM] s, ....
func (p *parser) trim(at Position) *Node {
	function := "trim"
	if p.token.isAny("LEADING", "TRAILING", "BOTH") && !p.peek(1).isAny(")", ",", "||", ".", "::") {
		switch side := p.advance(); {
		case side.is("LEADING"):
			function = "ltrim"
		case side.is("TRAILING"):
			function = "rtrim"
		}
	}
	var args []*Node
	if !p.token.is("FROM") {
		args = p.expressions()
	}
	if s := p.expressionAfter("FROM"); s != nil {
		args = append([]*Node{s}, args...)
	}
	return p.node(Function, function, at, args...)
}

// withinGroup parses (ORDER BY x) after an ordered-set aggregate, and returns the aggregate that takes x as its first argument.
func (p *parser) withinGroup(function string, args []*Node, call *Call, at Position) (string, []*Node) {
	p.open("(")
	p.expect("ORDER", "BY")
	order := p.order()
	p.close(")")
	switch {
	case function == "mode" && len(args) == 0:
		// The order decides between values that are equally frequent.
		call.OrderBy = []Order{order}
		return function, []*Node{order.Node}
	case function == "listagg" || function == "string_agg":
		call.OrderBy = []Order{order}
		return function, args
	case function != "percentile_cont" && function != "percentile_disc" || len(args) != 1:
		p.fail(syntaxError(at, errors.New("WITHIN GROUP follows only listagg, percentile_cont(fraction), percentile_disc(fraction) and mode()")))
		return function, args
	case order.Descending:
		// A negative fraction counts from the greatest value, but there is no negative zero.
		f := args[0]
		args[0] = p.node(Operator, "CASE", at, p.node(Operator, "=", at, f, p.node(Number, "0", at)), p.node(Number, "1", at), p.negative(f, f.At))
	}
	return "quantile" + strings.TrimPrefix(function, "percentile"), []*Node{order.Node, args[0]}
}
