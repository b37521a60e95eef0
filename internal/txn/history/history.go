// Package history checks what concurrent transactions saw against their isolation levels.
//
// Every write stores a value of its own, so a read names its writer. Every
// writer reads the key first, so the versions of a key form a chain. That gives
// the dependencies between transactions without a clock: write-write, write-read
// and read-write. A miss, or a row that a search passed over, names no writer, and
// gets the predicate dependencies that hold whichever version it saw.
//
// A Serializable or Locking transaction is one point of the graph, and a Snapshot
// one is two: where it reads, and where it writes. No cycle is allowed. With one point
// each, that is serializability. With two it is snapshot isolation, under which each cycle of
// transactions has two read-write edges in a row: see "Analysing Snapshot Isolation" by Cerone and Gotsman.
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

// Clue is a fact about a version, such as that it is no row, or none that a scan would give.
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
	// Locking does so too if it commits. Otherwise it only reads what was committed.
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

// CheckFrom is Check for a history that begins with some keys written, once all earlier transactions have ended.
// So a long one can be checked in parts. A read of anything older than start is an anomaly.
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
	guesses, err := c.guesses(g)
	if err != nil {
		return err
	}
	for {
		order := g.sorted()
		if len(order) < len(g) {
			return c.explain(g.shortCycle(order))
		}
		if len(guesses) == 0 || !c.narrow(g, order, guesses) {
			return nil
		}
	}
}
