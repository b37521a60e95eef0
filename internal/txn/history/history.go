// Package history checks what concurrent transactions saw against their isolation levels. Tests and the fuzzer use it. Start at [Check].
//
// Every write stores a unique value, so a read identifies its writer. Every writer reads the key first, so the versions of a key form a
// chain. That gives the write-write, write-read and read-write dependencies between transactions without a clock. A read that finds no row,
// or a search that passes over a row, identifies no writer. It gets the predicate dependencies that hold whichever version it saw.
//
// A Serializable or Locking transaction is one point of the dependency graph, and a Snapshot transaction is two: where it reads and where
// it writes. No cycle is allowed. With one point each, that is serializability. With two it is snapshot isolation, under which every cycle
// of transactions has two read-write edges in a row: see "Analysing Snapshot Isolation" by Cerone and Gotsman.
package history

type (
	// Key names a row.
	Key int64
	// Value names one write. A negative one names a delete.
	Value int64
)

// Absent is what a read gives of a key that was never written.
const Absent Value = 0

// Exists reports whether the write left a row.
func (v Value) Exists() bool { return v > 0 }

// Op is a read and what it gave, or a write.
type Op struct {
	Write bool
	Key   Key
	Value Value
	// Clue, in place of Value, is all that a read has learnt of the key.
	Clue *Clue
}

// Clue is what a read learnt of a version without seeing its value, such as that it is deleted or does not match a scan.
type Clue struct {
	// Source names the read, as in "a scan of keys 3 to 7".
	Source string
	Fits   func(Key, Value) bool
}

// Outcome is how a transaction ended.
type Outcome int

// An Unknown transaction counts as committed if anyone has read one of its values. Otherwise either outcome may explain a Clue.
const (
	Aborted Outcome = iota
	Committed
	Unknown
)

// Level is what a transaction was promised.
type Level int

const (
	// Snapshot reads at one point, and writes at a later one.
	Snapshot Level = iota
	// Serializable reads and writes at one point.
	Serializable
	// Locking is like Serializable if the transaction commits. Otherwise it only promises that reads see committed values.
	Locking
)

func (l Level) String() string { return [...]string{"Snapshot", "Serializable", "Locking"}[l] }

// Txn is a transaction. It reads the value of each key before it writes it.
type Txn struct {
	// Session is who ran it. A session sees its own earlier commits.
	Session int
	Level   Level
	Ops     []Op
	Outcome Outcome
}

// Check returns an anomaly of the history, or nil. Each session's transactions must be in the order that they ran.
func Check(txns []Txn) error { return CheckFrom(nil, txns) }

// CheckFrom is Check for a history that begins with some keys written, after all earlier transactions have ended. A long history can so be
// checked in parts. A read of anything older than start is an anomaly.
func CheckFrom(start map[Key]Value, txns []Txn) error {
	c := &checker{start: start, txns: txns, summaries: make([]summary, len(txns)), writer: map[version]int{}, successor: map[version]int{}}
	for _, pass := range []func(int) error{c.summarize, c.checkReads, c.checkRepeats, c.chain} {
		for t := range txns {
			if err := pass(t); err != nil {
				return err
			}
		}
	}
	g := c.graph()
	ambiguous, err := c.ambiguousReads(g)
	if err != nil {
		return err
	}
	for {
		order := g.sorted()
		if len(order) < len(g) {
			return c.explain(g.shortCycle(order))
		}
		if len(ambiguous) == 0 || !c.narrow(g, order, ambiguous) {
			return nil
		}
	}
}
