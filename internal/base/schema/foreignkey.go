package schema

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/errs"
)

// maxForeignKeys bounds the foreign keys that a table declares.
const maxForeignKeys = 64

// Rule says what becomes of the children of a row that is deleted, or whose referenced values change. The numbers are stored.
type Rule uint8

const (
	// NoAction refuses the write if the children have no parent at the end of the statement.
	NoAction Rule = iota
	// Restrict refuses it even if another row takes the values.
	Restrict
	// Cascade deletes the children, or gives them the new values.
	Cascade
	// SetNull sets their columns to NULL.
	SetNull
)

// ForeignKey says that each row of a table, the child, has a row of the parent with the same values in some columns, unless one is NULL.
// It knows the parent by names, so it outlasts a copy of that table, and an unchecked change may leave it without a parent.
type ForeignKey struct {
	Name    string     `cbor:"1,keyasint"`
	Columns []ColumnID `cbor:"2,keyasint,omitempty"`
	Parent  string     `cbor:"3,keyasint"`
	// ParentColumns is paired with Columns. In a new key it may be empty, and then stands for the parent's key.
	ParentColumns []string `cbor:"4,keyasint,omitempty"`
	// Carried counts the last pairs of columns that are not compared, but that the rules set with the others. SQL compares the collation key
	// of a string, and carries the string.
	Carried  int  `cbor:"5,keyasint,omitempty"`
	OnDelete Rule `cbor:"6,keyasint,omitempty"`
	OnUpdate Rule `cbor:"7,keyasint,omitempty"`
	// Validator is the id of the node that is still checking the rows from before the key, or zero.
	Validator uint64 `cbor:"8,keyasint,omitempty"`
}

// Compared returns the child's columns without the carried ones.
func (k *ForeignKey) Compared() []ColumnID { return k.Columns[:len(k.Columns)-k.Carried] }

// Referrer names a foreign key from the side of its parent.
type Referrer struct {
	Child TableID `cbor:"1,keyasint"`
	Key   string  `cbor:"2,keyasint"`
}

// Linked reports whether the table is the child or the parent of a foreign key.
func (t *Table) Linked() bool { return len(t.ForeignKeys)+len(t.Referrers) > 0 }

// FindForeignKey returns the position of the foreign key with this name, ignoring case, or -1.
func (t *Table) FindForeignKey(name string) int {
	return slices.IndexFunc(t.ForeignKeys, func(k ForeignKey) bool { return strings.EqualFold(k.Name, name) })
}

// AddForeignKey adds a key on the columns with these names. A key without a name is named after them.
func (t *Table) AddForeignKey(k ForeignKey, columns []string) error {
	if k.Name == "" {
		k.Name = freeName(strings.Join(columns, "_")+"_fkey", func(name string) bool { return t.FindForeignKey(name) >= 0 })
	} else if t.FindForeignKey(k.Name) >= 0 {
		return fmt.Errorf("table %q: foreign key %q %w", t.Name, k.Name, errs.ErrExists)
	}
	k.Columns = nil
	for _, column := range columns {
		position, err := t.needVisible(column)
		if err != nil {
			return fmt.Errorf("foreign key %.80q: %w", k.Name, err)
		}
		k.Columns = append(k.Columns, t.Columns[position].ID)
	}
	t.ForeignKeys = append(t.ForeignKeys, k)
	return t.Validate()
}

func freeName(wanted string, taken func(string) bool) string {
	name := wanted
	for number := 2; taken(name); number++ {
		name = fmt.Sprint(wanted, number)
	}
	return name
}

// MissingIndex returns the index that a foreign key of the table needs to find the children of a row, unless the table's key or one of its
// indexes starts with those columns.
func (t *Table) MissingIndex(k *ForeignKey) (_ Index, missing bool) {
	if StartsWith(t.KeyColumns(), k.Compared()) || slices.ContainsFunc(t.Indexes, func(x Index) bool { return StartsWith(x.Columns, k.Compared()) }) {
		return Index{}, false
	}
	name := freeName(k.Name, func(name string) bool {
		_, err := t.NeedIndex(name)
		return err == nil
	})
	return Index{Name: name, Columns: k.Compared()}, true
}

// KeyColumns returns the ids of the key's columns.
func (t *Table) KeyColumns() []ColumnID {
	ids := make([]ColumnID, len(t.Key))
	for i, position := range t.Key {
		ids[i] = t.Columns[position].ID
	}
	return ids
}

// ColumnNames returns the names of some columns.
func (t *Table) ColumnNames(ids []ColumnID) []string {
	names := make([]string, len(ids))
	for i, id := range ids {
		names[i] = t.Columns[t.Position(id)].Name
	}
	return names
}

// StartsWith reports whether a list of distinct columns starts with some others, in any order.
func StartsWith(columns, first []ColumnID) bool {
	return len(columns) >= len(first) && !slices.ContainsFunc(columns[:len(first)], func(id ColumnID) bool { return !slices.Contains(first, id) })
}

func (t *Table) dropForeignKey(name string) error {
	i := t.FindForeignKey(name)
	if i < 0 {
		return fmt.Errorf("table %q has no foreign key %.80q", t.Name, name)
	}
	t.ForeignKeys = slices.Delete(t.ForeignKeys, i, i+1)
	return nil
}

func (t *Table) validateForeignKeys() error {
	if len(t.ForeignKeys) > maxForeignKeys {
		return fmt.Errorf("%w: %d foreign keys, and the limit is %d", errs.ErrTooLarge, len(t.ForeignKeys), maxForeignKeys)
	}
	for i, k := range t.ForeignKeys {
		if err := t.validateForeignKey(k); err != nil {
			return fmt.Errorf("foreign key %.80q: %w", k.Name, err)
		}
		if t.FindForeignKey(k.Name) != i {
			return fmt.Errorf("two foreign keys are named %q", k.Name)
		}
	}
	return nil
}

func (t *Table) validateForeignKey(k ForeignKey) error {
	switch compared := len(k.Columns) - k.Carried; {
	case compared < 1 || compared > maxIndexColumns || k.Carried < 0:
		return fmt.Errorf("it needs from 1 to %d columns", maxIndexColumns)
	case k.OnDelete > SetNull || k.OnUpdate > SetNull:
		return errors.New("it has an unknown action")
	}
	for i, id := range k.Columns {
		switch position := t.Position(id); {
		case position < 0:
			return errors.New("it names a column that does not exist")
		case slices.Contains(k.Columns[:i], id):
			return fmt.Errorf("it names %q twice", t.Columns[position].Name)
		case !t.Nullable(position) && (k.OnDelete == SetNull || k.OnUpdate == SetNull):
			return fmt.Errorf("it would SET NULL, and column %q can't be NULL", t.Columns[position].Name)
		}
	}
	return cmp.Or(checkName(k.Name), checkName(k.Parent))
}
