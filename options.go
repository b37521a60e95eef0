package kivi

import (
	"fmt"
	"time"
)

// Isolation is how far a transaction is kept apart from the others.
type Isolation uint8

// The isolation levels. Any mix of Serializable and Locking transactions is serializable.
// A read-only transaction is the same at each: it reads one snapshot, and neither locks nor conflicts.
const (
	// Snapshot reads one snapshot, and conflicts only when two transactions write the same key.
	Snapshot Isolation = iota
	// Serializable also fails at commit if a key or a range that it has read has been written since.
	Serializable
	// Locking locks what it reads and writes until it ends, and reads the newest rows. It waits for a
	// lock that a younger transaction holds, and gets ErrConflict for one that an older one holds.
	Locking
)

// String returns the name of the level's constant.
func (i Isolation) String() string {
	if i > Locking {
		return fmt.Sprintf("Isolation(%d)", uint8(i))
	}
	return [...]string{Snapshot: "Snapshot", Serializable: "Serializable", Locking: "Locking"}[i]
}

// TxnOptions says how a transaction runs. The zero value reads and writes under Snapshot.
type TxnOptions struct {
	ReadOnly  bool
	Isolation Isolation
	// AsOf reads the tables as they were at that time, and implies ReadOnly.
	// A future time waits, and one before the retained history gives [ErrSnapshotTooOld].
	AsOf time.Time
	// Strict makes Commit return only once every transaction that begins later, on any node, sees it.
	// Without it that is sure only of this DB's own, and the others lag by about a round trip.
	Strict bool
}
