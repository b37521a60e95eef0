package kivi

import (
	"fmt"

	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/schema"
	"github.com/kivi-engine/kivi/internal/value"
)

// Type is the type of a column.
type Type uint8

// The column types. The package comment lists the Go values that each takes.
const (
	Bool    = Type(value.Bool)
	Int64   = Type(value.Int64)
	Float64 = Type(value.Float64)
	// Decimal has 18 digits, Column.Scale of them after the point.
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
}

// Index describes a secondary index.
type Index struct {
	Name    string
	Columns []string
	Unique  bool
}

// Schema describes a table.
type Schema struct {
	// Name is matched without regard to case.
	Name    string
	Columns []Column
	// Key names the columns that identify and order the rows. A table without
	// one numbers its rows as they are inserted, in a hidden column that a
	// query can name as _rowid, and that Get, Delete and Range take as the key.
	Key []string
	// Indexes are not supported yet, and must be empty.
	Indexes []Index
}

func (s Schema) table() (*schema.Table, error) {
	if len(s.Indexes) > 0 {
		return nil, fault.Unsupported("table %q: secondary indexes are not supported yet", s.Name)
	}
	columns := make([]schema.Column, len(s.Columns))
	for i, c := range s.Columns {
		if c.Scale < 0 || c.Scale > value.DecimalDigits {
			return nil, fmt.Errorf("table %q, column %q: the scale must be from 0 to %d", s.Name, c.Name, value.DecimalDigits)
		}
		columns[i] = schema.Column{Name: c.Name, Type: value.Type{Kind: value.Kind(c.Type), Scale: uint8(c.Scale)}, NotNull: c.NotNull}
	}
	return schema.New(s.Name, columns, s.Key)
}

func schemaOf(t *schema.Table) Schema {
	s := Schema{Name: t.Name, Columns: columnsOf(t.Visible())}
	if !t.HiddenKey {
		for _, position := range t.Key {
			s.Key = append(s.Key, t.Columns[position].Name)
		}
	}
	return s
}

func columnsOf(columns []schema.Column) []Column {
	out := make([]Column, len(columns))
	for i, c := range columns {
		out[i] = Column{Name: c.Name, Type: Type(c.Type.Kind), Scale: int(c.Type.Scale), NotNull: c.NotNull}
	}
	return out
}
