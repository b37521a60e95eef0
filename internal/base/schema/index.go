package schema

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/errs"
)

const (
	// MaxIndexes bounds the indexes of a table, so that one write of the layout can drop them all.
	MaxIndexes = 100
	// maxIndexColumns bounds the columns of an index.
	maxIndexColumns = 32
)

// Index describes a secondary index.
type Index struct {
	Name    string     `cbor:"1,keyasint"`
	Columns []ColumnID `cbor:"2,keyasint"`
	Unique  bool       `cbor:"3,keyasint,omitempty"`
	// Table is the hidden table that holds its entries.
	Table TableID `cbor:"4,keyasint,omitempty"`
}

// NewIndex returns an index on the columns with these names. It has no hidden table yet.
func (t *Table) NewIndex(name string, columns []string, unique bool) (Index, error) {
	index := Index{Name: name, Unique: unique}
	for _, column := range columns {
		position, err := t.Need(column)
		if err != nil {
			return index, fmt.Errorf("index %.80q: %w", name, err)
		}
		index.Columns = append(index.Columns, t.Columns[position].ID)
	}
	return index, nil
}

// NeedIndex returns the position of the index with this name, ignoring case, or an error.
func (t *Table) NeedIndex(name string) (int, error) {
	i := slices.IndexFunc(t.Indexes, func(index Index) bool { return strings.EqualFold(index.Name, name) })
	if i < 0 {
		return 0, fmt.Errorf("table %q has no index %.80q", t.Name, name)
	}
	return i, nil
}

func (t *Table) validateIndexes() error {
	if len(t.Indexes) > MaxIndexes {
		return fmt.Errorf("%w: %d indexes, and the limit is %d", errs.ErrTooLarge, len(t.Indexes), MaxIndexes)
	}
	for i, index := range t.Indexes {
		if err := t.validateIndex(index); err != nil {
			return fmt.Errorf("index %.80q: %w", index.Name, err)
		}
		if first, _ := t.NeedIndex(index.Name); first != i {
			return fmt.Errorf("two indexes are named %q", t.Indexes[first].Name)
		}
	}
	return nil
}

func (t *Table) validateIndex(index Index) error {
	if len(index.Columns) == 0 || len(index.Columns) > maxIndexColumns {
		return fmt.Errorf("it needs from 1 to %d columns", maxIndexColumns)
	}
	for i, id := range index.Columns {
		position := t.Position(id)
		if position < 0 {
			return errors.New("it names a column that does not exist")
		}
		if slices.Contains(index.Columns[:i], id) {
			return fmt.Errorf("it names %q twice", t.Columns[position].Name)
		}
	}
	return checkName(index.Name)
}
