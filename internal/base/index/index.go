// Package index defines the entries of a secondary index. They are the rows of a hidden table, so they are stored, split, moved and checked
// for conflicts like any other rows. An entry has these columns:
//
//	each indexed column, preceded by a Bool that says whether it is NULL, if it is nullable
//	the rest of the row's key, as a tie-break, if the index is unique and can hold NULL
//	the rest of the row's key
//
// The key of a unique index leaves out the last part, so two rows with equal values conflict on one key. The tie-break is zero unless a
// value is NULL, so NULLs never collide. They sort last.
package index

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// Index makes and reads the entries of one index of one schema. It is immutable.
type Index struct {
	schema.Index
	// Entries is the hidden table.
	Entries *row.Format
	// Parts is the indexed columns. Order has those and then the rest of the row's key, which together decide the order of the entries.
	Parts, Order []Part

	table   *row.Format
	sources []source
	// rowKey has, for each column of the table's key, its position in an entry.
	rowKey []int
}

type source struct {
	position int
	role     role
}

type role uint8

const (
	copied role = iota
	nullFlag
	tieBreak
)

// New returns an index of a table, whose schema must be valid with it.
func New(table *row.Format, definition schema.Index) *Index {
	x := &Index{Index: definition, Parts: PartsOf(table.Table, definition), table: table}
	for _, part := range x.Parts {
		if part.Nullable {
			x.sources = append(x.sources, source{part.Position, nullFlag})
		}
		x.sources = append(x.sources, source{part.Position, copied})
	}
	if x.Unique && slices.ContainsFunc(x.Parts, func(p Part) bool { return p.Nullable }) {
		x.addRestOfKey(tieBreak)
	}
	keyColumns := len(x.sources)
	if x.addRestOfKey(copied); !x.Unique {
		keyColumns = len(x.sources)
	}
	for _, position := range table.Key {
		x.rowKey = append(x.rowKey, slices.Index(x.sources, source{position, copied}))
	}
	x.Order = slices.Clone(x.Parts)
	for _, position := range table.Key {
		if !slices.Contains(x.Columns, table.Columns[position].ID) {
			x.Order = append(x.Order, Part{Position: position})
		}
	}
	x.Entries = row.NewFormat(x.entrySchema(keyColumns))
	return x
}

func (x *Index) addRestOfKey(r role) {
	for _, position := range x.table.Key {
		if !slices.Contains(x.Columns, x.table.Columns[position].ID) {
			x.sources = append(x.sources, source{position, r})
		}
	}
}

func (x *Index) entrySchema(keyColumns int) *schema.Table {
	t := &schema.Table{ID: x.Table, Version: 1, Name: fmt.Sprintf("%.120s.%.120s", x.table.Name, x.Name)}
	for i, s := range x.sources {
		c := schema.Column{ID: schema.ColumnID(i + 1), Name: fmt.Sprint("c", i+1), Type: x.table.Columns[s.position].Type}
		if s.role == nullFlag {
			c.Type = value.Type{Kind: value.Bool}
		}
		if t.Columns = append(t.Columns, c); i < keyColumns {
			t.Key = append(t.Key, i)
		}
	}
	return t
}

// Entry is a row of the hidden table.
type Entry struct {
	Key, Row []byte
	// Exclusive says that no other row may have an entry with this key.
	Exclusive bool
}

// Of returns the entry of a row.
func (x *Index) Of(data []byte) Entry {
	return x.of(func(position int) value.Value { return x.table.Value(data, position) })
}

// Agree reports whether two rows have the same values in the columns of an entry.
func (x *Index) Agree(a, b []byte) bool {
	return !slices.ContainsFunc(x.Order, func(part Part) bool {
		v, w := x.table.Value(a, part.Position), x.table.Value(b, part.Position)
		return v.Kind != w.Kind || v.Int != w.Int || !bytes.Equal(v.Data, w.Data)
	})
}

// At returns the entry of a row of a batch.
func (x *Index) At(b *vector.Batch, at int) Entry {
	return x.of(func(position int) value.Value { return b.Columns[position].Value(at) })
}

func (x *Index) of(valueAt func(position int) value.Value) Entry {
	e := Entry{Row: x.Entries.Start(nil, 0), Exclusive: x.Unique}
	for i, s := range x.sources {
		v := valueAt(s.position)
		switch {
		case s.role == nullFlag:
			v, e.Exclusive = value.OfBool(v.IsNull()), e.Exclusive && !v.IsNull()
		case v.IsNull() || s.role == tieBreak && e.Exclusive:
			v = value.Value{Type: x.Entries.Columns[i].Type}
		}
		e.Row = x.Entries.Set(e.Row, i, v)
	}
	e.Key = x.Entries.AppendKey(make([]byte, 0, len(e.Row)+key.IntBytes*len(x.Parts)), e.Row)
	return e
}

// CheckSize returns an errs.ErrTooLarge if an entry's key exceeds the limit.
func (x *Index) CheckSize(e Entry) error {
	if len(e.Key) > key.MaxBytes {
		return fmt.Errorf("table %q, index %q: %w: an entry of %d bytes, and the limit is %d", x.table.Name, x.Name, errs.ErrTooLarge, len(e.Key), key.MaxBytes)
	}
	return nil
}

// Duplicate returns the error for an exclusive entry whose key is taken.
func (x *Index) Duplicate(e Entry) error {
	values := make([]value.Value, len(x.Parts))
	for i, part := range x.Parts {
		values[i] = x.Entries.Value(e.Row, slices.Index(x.sources, source{part.Position, copied}))
	}
	return fmt.Errorf("table %q, index %q: %w %s", x.table.Name, x.Name, errs.ErrDuplicateKey, key.FormatValues(values))
}

// RowKey returns the key of the row that an entry stands for.
func (x *Index) RowKey(entry []byte) (k []byte) {
	for _, i := range x.rowKey {
		k = key.Append(k, x.Entries.Value(entry, i))
	}
	return k
}

// Part is a column of a table as part of a key.
type Part struct {
	Position int
	Nullable bool
}

// PartsOf returns the columns of an index.
func PartsOf(table *schema.Table, x schema.Index) []Part {
	parts := make([]Part, len(x.Columns))
	for i, id := range x.Columns {
		position := table.Position(id)
		parts[i] = Part{position, table.Nullable(position)}
	}
	return parts
}

// Append appends a value of the part to a key. It may be NULL, of type t, if the part is nullable.
func (p Part) Append(dst []byte, t value.Type, v value.Value) []byte {
	if p.Nullable {
		dst = key.Append(dst, value.OfBool(v.IsNull()))
	}
	if v.IsNull() {
		v = value.Value{Type: t}
	}
	return key.Append(dst, v)
}

// Present appends the prefix that all values of the part share, except NULL.
func (p Part) Present(dst []byte) []byte {
	if p.Nullable {
		return key.Append(dst, value.OfBool(false))
	}
	return dst
}

// Absent appends the prefix that NULL has in a nullable part.
func (p Part) Absent(dst []byte) []byte { return key.Append(dst, value.OfBool(true)) }
