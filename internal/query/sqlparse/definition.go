package sqlparse

// definition parses CREATE, ALTER or DROP of a table or an index.
func (p *parser) definition() *Definition {
	d := new(Definition)
	switch verb := p.advance(); {
	case verb.is("ALTER"):
		p.alterTable(d)
	case verb.is("DROP"):
		p.drop(d)
	case p.accept("UNIQUE"):
		p.expect("INDEX")
		p.createIndex(d, true)
	case p.expectAny("TABLE", "INDEX") == "INDEX":
		p.createIndex(d, false)
	default:
		p.createTable(d)
	}
	return d
}

// drop parses TABLE [IF EXISTS] name | INDEX [IF EXISTS] name [ON table].
func (p *parser) drop(d *Definition) {
	if p.expectAny("TABLE", "INDEX") == "TABLE" {
		d.Action, d.IfTable, d.Table = DropTable, p.acceptAll("IF", "EXISTS"), p.tableName()
	} else if d.Action, d.IfName, d.Name = DropIndex, p.acceptAll("IF", "EXISTS"), p.name("the name of an index"); p.accept("ON") {
		d.Table = p.tableName()
	}
	// Nothing that depends on a table or an index is ever dropped with it, so both mean the same.
	p.acceptAny("CASCADE", "RESTRICT")
}

// createIndex parses [IF NOT EXISTS] name ON table (column, ...).
func (p *parser) createIndex(d *Definition, unique bool) {
	d.Action, d.IfName, d.Name = CreateIndex, p.acceptAll("IF", "NOT", "EXISTS"), p.name("the name of an index")
	p.expect("ON")
	d.Table = p.tableName()
	d.Indexes = []Index{{Name: d.Name, Columns: p.indexColumns(), Unique: unique}}
}

// indexColumns parses (column [ASC | DESC], ...). An index is read in both directions, so the direction means nothing.
func (p *parser) indexColumns() []string {
	return listInParentheses(p, func() string {
		name := p.columnName()
		if p.token.is("(") {
			p.unexpected("a comma, since an index has only plain columns")
		}
		p.acceptAny("ASC", "DESC")
		return name
	})
}

// createTable parses [IF NOT EXISTS] name (column | constraint, ...) | [(name, ...)] AS query.
func (p *parser) createTable(d *Definition) {
	d.Action, d.IfTable, d.Table = CreateTable, p.acceptAll("IF", "NOT", "EXISTS"), p.tableName()
	if p.token.is("(") && p.peek(2).isAny(",", ")") {
		d.Columns = listInParentheses(p, func() Column { return Column{Name: p.columnName()} })
		if !p.token.is("AS") {
			p.unexpected(`"AS", or a type for each column`)
		}
	}
	if p.accept("AS") {
		d.Query = p.query()
		return
	}
	listInParentheses(p, func() bool {
		if p.at("PRIMARY", "KEY") || p.at("UNIQUE", "(") || p.at("CHECK", "(") || p.at("FOREIGN", "KEY") || p.token.is("CONSTRAINT") {
			return p.constraint(d, nil)
		}
		p.column(d)
		return true
	})
}

// column parses name type [NOT NULL | NULL | DEFAULT constant | constraint ...], and adds it to d.
func (p *parser) column(d *Definition) {
	c := Column{Name: p.columnName()}
	c.Type = p.castTo(Cast, p.token.at, p.node(Word, "NULL", p.token.at))
	for more := true; more; {
		switch at := p.token.at; {
		case p.acceptAll("NOT", "NULL"):
			c.NotNull = true
		case p.accept("DEFAULT"):
			if c.Default != "" {
				p.fail(at.Errorf("a column has only one DEFAULT"))
			}
			c.Default = p.defaultText()
		default:
			more = p.accept("NULL") || p.constraint(d, []string{c.Name})
		}
	}
	d.Columns = append(d.Columns, c)
}

// defaultText parses the expression after DEFAULT, and returns its text. Without parentheses it ends before a comparison or a NOT, which
// may be that of NOT NULL.
func (p *parser) defaultText() string {
	start := p.token.offset
	if p.tighterThan(patternPrecedence); p.err != nil {
		return ""
	}
	return p.lexer.sql[start:p.end]
}

// constraint parses [CONSTRAINT name] PRIMARY KEY | UNIQUE | a foreign key, adds it to d, and reports whether there was one. It names its
// columns, unless it follows one, which is then given.
func (p *parser) constraint(d *Definition, given []string) bool {
	columns := func() []string {
		if given != nil {
			return given
		}
		return p.indexColumns()
	}
	var name string
	if p.accept("CONSTRAINT") {
		name = p.name("a name")
	}
	if given != nil && p.token.is("REFERENCES") || given == nil && p.acceptAll("FOREIGN", "KEY") {
		names := columns()
		p.expect("REFERENCES")
		d.ForeignKeys = append(d.ForeignKeys, p.references(name, names))
		return true
	}
	p.refuse("CHECK", "GENERATED", "COLLATE", "AUTO_INCREMENT", "AUTOINCREMENT")
	at := p.token.at
	if name == "" && !p.token.isAny("PRIMARY", "UNIQUE") {
		return false
	}
	if p.expectAny("PRIMARY", "UNIQUE") == "UNIQUE" {
		d.Indexes = append(d.Indexes, Index{Name: name, Columns: columns(), Unique: true})
		return true
	}
	if p.expect("KEY"); d.Key != nil {
		p.fail(at.Errorf("a table has only one PRIMARY KEY; write PRIMARY KEY (a, b) for a key of several columns"))
	}
	d.Key = columns()
	return true
}

// alterTable parses TABLE [IF EXISTS] name, and then one of:
//
//	ADD [COLUMN] [IF NOT EXISTS] name type | DROP [COLUMN] [IF EXISTS] name | RENAME [COLUMN] name TO name | RENAME TO name
//	ADD [CONSTRAINT name] FOREIGN KEY ... | DROP CONSTRAINT [IF EXISTS] name
func (p *parser) alterTable(d *Definition) {
	p.expect("TABLE")
	d.IfTable, d.Table = p.acceptAll("IF", "EXISTS"), p.tableName()
	verb := p.expectAny("ADD", "DROP", "RENAME")
	if verb == "RENAME" && p.accept("TO") {
		d.Action, d.NewName = RenameTable, p.tableName()
		return
	}
	if p.alterConstraint(d, verb) {
		return
	}
	if !p.accept("COLUMN") {
		p.refuse("CONSTRAINT", "PRIMARY", "UNIQUE", "FOREIGN", "CHECK")
	}
	switch at := p.token.at; verb {
	case "ADD":
		d.Action, d.IfName = AddColumn, p.acceptAll("IF", "NOT", "EXISTS")
		if p.column(d); d.Key != nil || d.Indexes != nil {
			p.fail(at.Errorf("a new column can't be a PRIMARY KEY or UNIQUE; add it, and then CREATE UNIQUE INDEX"))
		}
		if d.ForeignKeys != nil {
			p.fail(at.Errorf("a new column can't have REFERENCES; add it, and then ADD FOREIGN KEY"))
		}
		d.Name = d.Columns[0].Name
	case "DROP":
		d.Action, d.IfName, d.Name = DropColumn, p.acceptAll("IF", "EXISTS"), p.columnName()
	default:
		d.Action, d.Name = RenameColumn, p.columnName()
		p.expect("TO")
		d.NewName = p.columnName()
	}
}
