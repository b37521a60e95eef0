package txn

import (
	"fmt"

	"github.com/kivi-engine/kivi/internal/conflict"
	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/key"
)

var errDropped = fmt.Errorf("%w: a table was dropped during the transaction", fault.ErrConflict)

// lateError is a conflict that a later timestamp would not have had.
type lateError struct{ error }

func (e lateError) Unwrap() error { return e.error }

// explain returns the error that a caller gets for a conflict.
func (m *Manager) explain(c *conflict.Conflict) error {
	t := m.Layouts.Current().Table(c.Table)
	if t == nil && c.Table != 0 {
		return errDropped
	}
	if t == nil {
		return fmt.Errorf("%w: the snapshot is too old to be checked against later commits", fault.ErrConflict)
	}
	err := fmt.Errorf("table %q, key %s: %w: %s", t.Name, key.Format(t.Table, c.Key), fault.ErrConflict, causeOf(c))
	if c.Cause == conflict.Late {
		return lateError{err}
	}
	return err
}

func causeOf(c *conflict.Conflict) string {
	switch {
	case c.Cause == conflict.Late:
		return "a transaction that committed later has read it"
	case c.Cause == conflict.Overwritten && c.ByRange:
		return "it was read, and lies among the keys of a large write, or of a deleted range, that came since"
	case c.Cause == conflict.Overwritten:
		return "another transaction has written it since this one read it, or a range around it"
	case c.ByRange:
		return "it lies among the keys of a large write, or of a deleted range, that came first"
	default:
		return "another transaction wrote it first"
	}
}
