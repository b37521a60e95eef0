// Package lock is a table of shared and exclusive locks on keys and key ranges. It prevents deadlock by wait-die, from "System Level
// Concurrency Control for Distributed Database Systems" by Rosenkrantz, Stearns and Lewis: a transaction waits only for younger ones, and
// otherwise aborts. The table never blocks and has no mutex, so its user supplies both. Start at [Table.Ask].
package lock

import "github.com/kivi-engine/kivi/internal/base/backend"

// Mode is the strength of a lock.
type Mode uint8

// The modes. The stronger includes the weaker.
const (
	Shared Mode = iota + 1
	Exclusive
)

func (m Mode) excludes(other Mode) bool { return max(m, other) == Exclusive && min(m, other) != 0 }

// youngest is younger than the age of any transaction.
const youngest = backend.Optimistic + 1

// Request asks for a set of locks, which are granted all together or not at all.
type Request[ID comparable] struct {
	Txn   ID          `cbor:"1,keyasint"`
	Age   backend.Age `cbor:"2,keyasint"`
	Mode  Mode        `cbor:"3,keyasint"`
	Spans Spans       `cbor:"4,keyasint"`
	// WaitsForOlder lifts the rule of wait-die. That is safe for a transaction that holds no lock anywhere.
	WaitsForOlder bool `cbor:"5,keyasint,omitempty"`
}

// Verdict is what becomes of a request.
type Verdict uint8

// The verdicts.
const (
	Granted Verdict = iota
	Waits
	Dies
)

// Answer is the table's reply to a request.
type Answer struct {
	Verdict
	// Contested is the span whose lock made the request die.
	Contested Span
	// Turn is closed when a waiting request should be repeated.
	Turn <-chan struct{}
}
