package script

import (
	"slices"
	"strings"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/value"
)

// parser knows what earlier lines have declared, so a step that it passes can be played.
type parser struct {
	*words
	script Script
	tables map[string]*Table
	// txns has the verb that began each open transaction.
	txns  map[string]Verb
	marks map[string]bool
	// created has dropped tables too.
	created map[string]bool
}

func newParser() *parser {
	return &parser{
		script: Script{Config: Config{Via: Embedded}},
		tables: map[string]*Table{}, txns: map[string]Verb{}, marks: map[string]bool{}, created: map[string]bool{},
	}
}

// line changes nothing if it fails.
func (p *parser) line(number int, text string) error {
	if p.words = wordsOf(text); !p.more() {
		return nil
	}
	if len(p.script.Steps) == 0 && p.take("config") {
		p.script.Config = p.config()
		return p.err
	}
	s := Step{Text: strings.TrimSpace(text), Line: number, Verb: Verb(p.next("a verb"))}
	if p.operands(&s); p.more() {
		p.fail("%.40q does not belong after this %s", p.next(""), s.Verb)
	}
	if p.err == nil {
		p.declare(s)
		p.script.Steps = append(p.script.Steps, s)
	}
	return p.err
}

func (p *parser) operands(s *Step) {
	switch s.Verb {
	case Begin, Update, View, AsOf:
		if s.Txn = p.name("a transaction"); p.txns[s.Txn] != "" {
			p.fail("transaction %s is open already", s.Txn)
		}
		if s.Verb == AsOf {
			if s.Mark = p.name("a mark"); !p.marks[s.Mark] {
				p.fail("there is no mark %s", s.Mark)
			}
		}
	case Get, Lock, Delete:
		s.Txn, s.Table = p.txn(s.Verb != Get), p.table()
		if s.Values = p.row(s.Table, s.Table.KeyColumns); len(s.Values) < len(s.Table.KeyColumns) {
			p.fail("the key of %s has %d columns", s.Table.Name, len(s.Table.KeyColumns))
		}
	case Insert, Put:
		s.Txn, s.Table = p.txn(true), p.table()
		if s.Values = p.row(s.Table, s.Table.all()); len(s.Values) < len(s.Table.Columns) {
			p.fail("table %s has %d columns", s.Table.Name, len(s.Table.Columns))
		}
	case Scan:
		s.Txn, s.Table = p.txn(false), p.table()
		s.Range, s.Pause = p.keyRange(s.Table), p.option("pause")
	case Query:
		s.Txn = p.txn(false)
		s.Table, s.Select = p.query()
		s.Pause = p.option("pause")
	case Resume, Commit, Rollback:
		s.Txn = p.txn(false)
	case Create:
		s.Table = p.newTable()
	case Drop:
		s.Table = p.table()
	case Mark:
		s.Mark = p.name("a mark")
	case Split, Merge, Move:
		s.Table, s.Partition, s.Background = p.table(), p.number(), p.take("&")
	case Flush, Compact:
		s.Background = p.take("&")
	case Wait, Reopen, Crash, Check, Backup:
	default:
		p.fail("%.40q is not a step", s.Verb)
	}
}

func (p *parser) declare(s Step) {
	switch s.Verb {
	case Begin, Update, View, AsOf:
		p.txns[s.Txn] = s.Verb
	case Commit, Rollback:
		delete(p.txns, s.Txn)
	case Reopen, Crash:
		clear(p.txns)
	case Create:
		p.tables[s.Table.Name], p.created[s.Table.Name] = s.Table, true
	case Drop:
		delete(p.tables, s.Table.Name)
	case Mark:
		p.marks[s.Mark] = true
	}
}

func (p *parser) txn(writes bool) string {
	name := p.name("a transaction")
	if began := p.txns[name]; began == "" {
		p.fail("transaction %s is not open", name)
	} else if writes && (began == View || began == AsOf) {
		p.fail("transaction %s is read-only", name)
	}
	return name
}

func (p *parser) table() *Table {
	name := p.name("a table")
	if p.tables[name] == nil {
		p.fail("there is no table %s", name)
		return new(Table)
	}
	return p.tables[name]
}

func (p *parser) column(t *Table) int {
	name := p.name("a column")
	position := slices.IndexFunc(t.Columns, func(c kivi.Column) bool { return c.Name == name })
	if position < 0 {
		p.fail("table %s has no column %s", t.Name, name)
	}
	return position
}

// row reads values for the first of some columns.
func (p *parser) row(t *Table, columns []int) (row Row) {
	p.list(func() {
		if len(row) == len(columns) {
			p.fail("table %s takes %d values here", t.Name, len(columns))
			return
		}
		position := columns[len(row)]
		v := p.value(t.Types[position])
		if v.IsNull() && (t.Columns[position].NotNull || slices.Contains(t.KeyColumns, position)) {
			p.fail("column %s can't be NULL", t.Columns[position].Name)
		}
		row = append(row, v)
	})
	return row
}

func (p *parser) option(keyword string) int {
	if !p.take(keyword) {
		return 0
	}
	return p.number()
}

func (p *parser) keyRange(t *Table) (r Range) {
	if p.take("from") {
		r.From = p.row(t, t.KeyColumns)
	}
	if p.take("to") {
		r.To = p.row(t, t.KeyColumns)
	}
	r.Reverse, r.Limit = p.take("reverse"), p.option("limit")
	return r
}

func (p *parser) newTable() *Table {
	t := &Table{Schema: kivi.Schema{Name: p.name("a table")}}
	if p.created[t.Name] {
		p.fail("the name %s has been used", t.Name)
	}
	p.list(func() {
		c := p.newColumn()
		if slices.ContainsFunc(t.Columns, func(other kivi.Column) bool { return other.Name == c.Name }) {
			p.fail("two columns are named %s", c.Name)
		}
		t.Columns, t.Types = append(t.Columns, c), append(t.Types, TypeOf(c))
	})
	if p.take("key") {
		p.list(func() {
			if position := p.column(t); slices.Contains(t.KeyColumns, position) {
				p.fail("the key names a column twice")
			} else if position >= 0 {
				t.KeyColumns, t.Key = append(t.KeyColumns, position), append(t.Key, t.Columns[position].Name)
			}
		})
	}
	return t
}

func (p *parser) newColumn() kivi.Column {
	c := kivi.Column{Name: p.name("a column")}
	var types []string
	for t := kivi.Bool; t <= kivi.Timestamp; t++ {
		types = append(types, t.String())
	}
	if c.Type = kivi.Bool + kivi.Type(slices.Index(types, p.oneOf(types...))); c.Type == kivi.Decimal {
		if p.list(func() { c.Scale = p.number() }); c.Scale > value.DecimalDigits {
			p.fail("a scale is at most %d", value.DecimalDigits)
		}
	}
	c.NotNull = p.take("not") && p.oneOf("null") != ""
	return c
}

func (t *Table) all() (columns []int) {
	for i := range t.Columns {
		columns = append(columns, i)
	}
	return columns
}
