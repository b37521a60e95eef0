package script

import (
	"slices"
	"strings"
)

// Join is the second table of a query's FROM.
type Join struct {
	// KeepsLeft and KeepsRight say that the rows of that side which match nothing stay, with NULLs for the other.
	KeepsLeft, KeepsRight bool
	On                    [][]Condition
}

// scope is the columns that a part of a query can name. A query of two tables calls them l and r, and writes their columns as "l. name".
type scope struct {
	// Table has the columns of left, and then those of right.
	*Table
	// right is nil in a query of one table. hidesRight says that it is only for subqueries.
	left, right *Table
	hidesRight  bool
}

// lookAhead finds the tables of the query that starts here, since the items before them make sense only once they are known.
func (p *parser) lookAhead() scope {
	start := p.at
	defer func() { p.at, p.mentions = start, nil }()
	for p.more() && !p.take("from") {
		p.at++
	}
	left := p.table()
	for p.more() {
		if joined := p.take("join"); joined || p.take("from") {
			right := p.table()
			return scope{&Table{Columns: slices.Concat(left.Columns, right.Columns)}, left, right, !joined}
		}
		p.at++
	}
	return scope{Table: left, left: left}
}

// visible returns the number of columns that * stands for.
func (s scope) visible() int {
	if s.hidesRight {
		return len(s.left.Columns)
	}
	return len(s.Columns)
}

// peek reports whether one of some keywords is so many words ahead.
func (w *words) peek(ahead int, keywords ...string) bool {
	return w.at+ahead < len(w.all) && slices.ContainsFunc(keywords, func(k string) bool { return strings.EqualFold(w.all[w.at+ahead], k) })
}

// positionIn reads the name of a column, and returns its position in a scope.
func (p *parser) positionIn(s scope) int {
	switch {
	case s.right == nil:
	case !s.hidesRight && p.take("r."):
		return len(s.left.Columns) + p.position(s.right)
	default:
		p.oneOf("l.")
	}
	return p.position(s.left)
}

// from reads the rest of FROM, and returns its join, if it has one.
func (p *parser) from(s scope, q *Select) *Join {
	if p.table(); s.right == nil {
		return nil
	}
	if p.oneOf("l"); s.hidesRight {
		return nil
	}
	j := new(Join)
	if !p.peek(0, "join") {
		kind := p.oneOf("left", "right", "full")
		j.KeepsLeft, j.KeepsRight = kind != "right", kind != "left"
	}
	p.oneOf("join")
	p.rightTable(s)
	p.oneOf("on")
	j.On = p.conditions(s, q)
	return j
}

func (p *parser) rightTable(s scope) {
	if p.table() != s.right {
		p.fail("a query may read only two tables")
	}
	p.oneOf("r")
}

// subquery reads a query of the right table, in parentheses. Its constants join those of the query q around it.
func (p *parser) subquery(s scope, q *Select, exists bool) *Select {
	if !s.hidesRight {
		p.fail("a subquery can't stand in a join or in another subquery")
		return nil
	}
	s.hidesRight = false
	sub := &Select{Limit: -1, Columns: s.Table}
	p.oneOf("(")
	p.oneOf("select")
	if exists {
		p.oneOf("*")
	} else if !p.peek(0, "*") {
		sub.Items = p.items(s)
	}
	p.oneOf("from")
	if p.rightTable(s); p.take("where") {
		sub.Where = p.conditions(s, q)
	}
	if p.oneOf(")"); p.err != nil || exists {
		return sub
	}
	if len(sub.Items) != 1 || sub.Items[0].Func != CountRows && sub.Items[0].Column < len(s.left.Columns) || sub.Items[0].Func == "sum" || sub.Items[0].Func == "avg" {
		p.fail("a subquery selects one column of r, or a count, min or max")
	}
	sub.Grouped = p.err == nil && sub.Items[0].Func != ""
	return sub
}
