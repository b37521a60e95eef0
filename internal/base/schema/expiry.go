package schema

import (
	"errors"
	"fmt"
	"time"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// Expiry says that a row is deleted some time after the timestamp in one of its columns. With the zero value, rows never expire.
type Expiry struct {
	Column ColumnID      `cbor:"1,keyasint,omitempty"`
	After  time.Duration `cbor:"2,keyasint,omitempty"`
}

// NewExpiry returns the expiry by the column with this name, or none if the name is empty.
func (t *Table) NewExpiry(column string, after time.Duration) (Expiry, error) {
	if column == "" {
		return Expiry{After: after}, nil
	}
	position, err := t.Need(column)
	if err != nil {
		return Expiry{}, fmt.Errorf("the expiry: %w", err)
	}
	return Expiry{t.Columns[position].ID, after}, nil
}

func (t *Table) validateExpiry() error {
	switch position := t.Position(t.Expiry.Column); {
	case t.Expiry == Expiry{}:
		return nil
	case position < 0:
		return errors.New("the expiry names no column")
	case t.Columns[position].Type.Kind != value.Timestamp:
		return fmt.Errorf("rows expire by a timestamp, and the type of %q is %s", t.Columns[position].Name, t.Columns[position].Type)
	case t.Expiry.After < 0:
		return fmt.Errorf("the time after which rows expire is negative: %v", t.Expiry.After)
	}
	return nil
}
