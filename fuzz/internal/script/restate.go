package script

import (
	"cmp"
	"slices"
)

// A line is written for the newest schema of its table. It is restated for a
// transaction that keeps an older one, and for a script that has lost a change.

// mention is a word that names a table, a column or an index.
type mention struct {
	word int
	id   ID
}

// nameOf returns the name of the table, column or index with an ID, or "".
func (t *Table) nameOf(id ID) string {
	if t == nil {
		return ""
	}
	if i := slices.IndexFunc(t.Indexes, func(x Index) bool { return x.ID == id }); i >= 0 {
		return t.Indexes[i].Name
	}
	if position := t.Position(id); position >= 0 {
		return t.Columns[position].Name
	}
	if id == t.ID {
		return t.Name
	}
	return ""
}

// textFor rewrites the line for other schemas of its tables. It returns "" if the line names something that they lack.
func (s *Step) textFor(t, other *Table) string {
	text := s.Text
	if s.Rows != nil && !slices.Equal(t.all(), s.Table.all()) {
		rows := make([]Row, len(s.Rows))
		for i, row := range s.Rows {
			rows[i] = t.Convert(row, s.Table)
		}
		text = s.WithRows(rows).Text
	}
	for _, m := range slices.Backward(s.mentions) {
		switch name := cmp.Or(t.nameOf(m.id), other.nameOf(m.id)); name {
		case "":
			return ""
		case cmp.Or(s.Table.nameOf(m.id), s.Other.nameOf(m.id)):
		default:
			word := wordPattern.FindAllStringIndex(text, m.word+1)[m.word]
			text = text[:word[0]] + name + text[word[1]:]
		}
	}
	return text
}

// WithRows returns a copy of the step with its rows replaced.
func (s Step) WithRows(rows []Row) Step {
	start := wordPattern.FindAllStringIndex(s.Text, s.rowsAt+1)[s.rowsAt][0]
	s.Text, s.Rows = s.Text[:start]+List(rows), rows
	return s
}

// For returns a step of a transaction as it reads for other schemas of its Table and Other, or nil if it makes no sense there.
func (s *Step) For(t, other *Table) *Step {
	if t == s.Table && other == s.Other {
		return s
	}
	p := newParser()
	if p.tables[t.Name], p.txns[s.Txn] = t, Begin; other != nil {
		p.tables[other.Name] = other
	}
	if err := p.line(s.Line, s.textFor(t, other)); err != nil || len(p.script.Steps) == 0 {
		return nil
	}
	return &p.script.Steps[0]
}

// Of returns a script of the steps, leaving out each step that names something which is no longer declared.
func Of(config Config, steps []Step) *Script {
	p := newParser()
	p.script.Config = config
	for _, step := range steps {
		text := step.Text
		if step.Table != nil && step.Verb != Create {
			text = ""
			if t := p.current(step.Table); t != nil {
				text = step.textFor(t, p.current(step.Other))
			}
		}
		p.lastID = step.idsAfter
		_ = p.line(len(p.script.Steps)+2, text)
	}
	return &p.script
}

// current returns the schema that a table has after the lines so far. It returns nil if the table is nil or is not declared.
func (p *parser) current(table *Table) *Table {
	for _, t := range p.tables {
		if table != nil && t.ID == table.ID {
			return t
		}
	}
	return nil
}
