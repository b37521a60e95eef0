// Package schema describes a table as the engine knows it: with stable ids, a version, and always with a key.
//
// A table has two schemas, both of type [Table]. The logical schema is what users see, and columns are added to it and dropped from it. The
// stored schema, under which rows are encoded, only grows: its column number n has the id n. A change of the logical schema therefore never
// rewrites a row.
package schema

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/value"
)

type (
	// TableID identifies a table. It is never reused.
	TableID uint32
	// ColumnID identifies a column within its table, even when it is renamed.
	ColumnID uint16
	// Version identifies the format of a table's rows. It starts at 1, and each added column raises it by one.
	Version uint16
	// Generation counts the changes of a table's schema, of any kind.
	Generation uint32
)

const (
	// MaxColumns bounds the columns of a table, including dropped ones.
	MaxColumns = 4096
	// MaxNameBytes bounds the name of a table or a column.
	MaxNameBytes = 1024
	// maxNoteBytes bounds a table's note, which is part of the layout.
	maxNoteBytes = 256 << 10
	// RowID is the name of the hidden key of a table that declares no key.
	RowID = "_rowid"
)

// Column describes a column of a table or of a result.
type Column struct {
	ID      ColumnID   `cbor:"1,keyasint,omitempty"`
	Name    string     `cbor:"2,keyasint"`
	Type    value.Type `cbor:"3,keyasint"`
	NotNull bool       `cbor:"4,keyasint,omitempty"`
	// Dropped is set only in a stored schema. Once no snapshot can read a dropped column, it is also Forgotten, and its values are left out
	// of the leaves that are rewritten.
	Dropped   bool `cbor:"5,keyasint,omitempty"`
	Forgotten bool `cbor:"6,keyasint,omitempty"`
	// Default is nil if none was declared.
	Default *Default `cbor:"7,keyasint,omitempty"`
}

// Place returns the position of the column in its table's stored schema.
func (c *Column) Place() int { return int(c.ID) - 1 }

// Table is one version of a table's schema. It is immutable once shared.
type Table struct {
	ID      TableID  `cbor:"1,keyasint"`
	Version Version  `cbor:"2,keyasint"`
	Name    string   `cbor:"3,keyasint"`
	Columns []Column `cbor:"4,keyasint"`
	// Key holds positions in Columns.
	Key []int `cbor:"5,keyasint"`
	// HiddenKey says that the last column is the key, and is left out of SELECT *.
	HiddenKey bool `cbor:"6,keyasint,omitempty"`

	Generation Generation `cbor:"7,keyasint,omitempty"`
	Indexes    []Index    `cbor:"8,keyasint,omitempty"`
	Expiry     Expiry     `cbor:"9,keyasint,omitzero"`
	// Note holds what was declared in SQL beyond this schema. The engine stores it, and does not read it.
	Note []byte `cbor:"10,keyasint,omitempty"`

	ForeignKeys []ForeignKey `cbor:"11,keyasint,omitempty"`
	// Referrers has the foreign keys of which the table is the parent. The layout keeps it up to date.
	Referrers []Referrer `cbor:"12,keyasint,omitempty"`
}

// New validates a definition and returns its first version, which has no id yet.
func New(name string, columns []Column, key []string) (*Table, error) {
	t := &Table{Version: 1, Name: name, Columns: slices.Clone(columns), HiddenKey: len(key) == 0}
	if t.HiddenKey {
		hidden := RowID
		for t.Find(hidden) >= 0 {
			hidden = "_" + hidden
		}
		t.Columns = append(t.Columns, Column{Name: hidden, Type: value.Type{Kind: value.Int64}})
		key = []string{hidden}
	}
	for i := range t.Columns {
		t.Columns[i].ID = ColumnID(i + 1)
	}
	for _, part := range key {
		position := t.Find(part)
		if position < 0 {
			return nil, fmt.Errorf("table %q: the key names %q, which is not one of its columns", name, part)
		}
		t.Key = append(t.Key, position)
	}
	return t, t.Validate()
}

// Validate checks everything that the engine assumes of a schema.
func (t *Table) Validate() error {
	if err := t.validate(); err != nil {
		return fmt.Errorf("table %.80q: %w", t.Name, err)
	}
	return nil
}

