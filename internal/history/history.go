// Package history checks what concurrent transactions saw for snapshot isolation.
//
// Every write stores a value of its own, so a read names its writer. Every
// writer reads the key first, so the versions of a key form a chain. That gives
// the dependencies between transactions without a clock. By the theorem in
// "Analysing Snapshot Isolation" by Cerone and Gotsman, the history is right just
// when each cycle of them has two anti-dependencies in a row.
package history

import (
	"errors"
	"fmt"
	"strings"
)

type (
	// Key names a row.
	Key int64
	// Value names one write.
	Value int64
)

// Absent is what a read gives of a key that was never written.
const Absent Value = 0

// Op is a read and what it gave, or a write.
type Op struct {
	Write bool
	Key   Key
	Value Value
}

// Outcome is how a transaction ended.
type Outcome int

// An Unknown transaction counts as committed if anyone has seen its writes.
const (
	Aborted Outcome = iota
	Committed
	Unknown
)

// Txn is a transaction. It reads each key before it writes it.
type Txn struct {
	// Session is who ran it. A session sees its own earlier commits.
	Session int
	Ops     []Op
	Outcome Outcome
}

// version is a key with one of its values.
type version struct {
	key   Key
	value Value
}

// checker knows transactions by their positions in the history.
type checker struct {
	txns []Txn
	// reads has what each transaction read of others, and writes the last that it wrote to each key.
	reads  [][]version
	writes []map[Key]Value
	// writer has the maker of each version, and successor the committed transaction that replaced it.
	writer, successor map[version]int
	committed         []bool
}

// Check returns an anomaly of the history, or nil. Each session's transactions must be in the order that they ran.
func Check(txns []Txn) error {
	c := &checker{
		txns: txns, reads: make([][]version, len(txns)), writes: make([]map[Key]Value, len(txns)),
		writer: map[version]int{}, successor: map[version]int{}, committed: make([]bool, len(txns)),
	}
	for _, pass := range []func(int) error{c.summarize, c.checkReads, c.chain} {
		for t := range txns {
			if err := pass(t); err != nil {
				return err
			}
		}
	}
	return c.checkCycles()
}

// summarize checks a transaction against itself.
func (c *checker) summarize(t int) error {
	seen := map[Key]Value{}
	c.writes[t], c.committed[t] = map[Key]Value{}, c.txns[t].Outcome == Committed
	for _, op := range c.txns[t].Ops {
		v := version{op.Key, op.Value}
		last, known := seen[op.Key]
		_, taken := c.writer[v]
		switch {
		case op.Write && (!known || taken || op.Value == Absent):
			return c.anomaly("not a history that can be checked", op.Key, "is written unread, or with a value that is not new", t)
		case op.Write:
			c.writes[t][op.Key], c.writer[v] = op.Value, t
		case !known:
			c.reads[t] = append(c.reads[t], v)
		case op.Value != last:
			return c.anomaly("unrepeatable read", op.Key, "changed within a transaction", t)
		}
		seen[op.Key] = op.Value
	}
	return nil
}

// checkReads wants each value to be the final one of a commit.
func (c *checker) checkReads(t int) error {
	for _, v := range c.reads[t] {
		switch w, written := c.writer[v]; {
		case v.value == Absent:
		case !written || w == t:
			return c.anomaly("garbage read", v.key, "has a value that nobody had written", t)
		case c.txns[w].Outcome == Aborted:
			return c.anomaly("aborted read", v.key, "has the value of a transaction that did not commit", t, w)
		case c.writes[w][v.key] != v.value:
			return c.anomaly("intermediate read", v.key, "has a value that its writer went on to replace", t, w)
		default:
			c.committed[w] = true
		}
	}
	return nil
}

// chain lets only one commit replace a version.
func (c *checker) chain(t int) error {
	for _, v := range c.reads[t] {
		if _, replaced := c.writes[t][v.key]; !replaced || !c.committed[t] {
			continue
		}
		if other, taken := c.successor[v]; taken {
			return c.anomaly("lost update", v.key, "had one version replaced by two commits", other, t)
		}
		c.successor[v] = t
	}
	return nil
}

func (c *checker) anomaly(name string, key Key, what string, txns ...int) error {
	text := fmt.Sprintf("%s: key %d %s", name, key, what)
	for _, t := range txns {
		text += "; " + c.describe(t, key)
	}
	return errors.New(text)
}

// describe returns what a transaction did with a key.
func (c *checker) describe(t int, key Key) string {
	var did []string
	for _, op := range c.txns[t].Ops {
		if op.Key == key && op.Write {
			did = append(did, fmt.Sprint("wrote ", op.Value))
		} else if op.Key == key {
			did = append(did, fmt.Sprint("read ", op.Value))
		}
	}
	return fmt.Sprintf("T%d %s", t, strings.Join(did, ", "))
}
