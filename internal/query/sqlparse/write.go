package sqlparse

import (
	"errors"
	"slices"
)

// write parses INSERT, UPDATE, DELETE or TRUNCATE. head has the WITH that came before it.
func (p *parser) write(head *Query) *Write {
	w := &Write{With: head.With, Recursive: head.Recursive}
	switch verb := p.advance(); {
	case verb.is("INSERT"):
		p.insert(w)
	case verb.is("UPDATE"):
		w.Verb, w.Target = Update, p.target(p.tableAlias)
		w.Set, w.From, w.Where = p.set(), p.tablesAfter("FROM"), p.expressionAfter("WHERE")
	case verb.is("DELETE"):
		p.expect("FROM")
		w.Verb, w.Target = Delete, p.target(p.tableAlias)
		w.From, w.Where = p.tablesAfter("USING"), p.expressionAfter("WHERE")
	default:
		p.accept("TABLE")
		w.Verb, w.Target = Delete, p.target(p.tableAlias)
	}
	if p.accept("RETURNING") {
		w.Returning = clauseList(p, p.item)
	}
	if w.Verb != Insert && p.token.among("ORDER", "LIMIT") != "" {
		p.fail(p.token.at.Errorf("UPDATE and DELETE take no ORDER BY or LIMIT; choose the rows with WHERE key IN (SELECT key ... LIMIT n)"))
	}
	p.resolveWindows()
	return w
}

func (p *parser) target(alias func() string) *Table {
	at := p.token.at
	return &Table{Name: p.tableName(), Alias: alias(), At: at}
}

// insert parses what follows INSERT:
//
//	[OR REPLACE | OR IGNORE] INTO table [AS name] [BY NAME | BY POSITION] [(column, ...)] query | DEFAULT VALUES [ON CONFLICT ...]
func (p *parser) insert(w *Write) {
	if at := p.token.at; p.accept("OR") {
		w.Conflict = &Conflict{Replace: p.expectAny("REPLACE", "IGNORE") == "REPLACE", At: at}
	}
	p.expect("INTO")
	w.Verb, w.Target = Insert, p.target(func() string {
		if !p.accept("AS") {
			return ""
		}
		return p.name("a name")
	})
	w.ByName = p.accept("BY") && p.expectAny("NAME", "POSITION") == "NAME"
	if !w.ByName && p.token.is("(") && !p.atQuery(1) && !p.peek(1).is("(") {
		w.Columns = listInParentheses(p, p.identifier)
	}
	switch at := p.token.at; {
	case w.Columns == nil && p.acceptAll("DEFAULT", "VALUES"):
	case p.accept("VALUES"):
		w.Rows = p.queryFrom(&Query{At: at, start: p.mark()}, &Query{Values: p.values(p.assigned), At: at})
	default:
		w.Rows = p.query()
	}
	if w.Conflict == nil && p.token.is("ON") {
		w.Conflict = p.onConflict()
	}
}

// onConflict parses ON CONFLICT [(column, ...)] DO NOTHING | DO UPDATE SET ... [WHERE expression].
func (p *parser) onConflict() *Conflict {
	c := &Conflict{At: p.token.at}
	if p.expect("ON", "CONFLICT"); p.token.is("(") {
		c.Columns = listInParentheses(p, p.identifier)
	}
	if p.expect("DO"); p.expectAny("NOTHING", "UPDATE") == "UPDATE" {
		c.Set, c.Where = p.set(), p.expressionAfter("WHERE")
	}
	return c
}

// set parses SET column = value | (column, ...) = (value, ...), ....
func (p *parser) set() []Assignment {
	p.expect("SET")
	return slices.Concat(clauseList(p, p.assignments)...)
}

func (p *parser) assignments() (list []Assignment) {
	if !p.token.is("(") {
		column := p.identifier()
		if p.token.is(".") {
			p.unexpected(`"=", since SET names a column without its table`)
		}
		p.expect("=")
		return []Assignment{{column, p.assigned()}}
	}
	columns := listInParentheses(p, p.identifier)
	p.expect("=")
	at, values := p.token.at, listInParentheses(p, p.assigned)
	if len(values) != len(columns) {
		p.fail(syntaxError(at, errors.New("SET needs one value for each column")))
		return nil
	}
	for i, column := range columns {
		list = append(list, Assignment{column, values[i]})
	}
	return list
}

// assigned parses the value of a column: an expression, or DEFAULT.
func (p *parser) assigned() *Node {
	if at := p.token.at; p.accept("DEFAULT") {
		return p.node(Default, "DEFAULT", at)
	}
	return p.expression()
}
