package script

import (
	"slices"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// Action is the word of an alter step that follows the table.
type Action string

// The actions, and what each reads of a Change.
const (
	AddColumn    Action = "add"     // Column
	DropColumn   Action = "drop"    // Column
	RenameColumn Action = "rename"  // Column, Name
	RenameTable  Action = "name"    // Name
	AddIndex     Action = "index"   // Index
	DropIndex    Action = "unindex" // Index
	SetExpiry    Action = "expire"  // Expiry
)

// Change is one change of a schema.
type Change struct {
	Action Action
	Column Column
	Name   string
	Index  Index
	Expiry Expiry
}

// Changed returns the next schema of the table.
func (t *Table) Changed(c Change) *Table {
	next := *t
	next.Columns, next.Indexes = slices.Clone(t.Columns), slices.Clone(t.Indexes)
	switch position := t.Position(c.Column.ID); c.Action {
	case AddColumn:
		next.Columns = append(next.Columns, c.Column)
	case DropColumn:
		next.Columns, next.Dropped = slices.Delete(next.Columns, position, position+1), t.Dropped+1
	case RenameColumn:
		next.Columns[position].Name = c.Name
	case RenameTable:
		next.Name = c.Name
	case AddIndex:
		next.Indexes = append(next.Indexes, c.Index)
	case DropIndex:
		next.Indexes = slices.DeleteFunc(next.Indexes, func(x Index) bool { return x.ID == c.Index.ID })
	case SetExpiry:
		next.Expiry = c.Expiry
	}
	return &next
}

func (p *parser) newID() ID {
	p.lastID++
	return p.lastID
}

func (p *parser) newTable() *Table {
	t := &Table{ID: p.newID(), Name: p.name("a table")}
	if p.named[t.Name] {
		p.fail("the name %s has been used", t.Name)
	}
	p.list(func() { t.Columns = append(t.Columns, p.newColumn(t)) })
	if p.take("key") {
		t.Key = p.columns(t)
	}
	for p.take(string(AddIndex)) {
		t.Indexes = append(t.Indexes, p.newIndex(t))
	}
	if p.take(string(SetExpiry)) {
		t.Expiry = p.expiry(t)
	}
	return t
}

// change parses a schema change. It refuses every change that the engine would refuse regardless of the rows.
func (p *parser) change(t *Table) (c Change) {
	switch c.Action = Action(p.next("a change")); c.Action {
	case AddColumn:
		if c.Column = p.newColumn(t); c.Column.NotNull && c.Column.Default == "" {
			p.fail("a new column that is not null needs a default")
		}
	case DropColumn:
		c.Column = p.column(t)
		indexed := slices.ContainsFunc(t.Indexes, func(x Index) bool { return slices.Contains(x.Columns, c.Column.ID) })
		if indexed || slices.Contains(t.Key, c.Column.ID) || t.Expiry.Column == c.Column.ID || len(t.Columns) == 1 {
			p.fail("table %s needs its column %s", t.Name, c.Column.Name)
		}
	case RenameColumn:
		c.Column, c.Name = p.column(t), p.newColumnName(t)
	case RenameTable:
		if c.Name = p.name("a table"); p.tables[c.Name] != nil {
			p.fail("there is a table %s already", c.Name)
		}
	case AddIndex:
		c.Index = p.newIndex(t)
	case DropIndex:
		c.Index = p.index(t)
	case SetExpiry:
		if p.more() {
			c.Expiry = p.expiry(t)
		}
	default:
		p.fail("%.40q is not a change", c.Action)
	}
	return c
}

func (p *parser) newColumnName(t *Table) string {
	name := p.name("a column")
	if slices.ContainsFunc(t.Columns, func(c Column) bool { return c.Name == name }) {
		p.fail("two columns are named %s", name)
	}
	return name
}

func (p *parser) newColumn(t *Table) Column {
	c := Column{Column: kivi.Column{Name: p.newColumnName(t)}, ID: p.newID()}
	var types []string
	for t := kivi.Bool; t <= kivi.Timestamp; t++ {
		types = append(types, t.String())
	}
	if c.Type = kivi.Bool + kivi.Type(slices.Index(types, p.oneOf(types...))); c.Type == kivi.Decimal {
		if p.list(func() { c.Scale = p.number() }); c.Scale > value.DecimalDigits {
			p.fail("a scale is at most %d", value.DecimalDigits)
		}
	}
	if c.NotNull = p.take("not") && p.oneOf("null") != ""; p.take("default") {
		c.DefaultValue = p.valueOf(t, c)
		if c.Default = constant(c.DefaultValue); len(c.DefaultValue.Data) > LongestDefault {
			p.fail("a default has at most %d bytes", LongestDefault)
		}
	}
	return c
}

func (p *parser) columns(t *Table) (columns []ID) {
	p.list(func() {
		c := p.column(t)
		if slices.Contains(columns, c.ID) {
			p.fail("column %s is named twice", c.Name)
		}
		columns = append(columns, c.ID)
	})
	return columns
}

func (p *parser) newIndex(t *Table) Index {
	x := Index{ID: p.newID(), Name: p.name("an index"), Unique: p.take("unique"), Columns: p.columns(t)}
	if t.Index(x.Name) != nil {
		p.fail("two indexes are named %s", x.Name)
	}
	return x
}

func (p *parser) expiry(t *Table) Expiry {
	c, until := p.column(t), p.value(value.Type{Kind: value.Timestamp})
	if c.Type != kivi.Timestamp || until.IsNull() || until.Int < 0 || until.Time().After(time.Now()) {
		p.fail("an expiry needs a column of timestamps, and a time from 1970 to now")
		return Expiry{}
	}
	return Expiry{c.ID, until.Time()}
}
