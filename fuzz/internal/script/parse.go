package script

import (
	"maps"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// parser tracks what earlier lines have declared, so every step that it accepts can be played.
type parser struct {
	*words
	script Script
	tables map[string]*Table
	// txns has the verb that began each open transaction.
	txns  map[string]Verb
	marks map[string]bool
	// named has each name that a table has had.
	named  map[string]bool
	lastID ID
	// mentions has the tables, columns and indexes that the current line has named so far.
	mentions []mention
}

func newParser() *parser {
	return &parser{
		script: Script{Config: Config{Via: Embedded}},
		tables: map[string]*Table{}, txns: map[string]Verb{}, marks: map[string]bool{}, named: map[string]bool{},
	}
}

// line parses one line. On an error it leaves the script unchanged.
func (p *parser) line(number int, text string) error {
	if p.words, p.mentions = wordsOf(text), nil; !p.more() {
		return nil
	}
	if len(p.script.Steps) == 0 && p.take("config") {
		p.script.Config = p.config()
		return p.err
	}
	s := Step{Text: strings.TrimSpace(text), Line: number, Verb: Verb(p.next("a verb")), idsAfter: p.lastID}
	if p.operands(&s); p.more() {
		p.fail("%.40q does not belong after this %s", p.next(""), s.Verb)
	}
	if s.mentions = p.mentions; p.err == nil {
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
		s.Strict = s.Verb.Writes() && p.take("strict")
	case Get, Scan, Query, Resume, Commit, Rollback:
		s.Txn = p.txn(false)
		p.readOperands(s)
	case Lock, Insert, Put, Delete, Set, Add, DeleteRange, Exec:
		s.Txn, s.Table = p.txn(true), p.table()
		p.writeOperands(s)
	case Create:
		if s.Table = p.newTable(); p.take(string(Load)) {
			s.Batch = p.option("batch")
			p.rows(s)
		}
	case Load:
		s.Table, s.Batch = p.table(), p.option("batch")
		p.rows(s)
	case Alter:
		s.Table = p.table()
		s.Change = p.change(s.Table)
	case Drop:
		s.Table = p.table()
	case Mark:
		s.Mark = p.name("a mark")
	case Split, Merge, Move:
		s.Table = p.table()
		s.Index, _ = p.by(s.Table)
		s.Partition, s.Background = p.number(), p.take("&")
	case Flush, Compact:
		s.Background = p.take("&")
	case Stop, Drain:
		if s.Node, s.PowerCut = p.number(), s.Verb == Stop && p.take(string(Crash)); s.Node >= replicatedNodes {
			p.fail("there is no node %d; they count from 0", s.Node)
		}
	case Wait, Reopen, Crash, Start, Check, Backup:
	default:
		p.fail("%.40q is not a step", s.Verb)
	}
}

func (p *parser) readOperands(s *Step) {
	switch s.Verb {
	case Get:
		s.Table = p.table()
		p.lookup(s)
	case Scan:
		s.Table = p.table()
		p.scan(s)
	case Query:
		p.query(s)
		s.Pause = p.option("pause")
	}
}

func (p *parser) writeOperands(s *Step) {
	switch s.Verb {
	case Insert, Put:
		if p.rows(s); len(s.Rows) > 1 {
			p.fail("%s takes one row", s.Verb)
		}
	case Exec:
		s.How = Statement(p.next("a statement"))
		if s.How != ExecInsert && (s.Table.Key == nil || !slices.Contains([]Statement{ExecIgnore, ExecUpsert, ExecDelete}, s.How)) {
			p.fail("%.40q is not a statement for table %s", s.How, s.Table.Name)
		}
		p.rows(s)
	case DeleteRange:
		s.Range = p.bounds(s.Table, s.Table.Key)
	case Add:
		s.Key = p.key(s.Table)
		if p.assignment(s); s.Values[0].Kind != value.Int64 && s.Values[0].Kind != value.Decimal {
			p.fail("an amount is an int64 or a decimal")
		}
	default:
		if s.Key = p.key(s.Table); s.Verb == Set {
			p.list(func() { p.assignment(s) })
		}
	}
}

func (p *parser) declare(s Step) {
	switch s.Verb {
	case Begin, Update, View, AsOf:
		p.txns[s.Txn] = s.Verb
	case Commit, Rollback:
		delete(p.txns, s.Txn)
	case Reopen, Crash, Drain:
		clear(p.txns)
	case Stop, Start:
		maps.DeleteFunc(p.txns, func(_ string, began Verb) bool { return began.Writes() })
	case Create:
		p.tables[s.Table.Name], p.named[s.Table.Name] = s.Table, true
	case Alter:
		t := s.Table.Changed(s.Change)
		delete(p.tables, s.Table.Name)
		p.tables[t.Name], p.named[t.Name] = t, true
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
	} else if writes && !began.Writes() {
		p.fail("transaction %s is read-only", name)
	}
	return name
}

func (p *parser) mention(id ID) { p.mentions = append(p.mentions, mention{p.at - 1, id}) }

func (p *parser) table() *Table {
	name := p.name("a table")
	if p.tables[name] == nil {
		p.fail("there is no table %s", name)
		return new(Table)
	}
	p.mention(p.tables[name].ID)
	return p.tables[name]
}

func (p *parser) position(t *Table) int { return t.Position(p.column(t).ID) }

func (p *parser) column(t *Table) Column {
	name := p.name("a column")
	position := slices.IndexFunc(t.Columns, func(c Column) bool { return c.Name == name })
	if position < 0 {
		p.fail("table %s has no column %s", t.Name, name)
		return Column{}
	}
	p.mention(t.Columns[position].ID)
	return t.Columns[position]
}

func (p *parser) index(t *Table) Index {
	name := p.name("an index")
	x := t.Index(name)
	if x == nil {
		p.fail("table %s has no index %s", t.Name, name)
		return Index{}
	}
	p.mention(x.ID)
	return *x
}

// by parses an optional "by INDEX", and returns the index's name and columns. Without it, the columns are the table's key.
func (p *parser) by(t *Table) (string, []ID) {
	if !p.take("by") {
		return "", t.Key
	}
	x := p.index(t)
	return x.Name, x.Columns
}

func (p *parser) valueOf(t *Table, c Column) value.Value {
	if p.err != nil {
		return value.Value{}
	}
	v := p.value(TypeOf(c.Column))
	if v.IsNull() && (c.NotNull || slices.Contains(t.Key, c.ID)) {
		p.fail("column %s can't be NULL", c.Name)
	}
	return v
}

// prefix parses values for a prefix of the columns.
func (p *parser) prefix(t *Table, columns []ID) (row Row) {
	p.list(func() {
		if len(row) == len(columns) {
			p.fail("table %s takes %d values here", t.Name, len(columns))
		} else if p.err == nil {
			row = append(row, p.valueOf(t, t.Columns[t.Position(columns[len(row)])]))
		}
	})
	return row
}

func (p *parser) key(t *Table) Row {
	key := p.prefix(t, t.Key)
	if len(key) < len(t.Key) {
		p.fail("the key of %s has %d columns", t.Name, len(t.Key))
	}
	return key
}

func (p *parser) rows(s *Step) {
	s.rowsAt = p.at
	p.each(func() {
		if s.Rows = append(s.Rows, p.prefix(s.Table, s.Table.all())); len(s.Rows[len(s.Rows)-1]) < len(s.Table.Columns) {
			p.fail("table %s has %d columns", s.Table.Name, len(s.Table.Columns))
		}
	})
}

func (p *parser) assignment(s *Step) {
	c := p.column(s.Table)
	if slices.Contains(s.Table.Key, c.ID) || slices.Contains(s.Columns, c.ID) {
		p.fail("column %s is in the key, or is set twice", c.Name)
	}
	s.Columns, s.Values = append(s.Columns, c.ID), append(s.Values, p.valueOf(s.Table, c))
}

func (p *parser) option(keyword string) int {
	if !p.take(keyword) {
		return 0
	}
	return p.number()
}
