package history

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
)

type version struct {
	key   Key
	value Value
}

// summary is the reads and writes of a transaction that can depend on other transactions.
type summary struct {
	reads []version
	// clues has the reads of keys whose values it never learnt, in the order of the keys.
	clues []Op
	// writes has the last value that the transaction wrote to each key.
	writes    map[Key]Value
	committed bool
	// unrepeatable is the first of its reads that contradicts another.
	unrepeatable error
}

// checker knows transactions by their positions in the history.
type checker struct {
	start     map[Key]Value
	txns      []Txn
	summaries []summary
	// writer has the transaction that wrote each version, and successor the committed transaction that replaced it.
	writer, successor map[version]int
}

// consistent reports whether all the reads of a transaction must hold at one point.
func (c *checker) consistent(t int) bool {
	return c.txns[t].Level != Locking || c.summaries[t].committed
}

func (c *checker) summarize(t int) error {
	s, seen := &c.summaries[t], map[Key]Value{}
	s.writes, s.committed = map[Key]Value{}, c.txns[t].Outcome == Committed
	contradicted := func(key Key) {
		if s.unrepeatable == nil {
			s.unrepeatable = c.anomaly("unrepeatable read", key, "changed within a transaction", t)
		}
	}
	first := map[Key]Value{}
	for _, op := range c.txns[t].Ops {
		v := version{op.Key, op.Value}
		last, known := seen[op.Key]
		_, taken := c.writer[v]
		switch {
		case op.Clue != nil:
			if !known {
				s.clues = append(s.clues, op)
			} else if !op.Clue.Fits(op.Key, last) {
				contradicted(op.Key)
			}
			continue
		case op.Write && (!known || taken || op.Value == Absent || op.Value == c.start[op.Key]):
			return c.anomaly("not a history that can be checked", op.Key, "is written unread, or with a value that is not new", t)
		case op.Write:
			s.writes[op.Key], c.writer[v] = op.Value, t
		case !known:
			s.reads, first[op.Key] = append(s.reads, v), op.Value
		case op.Value != last:
			s.reads = append(s.reads, v)
			contradicted(op.Key)
		}
		seen[op.Key] = op.Value
	}
	s.clues = slices.DeleteFunc(s.clues, func(op Op) bool {
		value, learnt := first[op.Key]
		if learnt && !op.Clue.Fits(op.Key, value) {
			contradicted(op.Key)
		}
		return learnt
	})
	slices.SortStableFunc(s.clues, func(a, b Op) int { return cmp.Compare(a.Key, b.Key) })
	return nil
}

// checkReads requires each value that was read to be the final value that a commit wrote to its key.
func (c *checker) checkReads(t int) error {
	for _, v := range c.summaries[t].reads {
		switch w, written := c.writer[v]; {
		case v.value == c.start[v.key]:
		case !written || w == t:
			return c.anomaly("garbage read", v.key, "has a value that nobody had written", t)
		case c.txns[w].Outcome == Aborted:
			return c.anomaly("aborted read", v.key, "has the value of a transaction that did not commit", t, w)
		case c.summaries[w].writes[v.key] != v.value && (v.value.Exists() || c.consistent(t)):
			// It takes two reads to name a delete, and they need not agree in a transaction that has lost its locks.
			return c.anomaly("intermediate read", v.key, "has a value that its writer went on to replace", t, w)
		default:
			c.summaries[w].committed = true
		}
	}
	return nil
}

func (c *checker) checkRepeats(t int) error {
	if !c.consistent(t) {
		return nil
	}
	return c.summaries[t].unrepeatable
}

// chain lets only one commit replace a version.
func (c *checker) chain(t int) error {
	s := &c.summaries[t]
	for _, v := range s.reads {
		if _, replaced := s.writes[v.key]; !replaced || !s.committed {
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

func (c *checker) describe(t int, key Key) string {
	var did []string
	for _, op := range c.txns[t].Ops {
		switch {
		case op.Key != key:
		case op.Clue != nil:
			did = append(did, "tried it by "+op.Clue.Source)
		case op.Write:
			did = append(did, fmt.Sprint("wrote ", op.Value))
		default:
			did = append(did, fmt.Sprint("read ", op.Value))
		}
	}
	return fmt.Sprintf("T%d (%v) %s", t, c.txns[t].Level, strings.Join(did, ", "))
}
