package kivi

import (
	"fmt"
	"time"

	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// Type is the type of a column.
type Type uint8

// The column types. The package comment lists the Go values that each takes.
const (
	Bool    = Type(value.Bool)
	Int64   = Type(value.Int64)
	Float64 = Type(value.Float64)
	// Decimal has 18 digits, Column.Scale of them after the point. In the result of a query, it may have 38.
	Decimal = Type(value.Decimal)
	String  = Type(value.String)
	Bytes   = Type(value.Bytes)
	Date    = Type(value.Date)
	// Timestamp is an instant, in microseconds. It is read back in UTC.
	Timestamp = Type(value.Timestamp)
)

// String returns the type's name in lower case.
func (t Type) String() string { return value.Kind(t).String() }

// Column describes a column of a table or of a result.
type Column struct {
	Name string
	Type Type
	// Scale is the number of digits after the point of a Decimal.
	Scale int
	// NotNull refuses NULL. Key columns refuse it in any case.
	NotNull bool
	// Default is a constant of the query language, such as 0, 'new' or DATE '2030-01-01', and is cast to the column's type. It is the
	// column's value in a row that is written without it, and in the rows from before it was added. Empty means no default.
	Default string
}

// Index describes a secondary index, which orders the rows by some columns, with NULL last, and then by their key.
type Index struct {
	// Name is matched without regard to case.
	Name    string
	Columns []string
	// Unique refuses two rows that are equal in all the columns of the index. A NULL is equal to nothing.
	Unique bool
}

// Expiry makes a table's rows expire. A row is deleted in the background once the time in Column, a Timestamp column, is older than After.
// Until it is deleted, it is read like any other row. A NULL never expires, and the zero Expiry expires nothing.
type Expiry struct {
	Column string
	After  time.Duration
}

// Schema describes a table.
type Schema struct {
	// Name is matched without regard to case.
	Name    string
	Columns []Column
	// Key names the columns that identify and order the rows. A table without a key numbers its rows as they are inserted, in a
	// hidden column. A query can name that column as _rowid, and Get, Delete and Range take it as the key.
	Key     []string
	Indexes []Index
	Expiry  Expiry
}

func (c Column) valueType(table string) (value.Type, error) {
	if c.Scale < 0 || c.Scale > value.DecimalDigits {
		return value.Type{}, fmt.Errorf("table %q, column %q: the scale must be from 0 to %d", table, c.Name, value.DecimalDigits)
	}
	return value.Type{Kind: value.Kind(c.Type), Scale: uint8(c.Scale)}, nil
}

func (s Schema) table() (t *schema.Table, err error) {
	columns := make([]schema.Column, len(s.Columns))
	for i, c := range s.Columns {
		columns[i] = schema.Column{Name: c.Name, NotNull: c.NotNull, Default: schema.NewDefault(c.Default)}
		if columns[i].Type, err = c.valueType(s.Name); err != nil {
			return nil, err
		}
	}
	if t, err = schema.New(s.Name, columns, s.Key); err != nil {
		return nil, err
	}
	t.Indexes = make([]schema.Index, len(s.Indexes))
	for i, x := range s.Indexes {
		if t.Indexes[i], err = t.NewIndex(x.Name, x.Columns, x.Unique); err != nil {
			return nil, err
		}
	}
	if t.Expiry, err = t.NewExpiry(s.Expiry.Column, s.Expiry.After); err != nil {
		return nil, err
	}
	return t, t.Validate()
}

func schemaOf(t *schema.Table) Schema {
	s := Schema{Name: t.Name, Columns: columnsOf(t.Visible())}
	if !t.HiddenKey {
		for _, position := range t.Key {
			s.Key = append(s.Key, t.Columns[position].Name)
		}
	}
	for _, x := range t.Indexes {
		names := make([]string, len(x.Columns))
		for i, id := range x.Columns {
			names[i] = t.Columns[t.Position(id)].Name
		}
		s.Indexes = append(s.Indexes, Index{Name: x.Name, Columns: names, Unique: x.Unique})
	}
	if position := t.Position(t.Expiry.Column); position >= 0 {
		s.Expiry = Expiry{Column: t.Columns[position].Name, After: t.Expiry.After}
	}
	return s
}

func columnsOf(columns []schema.Column) []Column {
	out := make([]Column, len(columns))
	for i, c := range columns {
		out[i] = Column{Name: c.Name, Type: Type(c.Type.Kind), Scale: int(c.Type.Scale), NotNull: c.NotNull}
		if c.Type.Kind == value.WideDecimal {
			out[i].Type = Decimal
		}
		if c.Default != nil {
			out[i].Default = c.Default.Text
		}
	}
	return out
}
