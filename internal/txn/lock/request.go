// Package lock is a table of shared and exclusive locks on keys and ranges. It prevents deadlock by wait-die, from
// "System Level Concurrency Control for Distributed Database Systems" by Rosenkrantz, Stearns and Lewis:
// a transaction waits only for younger ones, and otherwise gives up. The table itself never blocks, and has no mutex.
package lock

import (
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// Mode is the strength of a lock.
type Mode uint8

// The modes. The stronger includes the weaker.
const (
	Shared Mode = iota + 1
	Exclusive
)

func (m Mode) excludes(other Mode) bool { return max(m, other) == Exclusive && min(m, other) != 0 }

// youngest is the age of no transaction.
const youngest = backend.Optimistic + 1

// Request asks for all of some locks, or none.
type Request[ID comparable] struct {
	Txn  ID          `cbor:"1,keyasint"`
	Age  backend.Age `cbor:"2,keyasint"`
	Mode Mode        `cbor:"3,keyasint"`
	// Keys has no rows, and an erasure for each range.
	Keys mvcc.Writes `cbor:"4,keyasint"`
	// Patient lets it wait for older transactions too. That is safe for one that holds no lock anywhere.
	Patient bool `cbor:"5,keyasint,omitempty"`
}

// Verdict is what becomes of a request.
type Verdict uint8

// The verdicts.
const (
	Granted Verdict = iota
	Waits
	Dies
)

// Answer is a verdict with what follows from it.
type Answer struct {
	Verdict
	// Contested is the key or the range that a request dies of.
	Contested mvcc.Write
	// Turn is closed when a request that waits should be repeated.
	Turn <-chan struct{}
}

// Name is a key of a table.
type Name struct {
	Table schema.TableID
	Key   string
}

// NameOf returns that of the key of a write.
func NameOf(w mvcc.Write) Name { return Name{w.Table, string(w.Key)} }

// Write is the inverse of NameOf.
func (n Name) Write() mvcc.Write {
	return mvcc.Write{Table: n.Table, Version: mvcc.Version{Key: []byte(n.Key)}}
}

// meet reports whether two keys or ranges have a key in common.
func meet(a, b mvcc.Write) bool {
	switch {
	case a.Table != b.Table:
		return false
	case a.Range != nil && b.Range != nil:
		return a.Range.Overlaps(*b.Range)
	case a.Range != nil:
		return a.Range.Contains(b.Key)
	case b.Range != nil:
		return b.Range.Contains(a.Key)
	default:
		return string(a.Key) == string(b.Key)
	}
}
