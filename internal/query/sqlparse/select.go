package sqlparse

// selectClauses parses a SELECT up to its QUALIFY. FROM may also come first, and then SELECT * may be left out.
//
//	SELECT [ALL | DISTINCT [ON (expression, ...)]] item, ... [FROM table, ...] [WHERE expression]
//	[GROUP BY ...] [HAVING expression] [WINDOW name AS (window), ...] [QUALIFY expression]
func (p *parser) selectClauses() *Select {
	s, at := new(Select), p.token.at
	p.windows.defined = nil
	if s.From = p.tablesAfter("FROM"); s.From != nil && !p.token.is("SELECT") {
		s.Items = []Item{{Node: p.node(Star, "*", at)}}
	} else {
		p.selectList(s)
	}
	if s.From == nil {
		s.From = p.tablesAfter("FROM")
	}
	s.Where = p.expressionAfter("WHERE")
	if p.accept("GROUP") {
		p.expect("BY")
		p.groupBy(s)
	}
	s.Having = p.expressionAfter("HAVING")
	if p.accept("WINDOW") {
		clauseList(p, p.windowDefinition)
	}
	s.Qualify = p.expressionAfter("QUALIFY")
	p.resolveWindows()
	return s
}

func (p *parser) selectList(s *Select) {
	p.expect("SELECT")
	if s.Distinct = !p.acceptQuantifierAll() && p.accept("DISTINCT"); s.Distinct && p.at("ON", "(") {
		p.advance()
		s.DistinctOn = listInParentheses(p, p.expression)
	}
	outer := p.inItem
	p.inItem = true
	// The list may end with a comma.
	for s.Items = []Item{p.item()}; p.accept(",") && !p.token.isAny("FROM", ")", ";") && p.token.kind != endToken; {
		p.limit(len(s.Items)+1, MaxListLength, "a list in the query has more than %d entries")
		s.Items = append(s.Items, p.item())
	}
	p.inItem = outer
}

// item parses * | table.* | expression [[AS] name].
func (p *parser) item() Item {
	first := p.token
	if first.is("*") {
		return Item{Node: p.star()}
	}
	item := Item{Node: p.expression()}
	if p.err != nil || item.Kind == Star {
		return item
	}
	item.Source = p.lexer.sql[first.offset:p.end]
	switch {
	case p.token.is("AS") && p.peek(1).kind == stringToken:
		p.advance()
		item.Alias = p.advance().unquoted()
	case p.accept("AS"):
		item.Alias = p.label()
	case p.token.isName() && (!p.atClause() || endsItem(p.peek(1))):
		item.Alias = p.name("a name")
	}
	return item
}

// endsItem reports whether t may follow an item's alias in a query on one table. A word before such a token is no keyword.
func endsItem(t token) bool { return t.is(",") || t.is("FROM") }

// atClause reports whether the next token is a word that starts a clause, though it is not reserved.
func (p *parser) atClause() bool {
	return p.token.isAny("UNION", "INTERSECT", "EXCEPT", "WINDOW", "QUALIFY", "FETCH", "RETURNING", "ON")
}
