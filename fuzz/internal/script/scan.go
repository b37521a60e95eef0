package script

import "slices"

// Entry returns the columns by which an index orders its rows: its own, and then the rest of the key.
func (t *Table) Entry(x Index) []ID {
	return slices.Concat(x.Columns, slices.DeleteFunc(slices.Clone(t.Key), func(id ID) bool { return slices.Contains(x.Columns, id) }))
}

// lookup parses the operands of a get: KEY | by INDEX VALUES.
func (p *parser) lookup(s *Step) {
	var columns []ID
	if s.Index, columns = p.by(s.Table); s.Index == "" {
		s.Key = p.key(s.Table)
	} else if s.Key = p.prefix(s.Table, columns); len(s.Key) < len(columns) || !s.Table.Index(s.Index).Unique {
		p.fail("a get takes a unique index, and a value for each of its columns")
	}
}

// scan parses the operands of a scan that follow its table.
func (p *parser) scan(s *Step) {
	index, columns := p.by(s.Table)
	if x := s.Table.Index(index); x != nil {
		columns = s.Table.Entry(*x)
	}
	r := p.bounds(s.Table, columns)
	if p.take("prefix") {
		r.Prefix = p.prefix(s.Table, columns)
	}
	if p.take("after") {
		r.After = p.prefix(s.Table, columns)
	}
	if r.Reverse, r.Limit, r.SkipLocked = p.take("reverse"), p.option("limit"), p.take("skip"); !r.SkipLocked {
		s.Pause = p.option("pause")
	} else if s.Table.Key == nil || !p.txns[s.Txn].Writes() {
		p.fail("skip needs a table with a key, and a transaction that may write")
	}
	s.Index, s.Range = index, r
}

func (p *parser) bounds(t *Table, columns []ID) (r Range) {
	if p.take("from") {
		r.From = p.prefix(t, columns)
	}
	if p.take("to") {
		r.To = p.prefix(t, columns)
	}
	return r
}