func (t *Table) validate() error {
	if err := checkName(t.Name); err != nil {
		return err
	}
	if len(t.Columns) == 0 || len(t.Visible()) == 0 || len(t.Key) == 0 {
		return errors.New("it needs at least one column")
	}
	if len(t.Visible()) > MaxColumns {
		return fmt.Errorf("%w: %d columns, and the limit is %d", errs.ErrTooLarge, len(t.Visible()), MaxColumns)
	}
	if len(t.Note) > maxNoteBytes {
		return fmt.Errorf("%w: its SQL declaration takes %d bytes, and the limit is %d", errs.ErrTooLarge, len(t.Note), maxNoteBytes)
	}
	names, ids := map[string]bool{}, map[ColumnID]bool{}
	for i, c := range t.Columns {
		if err := c.validate(); err != nil {
			return fmt.Errorf("column %d (%.80q): %w", i+1, c.Name, err)
		}
		if names[c.Name] && !c.Dropped || ids[c.ID] || c.ID == 0 {
			return fmt.Errorf("two columns are named %q", c.Name)
		}
		names[c.Name], ids[c.ID] = names[c.Name] || !c.Dropped, true
	}
	for i, position := range t.Key {
		if position < 0 || position >= len(t.Columns) {
			return errors.New("the key names a column that does not exist")
		}
		if slices.Contains(t.Key[:i], position) {
			return fmt.Errorf("the key names %q twice", t.Columns[position].Name)
		}
	}
	return errors.Join(t.validateIndexes(), t.validateExpiry(), t.validateForeignKeys())
}

func (c Column) validate() error {
	switch {
	case !c.Type.Kind.Valid():
		return errors.New("it has no valid type")
	case c.Type.Kind != value.Decimal && c.Type.Scale != 0:
		return errors.New("only a decimal has a scale")
	case c.Type.Scale > value.DecimalDigits:
		return fmt.Errorf("the scale must be from 0 to %d", value.DecimalDigits)
	}
	return cmp.Or(checkName(c.Name), c.Default.validate(c.Type))
}

func checkName(name string) error {
	switch {
	case name == "":
		return errors.New("the name is empty")
	case len(name) > MaxNameBytes:
		return fmt.Errorf("%w: the name is longer than %d bytes", errs.ErrTooLarge, MaxNameBytes)
	case !utf8.ValidString(name):
		return errors.New("the name is not valid UTF-8")
	}
	return nil
}

// Visible returns the columns that the user declared.
func (t *Table) Visible() []Column {
	if t.HiddenKey {
		return t.Columns[:len(t.Columns)-1]
	}
	return t.Columns
}

// Find returns the position of the column with exactly this name, or else of
// the first that differs only in case, or else -1.
func (t *Table) Find(name string) int {
	if i := slices.IndexFunc(t.Columns, func(c Column) bool { return c.Name == name }); i >= 0 {
		return i
	}
	return slices.IndexFunc(t.Columns, func(c Column) bool { return strings.EqualFold(c.Name, name) })
}

// KeyType returns the type of the i-th column of the key.
func (t *Table) KeyType(i int) value.Type { return t.Columns[t.Key[i]].Type }

// Position returns the position of the column with this id, or -1.
func (t *Table) Position(id ColumnID) int {
	return slices.IndexFunc(t.Columns, func(c Column) bool { return c.ID == id })
}

// Nullable reports whether a column can hold NULL.
func (t *Table) Nullable(position int) bool {
	return !t.Columns[position].NotNull && !slices.Contains(t.Key, position)
}

// Clone returns a copy that may be changed.
func (t *Table) Clone() *Table {
	c := *t
	c.Columns, c.Key, c.Indexes = slices.Clone(t.Columns), slices.Clone(t.Key), slices.Clone(t.Indexes)
	c.ForeignKeys = slices.Clone(t.ForeignKeys)
	return &c
}

// Need is like Find, but returns an error if there is no such column.
func (t *Table) Need(name string) (int, error) {
	position := t.Find(name)
	if position < 0 {
		return 0, fmt.Errorf("table %q has no column %.80q", t.Name, name)
	}
	return position, nil
}
