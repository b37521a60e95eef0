package backend

import (
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// Replacement is a write of one row, for a caller that must be able to change a parent's key, or to undo the actions of foreign keys.
type Replacement struct {
	Table schema.TableID `cbor:"1,keyasint"`
	// Key names the row that goes, which need not exist. It is empty for an insert.
	Key []byte `cbor:"2,keyasint,omitempty"`
	// Row is the row that comes, which may have another key. It is empty for a delete.
	Row []byte `cbor:"3,keyasint,omitempty"`
	// Unchecked ignores foreign keys, with their actions.
	Unchecked bool `cbor:"4,keyasint,omitempty"`
	// Undoable asks for Replaced.Before.
	Undoable bool `cbor:"5,keyasint,omitempty"`
}

// Replaced is the outcome of a Replacement.
type Replaced struct {
	// Before has each key that was written, with the row that it had. Writing them unchecked, from last to first, undoes the replacement.
	Before mvcc.Writes `cbor:"1,keyasint,omitempty"`
	// Overflow says that Before would have been too large, and is empty.
	Overflow bool `cbor:"2,keyasint,omitempty"`
	// Violation is set if a foreign key has refused the replacement, which has then changed nothing.
	Violation *Violation `cbor:"3,keyasint,omitempty"`
}

// Violation is the errs.ErrForeignKey of a write that would leave a row without its parent.
type Violation struct {
	Child  string `cbor:"1,keyasint"`
	Key    string `cbor:"2,keyasint"`
	Parent string `cbor:"3,keyasint"`
	// Values has the row's values as text.
	Values string `cbor:"4,keyasint"`
	// Referenced says that the write was the parent's.
	Referenced bool `cbor:"5,keyasint,omitempty"`
}

func (v *Violation) Error() string {
	if v.Referenced {
		return fmt.Sprintf("table %q: %s: a row of table %q still refers to %s, by %q", v.Parent, errs.ErrForeignKey, v.Child, v.Values, v.Key)
	}
	return fmt.Sprintf("table %q: %s: %q refers to %s, and table %q has no such row", v.Child, errs.ErrForeignKey, v.Key, v.Values, v.Parent)
}

func (*Violation) Unwrap() error { return errs.ErrForeignKey }
