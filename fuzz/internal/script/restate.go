package script

import "slices"

// A line is written for the newest schema of its table. It is restated for a
// transaction that keeps an older one, and for a script that has lost a change.

// mention is a word that names a table, a column or an index.
type mention struct {
	word int
	id   ID
}

// nameOf returns the name of the table, column or index with an ID, or "".
func (t *Table) nameOf(id ID) string {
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

// textFor rewrites the line for another schema of its table. It returns "" if the line names something that the schema lacks.
func (s *Step) textFor(t *Table) string {
	text := s.Text
	if s.Rows != nil && !slices.Equal(t.all(), s.Table.all()) {
		rows := make([]Row, len(s.Rows))
		for i, row := range s.Rows {
			rows[i] = t.Convert(row, s.Table)
		}
		text = s.WithRows(rows).Text
	}
	for _, m := range slices.Backward(s.mentions) {
		switch name := t.nameOf(m.id); name {
		case "":
			return ""
		case s.Table.nameOf(m.id):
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

// For returns a step of a transaction as it reads for another schema of its table, or nil if it makes no sense there.
func (s *Step) For(t *Table) *Step {
	if t == s.Table {
		return s
	}
	p := newParser()
	p.tables[t.Name], p.txns[s.Txn] = t, Begin
	if err := p.line(s.Line, s.textFor(t)); err != nil || len(p.script.Steps) == 0 {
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
			for _, t := range p.tables {
				if t.ID == step.Table.ID {
					text = step.textFor(t)
				}
			}
		}
		p.lastID = step.idsAfter
		_ = p.line(len(p.script.Steps)+2, text)
	}
	return &p.script
}
