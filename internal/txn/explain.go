package txn

import (
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
)

var errDropped = fmt.Errorf("%w: a table was dropped during the transaction", errs.ErrConflict)

// conflictError is the error for a conflict. It keeps the conflict, so that the transaction can tell whether to try again by itself.
type conflictError struct {
	error
	conflict *conflict.Conflict
}

func (e conflictError) Unwrap() error { return e.error }

func isCause(err error, cause conflict.Cause) bool {
	r, ok := errors.AsType[conflictError](err)
	return ok && r.conflict.Cause == cause
}

// ownersOf returns the rows that must be taken back from their owners, if that is the only cause of an error.
func ownersOf(err error) []conflict.OwnershipRecord {
	if r, ok := errors.AsType[conflictError](err); ok {
		return r.conflict.Owners
	}
	return nil
}

// explain returns the error that a caller gets for a conflict.
func (n *node) explain(c *conflict.Conflict) error {
	t := n.layouts.Current().Table(c.Table)
	if t == nil && c.Table != 0 {
		return errDropped
	}
	if t == nil {
		return fmt.Errorf("%w: the snapshot is too old to be checked against later commits", errs.ErrConflict)
	}
	place := "key " + key.Format(t.Table, c.Key)
	if len(c.Key) == 0 {
		place = "from its first key"
	}
	return conflictError{fmt.Errorf("table %q, %s: %w: %s", t.Name, place, errs.ErrConflict, causeOf(c)), c}
}

func causeOf(c *conflict.Conflict) string {
	switch {
	case c.Cause == conflict.Late:
		return "a transaction that committed later has read it"
	case c.Cause == conflict.Locked:
		return "another transaction has locked it, or a range around it, or is waiting to"
	case c.Cause == conflict.Younger && c.ByRange:
		return "an older transaction holds or awaits a lock in the range that starts there"
	case c.Cause == conflict.Younger:
		return "an older transaction holds or awaits its lock"
	case c.Cause == conflict.Owned:
		return "the Locking transactions of a node keep taking it"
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
