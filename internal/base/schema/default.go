package schema

import (
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// These limits keep the layout small, and the leaves that a default fills.
const (
	maxDefaultBytes     = 1 << 10
	maxDefaultTextBytes = 8 << 10
)

// Default is the value of a column in the rows that give it none. It never changes, since the rows from before the column was added do not
// store it.
type Default struct {
	// Text is a constant of the query language, as it was declared.
	Text string `cbor:"1,keyasint"`
	// Value has the column's type, or is NULL. The node that creates the column computes it from Text.
	Value value.Value `cbor:"2,keyasint,omitzero"`
}

// NewDefault returns a default whose value is still to be computed, or nil if text is empty.
func NewDefault(text string) *Default {
	if text == "" {
		return nil
	}
	return &Default{Text: text}
}

// DefaultValue returns the value of the column in a row that lacks it, which is NULL without a default.
func (c *Column) DefaultValue() value.Value {
	if c.Default == nil {
		return value.Value{}
	}
	return c.Default.Value
}

func (d *Default) validate(t value.Type) error {
	switch {
	case d == nil:
		return nil
	case len(d.Text) > maxDefaultTextBytes:
		return fmt.Errorf("%w: the text of its default has %d bytes, and the limit is %d", errs.ErrTooLarge, len(d.Text), maxDefaultTextBytes)
	case len(d.Value.Data) > maxDefaultBytes:
		return fmt.Errorf("%w: its default has %d bytes, and the limit is %d", errs.ErrTooLarge, len(d.Value.Data), maxDefaultBytes)
	case !d.Value.IsNull() && (d.Value.Type != t || !d.Value.Valid()):
		return errors.New("its default is not a value of its type")
	}
	return nil
}
