package sqlparse

import (
	"strconv"
	"strings"
)

// cast parses (expression AS type).
func (p *parser) cast(kind Kind, at Position) *Node {
	p.open("(")
	operand := p.expression()
	p.expect("AS")
	n := p.castTo(kind, at, operand)
	p.close(")")
	return n
}

// castTo parses type [(size [, size])], and returns the cast of operand to it.
func (p *parser) castTo(kind Kind, at Position, operand *Node) *Node {
	name, args := p.restOfTypeName(p.expectKind(wordToken, "a type")), []*Node{operand}
	if p.accept("(") {
		size := func() *Node { return p.node(Number, p.expectKind(numberToken, "a number").unquoted(), at) }
		if args = append(args, size()); p.accept(",") {
			args = append(args, size())
		}
		p.expect(")")
	}
	return p.node(kind, name, at, args...)
}

// restOfTypeName parses the words of a type's name that follow the first, and returns the name in lower case.
func (p *parser) restOfTypeName(first token) string {
	switch {
	case first.is("DOUBLE") && p.accept("PRECISION"):
		return "double precision"
	case first.isAny("CHARACTER", "CHAR") && p.accept("VARYING"):
		return "varchar"
	case first.is("TIMESTAMP") && p.atTimeZone():
		// Every timestamp is an instant in UTC.
		p.advance()
		p.expect("TIME", "ZONE")
	}
	return strings.ToLower(first.text)
}

func (p *parser) atTimeZone() bool { return p.token.isAny("WITH", "WITHOUT") && p.peek(1).is("TIME") }

// intervalFunctions maps each unit, in the singular and the plural, to the function that makes an interval of it.
var intervalFunctions = func() map[string]string {
	functions := map[string]string{}
	for unit := range strings.FieldsSeq("year quarter month week day hour minute second millisecond microsecond") {
		functions[unit], functions[unit+"s"] = "to_"+unit+"s", "to_"+unit+"s"
	}
	return functions
}()

// interval parses what follows INTERVAL: a string, or a string, number, parameter or (expression) and a unit.
func (p *parser) interval(at Position) *Node {
	first, count := p.token, p.operand()
	function := intervalFunctions[strings.ToLower(p.token.text)]
	if function == "" {
		if first.kind == numberToken {
			p.unexpected(`a unit, such as "DAY"`)
		}
		return p.node(Cast, "interval", at, count)
	}
	p.advance()
	if _, err := strconv.ParseInt(count.Text, 10, 64); err == nil && (count.Kind == String || count.Kind == Number) {
		return p.node(Function, function, at, p.node(Number, strings.TrimPrefix(count.Text, "+"), count.At))
	}
	// Only seconds and milliseconds keep a fraction.
	if count = p.node(Cast, "double", at, count); function != "to_seconds" && function != "to_milliseconds" {
		count = p.node(Cast, "bigint", at, p.node(Function, "trunc", at, count))
	}
	return p.node(Function, function, at, count)
}

// atUTC parses AT TIME ZONE 'UTC', which changes no timestamp.
func (p *parser) atUTC(t *Node) *Node {
	at := p.token.at
	p.expect("AT", "TIME", "ZONE")
	if zone := p.advance(); zone.kind != stringToken || !strings.EqualFold(zone.unquoted(), "UTC") {
		p.fail(zone.at.Errorf("the only time zone is 'UTC'; for a fixed offset, add an interval"))
	}
	return p.node(Cast, "timestamp", at, t)
}
