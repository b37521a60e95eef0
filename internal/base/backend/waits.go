package backend

import "github.com/kivi-engine/kivi/internal/base/schema"

// A transaction with TxnOptions.Waits locks what it writes, and is aborted only by a real deadlock. Two errors leave it as it was:
//
//   - errs.ErrLocked says that the call has waited a moment for a lock, and keeps its place in the queue. The caller repeats the call, or
//     gives up by a call of Lock without keys. So the caller decides how long to wait, and can stop at any time.
//   - errs.ErrOutdated says that it has the lock, but that the row has changed since its view. The caller takes back what it has derived
//     from that view, moves to the Newest, and starts again.

// View is a state of the database that a transaction which waits can read, with its own writes on top.
type View uint8

const (
	// Stable is the state that was the newest when the transaction first asked for this view. It is only for reading.
	Stable View = iota + 1
	// Newest is the state at the time of the call.
	Newest
)

// LockGroup is drawn at random. The range locks of a transaction do not hold up others of its group, unless that is zero.
type LockGroup uint64

// Locks asks for the locks of some rows, in order, whether they exist or not.
type Locks struct {
	Table schema.TableID `cbor:"1,keyasint,omitempty"`
	Keys  [][]byte       `cbor:"2,keyasint,omitempty"`
	// Whole asks for all the keys of the table.
	Whole  bool `cbor:"3,keyasint,omitempty"`
	Shared bool `cbor:"4,keyasint,omitempty"`
	// NoWait gives errs.ErrLocked at once, and keeps no place in the queue.
	NoWait bool `cbor:"5,keyasint,omitempty"`
}
