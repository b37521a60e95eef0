package script

import (
	"slices"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// ID tells a table, a column or an index from all others of a script, whatever it is called.
type ID int

// Table is a schema between two changes. It is immutable.
type Table struct {
	ID      ID
	Name    string
	Columns []Column
	// Key is empty if the key is hidden.
	Key     []ID
	Indexes []Index
	Expiry  Expiry
	// Dropped counts the dropped columns.
	Dropped int
}

// Column is a column of a table.
type Column struct {
	kivi.Column
	ID ID
	// DefaultValue is what the text of the default stands for.
	DefaultValue value.Value
}

// IsDefault reports whether the column has a default, and v is exactly that.
func (c *Column) IsDefault(v value.Value) bool {
	return c.Default != "" && v.Kind == c.DefaultValue.Kind && Literal(v) == Literal(c.DefaultValue)
}

// Index is an index of a table.
type Index struct {
	ID      ID
	Name    string
	Columns []ID
	Unique  bool
}

// Expiry makes a row expire if its time is not after Until. With the zero value no row expires.
type Expiry struct {
	Column ID
	Until  time.Time
}

// TypeOf returns the type of a column's values.
func TypeOf(c kivi.Column) value.Type {
	return value.Type{Kind: value.Kind(c.Type), Scale: uint8(c.Scale)}
}

// Type returns the type of the column at a position.
func (t *Table) Type(position int) value.Type { return TypeOf(t.Columns[position].Column) }

// Position returns the position of a column, or -1.
func (t *Table) Position(column ID) int {
	return slices.IndexFunc(t.Columns, func(c Column) bool { return c.ID == column })
}

// Pick returns the values of some columns of a row.
func (t *Table) Pick(row Row, columns []ID) (values Row) {
	for _, column := range columns {
		values = append(values, row[t.Position(column)])
	}
	return values
}

// Names returns the names of some columns.
func (t *Table) Names(columns ...ID) (names []string) {
	for _, column := range columns {
		names = append(names, t.Columns[t.Position(column)].Name)
	}
	return names
}

func (t *Table) all() (columns []ID) {
	for _, c := range t.Columns {
		columns = append(columns, c.ID)
	}
	return columns
}

// Index returns the index with a name, or nil.
func (t *Table) Index(name string) *Index {
	if i := slices.IndexFunc(t.Indexes, func(x Index) bool { return x.Name == name }); i >= 0 {
		return &t.Indexes[i]
	}
	return nil
}

// Schema returns the table as a program declares it at some time.
func (t *Table) Schema(now time.Time) kivi.Schema {
	s := kivi.Schema{Name: t.Name, Key: t.Names(t.Key...)}
	for _, c := range t.Columns {
		s.Columns = append(s.Columns, c.Column)
	}
	for _, x := range t.Indexes {
		s.Indexes = append(s.Indexes, kivi.Index{Name: x.Name, Columns: t.Names(x.Columns...), Unique: x.Unique})
	}
	if t.Expiry.Column != 0 {
		s.Expiry = kivi.Expiry{Column: t.Names(t.Expiry.Column)[0], After: now.Sub(t.Expiry.Until)}
	}
	return s
}

// WithoutDefaults returns a row without the last values that are their columns' defaults.
func (t *Table) WithoutDefaults(row Row) Row {
	for len(row) > 0 && t.Columns[len(row)-1].IsDefault(row[len(row)-1]) {
		row = row[:len(row)-1]
	}
	return row
}

// Convert converts a row from another schema of the table. A column that the row lacks gets its default, or zero if NULL is refused.
func (t *Table) Convert(row Row, from *Table) Row {
	converted := make(Row, len(t.Columns))
	for i, c := range t.Columns {
		if position := from.Position(c.ID); position >= 0 {
			converted[i] = row[position]
		} else if converted[i] = c.DefaultValue; c.NotNull {
			converted[i].Type = t.Type(i)
		}
	}
	return converted
}
