package script

import "github.com/kivi-engine/kivi/internal/base/value"

// Condition tests a column against constants, another column or a subquery.
type Condition struct {
	Not    bool
	Column int
	// Op is a comparison, or between, in, like, is (NULL) or exists, which has no Column.
	Op     string
	Values Row
	// Other is the position of the column to compare with, or negative.
	Other int
	// Subquery, unless it is nil, gives the values. It is run for each row, on that row followed by each one of the right table.
	Subquery *Select
}

// conditions reads alternatives, each of some conditions that must all hold.
func (p *parser) conditions(s scope, q *Select) (alternatives [][]Condition) {
	for more := true; more; more = p.take("or") {
		all := []Condition{p.condition(s, q)}
		for p.take("and") {
			all = append(all, p.condition(s, q))
		}
		alternatives = append(alternatives, all)
	}
	return alternatives
}

func (p *parser) condition(s scope, q *Select) Condition {
	c := Condition{Not: p.take("not"), Other: -1}
	if p.take("exists") {
		c.Op, c.Subquery = "exists", p.subquery(s, q, true)
		return c
	}
	c.Column, c.Op = p.positionIn(s), p.oneOf("=", "<>", "<", "<=", ">", ">=", "between", "in", "like", "is")
	constant := func() {
		if p.err != nil {
			return
		}
		v := p.value(s.Type(c.Column))
		c.Values, q.Args, p.all[p.at-1] = append(c.Values, v), append(q.Args, v), "?"
	}
	switch {
	case c.Op == "is":
		c.Not = c.Not != p.take("not")
		p.oneOf("null")
	case c.Op == "between":
		constant()
		p.oneOf("and")
		constant()
	case p.peek(0, "(") && p.peek(1, "select"):
		if c.Subquery = p.subquery(s, q, false); p.err == nil && (s.TypeOfItem(c.Subquery.Items[0]) != s.Type(c.Column) || c.Op != "in" && !c.Subquery.Grouped) {
			p.fail("a subquery must have the type of its column, and be an aggregate unless it follows IN")
		}
	case c.Op == "in":
		p.list(constant)
	case p.peek(0, "l.", "r."):
		if c.Other = p.positionIn(s); p.err == nil && s.Type(c.Other) != s.Type(c.Column) {
			p.fail("two columns must have one type to be compared")
		}
	default:
		constant()
	}
	if p.err == nil && c.Op == "like" && s.Type(c.Column).Kind != value.String {
		p.fail("LIKE needs a column of strings")
	}
	return c
}
