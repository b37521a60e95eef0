package schema

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// Action is a kind of change. The numbers are sent: only append.
type Action uint8

// The actions, each with the fields of a Change that it reads.
const (
	AddColumn      Action = 1 + iota // Name, Type, NotNull, Default
	DropColumn                       // Name
	RenameColumn                     // Name, NewName
	RenameTable                      // NewName
	AddIndex                         // Name, Columns, Unique
	DropIndex                        // Name
	SetExpiry                        // Name, After
	SetNote                          // Only Note
	AddForeignKey                    // ForeignKey, Columns, Unchecked
	DropForeignKey                   // Name
	DropParent                       // None. It drops the table, even if foreign keys refer to it.
)

// Change is one change of a table's schema.
type Change struct {
	Table   string        `cbor:"1,keyasint"`
	Action  Action        `cbor:"2,keyasint"`
	Name    string        `cbor:"3,keyasint,omitempty"`
	NewName string        `cbor:"4,keyasint,omitempty"`
	Type    value.Type    `cbor:"5,keyasint,omitzero"`
	Columns []string      `cbor:"6,keyasint,omitempty"`
	Unique  bool          `cbor:"7,keyasint,omitempty"`
	After   time.Duration `cbor:"8,keyasint,omitempty"`
	// Note, if it is set, replaces the table's note, whatever the action. It is valid only for the table Of at the generation At.
	Note []byte     `cbor:"9,keyasint,omitempty"`
	Of   TableID    `cbor:"10,keyasint,omitempty"`
	At   Generation `cbor:"11,keyasint,omitempty"`

	NotNull bool     `cbor:"12,keyasint,omitempty"`
	Default *Default `cbor:"13,keyasint,omitempty"`

	ForeignKey ForeignKey `cbor:"14,keyasint,omitzero"`
	// Unchecked adds a foreign key without a look at the existing rows, and even if its parent does not exist.
	Unchecked bool `cbor:"15,keyasint,omitempty"`
}

// Changed returns the next generation of t, given its stored schema. A new index comes last, and has no hidden table yet.
func (t *Table) Changed(c Change, stored *Table) (next *Table, err error) {
	next = t.Clone()
	next.Generation++
	if c.Note != nil {
		if c.Of != t.ID || c.At != t.Generation {
			return nil, fmt.Errorf("table %q: %w: another change of its schema came first", t.Name, errs.ErrConflict)
		}
		next.Note = c.Note
	}
	switch c.Action {
	case SetNote:
	case AddColumn:
		err = next.addColumn(Column{ID: ColumnID(len(stored.Columns) + 1), Name: c.Name, Type: c.Type, NotNull: c.NotNull, Default: c.Default})
	case DropColumn:
		err = next.dropColumn(c.Name)
	case RenameColumn:
		err = next.renameColumn(c.Name, c.NewName)
	case RenameTable:
		next.Name = c.NewName
	case AddIndex:
		err = next.addIndex(c.Name, c.Columns, c.Unique)
	case DropIndex:
		var i int
		if i, err = t.NeedIndex(c.Name); err == nil {
			next.Indexes = slices.Delete(next.Indexes, i, i+1)
		}
	case AddForeignKey:
		err = next.AddForeignKey(c.ForeignKey, c.Columns)
	case DropForeignKey:
		err = next.dropForeignKey(c.Name)
	case SetExpiry:
		next.Expiry, err = t.NewExpiry(c.Name, c.After)
	default:
		err = errs.Unsupported("the schema change of kind %d is unknown here; upgrade the server", c.Action)
	}
	if err != nil {
		return nil, err
	}
	return next, next.Validate()
}

func (t *Table) needVisible(name string) (int, error) {
	position, err := t.Need(name)
	if err == nil && position == len(t.Visible()) {
		err = fmt.Errorf("table %q: %q is its hidden key, which can't be changed", t.Name, name)
	}
	return position, err
}

// checkFree returns an errs.ErrExists if a column has exactly this name, unless that is the one at position but.
func (t *Table) checkFree(name string, but int) error {
	if position := t.Find(name); position >= 0 && position != but && t.Columns[position].Name == name {
		return fmt.Errorf("table %q: column %q %w", t.Name, name, errs.ErrExists)
	}
	return nil
}

func (t *Table) renameColumn(name, newName string) error {
	position, err := t.needVisible(name)
	if err == nil {
		err = t.checkFree(newName, position)
		t.Columns[position].Name = newName
	}
	return err
}

func (t *Table) addIndex(name string, columns []string, unique bool) error {
	if i, missing := t.NeedIndex(name); missing == nil {
		return fmt.Errorf("table %q: index %q %w", t.Name, t.Indexes[i].Name, errs.ErrExists)
	}
	index, err := t.NewIndex(name, columns, unique)
	t.Indexes = append(t.Indexes, index)
	return err
}

func (t *Table) addColumn(c Column) error {
	if err := t.checkFree(c.Name, -1); err != nil {
		return err
	}
	if c.NotNull && c.DefaultValue().IsNull() {
		return fmt.Errorf("table %q: the new column %q can't be NOT NULL without a default, since it would start as NULL in every row", t.Name, c.Name)
	}
	if c.ID > MaxColumns {
		return fmt.Errorf("table %q: %w: it has had %d columns, which is the limit; copy it to a new table", t.Name, errs.ErrTooLarge, MaxColumns)
	}
	t.Columns, t.Version = slices.Insert(t.Columns, len(t.Visible()), c), t.Version+1
	if t.HiddenKey {
		t.Key[0]++
	}
	return nil
}

func (t *Table) dropColumn(name string) error {
	position, err := t.needVisible(name)
	if err != nil {
		return err
	}
	if err := t.checkUnused(position); err != nil {
		return fmt.Errorf("table %q: column %q can't be dropped: %w", t.Name, t.Columns[position].Name, err)
	}
	t.Columns = slices.Delete(t.Columns, position, position+1)
	for i := range t.Key {
		if t.Key[i] > position {
			t.Key[i]--
		}
	}
	return nil
}

func (t *Table) checkUnused(position int) error {
	id := t.Columns[position].ID
	for _, k := range t.ForeignKeys {
		if slices.Contains(k.Columns, id) {
			return fmt.Errorf("foreign key %q has it; drop that first", k.Name)
		}
	}
	for _, index := range t.Indexes {
		if slices.Contains(index.Columns, id) {
			return fmt.Errorf("index %q has it; drop that first", index.Name)
		}
	}
	switch {
	case slices.Contains(t.Key, position):
		return errors.New("it is part of the key")
	case t.Expiry.Column == id:
		return errors.New("rows expire by it; end that first")
	case len(t.Visible()) == 1:
		return errors.New("it is the only one")
	}
	return nil
}
