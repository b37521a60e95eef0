package sqlparse

// tablesAfter parses a keyword and table, ..., or returns nil if the keyword does not come next.
func (p *parser) tablesAfter(keyword string) []*Table {
	if !p.accept(keyword) {
		return nil
	}
	return clauseList(p, func() *Table { return p.joins(p.table()) })
}

func (p *parser) atJoin() bool {
	return p.token.isAny("JOIN", "INNER", "LEFT", "RIGHT", "FULL", "CROSS", "NATURAL", "SEMI", "ANTI")
}

var joinKinds = map[string]JoinKind{"LEFT": LeftJoin, "RIGHT": RightJoin, "FULL": FullJoin, "SEMI": SemiJoin, "ANTI": AntiJoin}

// joins parses any number of [NATURAL] [kind] JOIN table [ON expression | USING (column, ...)] after left.
func (p *parser) joins(left *Table) *Table {
	for p.atJoin() {
		at, j := p.token.at, &Join{Left: left}
		cross := p.accept("CROSS")
		if !cross {
			j.Natural = p.accept("NATURAL")
			j.Kind = joinKinds[p.acceptAny("INNER", "LEFT", "RIGHT", "FULL", "SEMI", "ANTI")]
		}
		if j.Kind == LeftJoin || j.Kind == RightJoin || j.Kind == FullJoin {
			p.accept("OUTER")
		}
		p.expect("JOIN")
		if j.Right = p.table(); !cross && !j.Natural {
			// In a JOIN b JOIN c ON x ON y, the second join is the right side of the first.
			if j.Right = p.joins(j.Right); p.expectAny("ON", "USING") == "ON" {
				j.On = p.expression()
			} else {
				j.Using = listInParentheses(p, p.columnName)
			}
		}
		left = &Table{Join: j, At: at}
	}
	p.refuse("ASOF", "POSITIONAL", "PIVOT", "UNPIVOT", "TABLESAMPLE")
	return left
}

// table parses name | function(...) | (query) | (join), with its alias.
func (p *parser) table() *Table {
	if p.token.is("LATERAL") && (p.peek(1).is("(") || p.peek(1).isName() && p.peek(2).is("(")) {
		p.advance()
	}
	t := &Table{At: p.token.at}
	switch {
	case p.token.is("("):
		t = p.tableInParentheses()
	case p.at("VALUES", "("):
		t.Query = p.term()
	case p.token.isName() && p.peek(1).is("("):
		t.Function = p.call(p.advance())
	default:
		t.Name = p.tableName()
		p.tableNames = append(p.tableNames, t.Name)
	}
	if t.Join == nil {
		p.tables++
		p.limit(p.tables, maxTables, "a statement has more than %d tables")
	}
	if alias := p.tableAlias(); alias != "" {
		if t.Alias = alias; p.token.is("(") {
			t.Columns = listInParentheses(p, p.columnName)
		}
	}
	return t
}

func (p *parser) tableInParentheses() *Table {
	t := &Table{At: p.token.at}
	p.open("(")
	if start := p.mark(); p.atQuery(0) {
		t.Query = p.query()
	} else if t = p.joins(p.table()); t.Query != nil && t.Alias == "" {
		// Only what follows tells ((SELECT 1) UNION ...) from ((SELECT 1) JOIN ...).
		p.tables--
		t.Query = p.queryFrom(&Query{At: t.At, start: start}, t.Query)
	}
	p.close(")")
	return t
}

// tableAlias parses [[AS] name].
func (p *parser) tableAlias() string {
	keyword := func() bool {
		return p.atJoin() || p.atClause() || p.at("FOR", "UPDATE") || p.at("FOR", "SHARE") || p.at("FOR", "NO") || p.at("FOR", "KEY") ||
			p.token.isAny("USING", "SET", "OUTER", "ASOF", "POSITIONAL", "PIVOT", "UNPIVOT", "TABLESAMPLE")
	}
	if p.accept("AS") || p.token.isName() && !keyword() {
		return p.name("a name")
	}
	return ""
}
