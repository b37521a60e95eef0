package sqlparse

import "github.com/kivi-engine/kivi/internal/base/schema"

// ForeignKey declares a foreign key on the columns with some names. It may have no Name, and no ParentColumns.
type ForeignKey struct {
	schema.ForeignKey
	Names []string
}

// references parses table [(column, ...)] [MATCH SIMPLE] [ON DELETE rule] [ON UPDATE rule], after REFERENCES.
func (p *parser) references(name string, columns []string) ForeignKey {
	k := ForeignKey{schema.ForeignKey{Name: name, Parent: p.tableName()}, columns}
	if p.token.is("(") {
		k.ParentColumns = listInParentheses(p, p.columnName)
	}
	if p.accept("MATCH") {
		p.expect("SIMPLE")
	}
	for seen := map[string]bool{}; p.accept("ON"); {
		at := p.token.at
		event := p.expectAny("DELETE", "UPDATE")
		if seen[event] {
			p.fail(at.Errorf("a foreign key has only one ON %s", event))
		}
		if seen[event] = true; event == "DELETE" {
			k.OnDelete = p.rule()
		} else {
			k.OnUpdate = p.rule()
		}
	}
	p.refuse("DEFERRABLE", "INITIALLY")
	return k
}

func (p *parser) rule() schema.Rule {
	switch p.expectAny("CASCADE", "RESTRICT", "SET", "NO") {
	case "CASCADE":
		return schema.Cascade
	case "RESTRICT":
		return schema.Restrict
	case "SET":
		p.expect("NULL")
		return schema.SetNull
	default:
		p.expect("ACTION")
		return schema.NoAction
	}
}

// alterConstraint parses what follows ADD or DROP, if it is [CONSTRAINT name] FOREIGN KEY ... or CONSTRAINT [IF EXISTS] name.
func (p *parser) alterConstraint(d *Definition, verb string) bool {
	switch at := p.token.at; {
	case verb == "DROP" && p.accept("CONSTRAINT"):
		d.Action, d.IfName, d.Name = DropForeignKey, p.acceptAll("IF", "EXISTS"), p.name("the name of a foreign key")
	case verb == "ADD" && p.token.isAny("CONSTRAINT", "FOREIGN"):
		if p.constraint(d, nil); d.ForeignKeys == nil {
			p.fail(at.Errorf("only a FOREIGN KEY can be added as a constraint; use CREATE UNIQUE INDEX"))
		}
		d.Action = AddForeignKey
	default:
		return false
	}
	return true
}
