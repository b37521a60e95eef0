package generator

import (
	"fmt"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/fuzz/internal/script"
)

func (a *author) begin(how script.Verb, prefix string) string {
	tx := a.name(prefix)
	if how.Writes() && a.oneIn(16) {
		a.say(how, tx, "strict")
	} else {
		a.say(how, tx)
	}
	return tx
}

// writer favours the newest, so that the oldest grows stale.
func (a *author) writer() string {
	if len(a.writers) == 0 || len(a.writers) < mostWriters && a.oneIn(4) {
		a.writers = append(a.writers, a.begin(pick(a.dice, script.Begin, script.Begin, script.Update), "t"))
	}
	return a.writers[max(a.IntN(len(a.writers)), a.IntN(len(a.writers)))]
}

func (a *author) anyTxn() string {
	if len(a.readers) > 0 && a.oneIn(3) {
		return pick(a.dice, a.readers...)
	}
	return a.writer()
}

func (a *author) end() {
	if len(a.writers) == 0 {
		return
	}
	i := max(a.IntN(len(a.writers)), a.IntN(len(a.writers)))
	a.say(pick(a.dice, script.Commit, script.Commit, script.Commit, script.Commit, script.Rollback), a.writers[i])
	a.writers = slices.Delete(a.writers, i, i+1)
}

// replaceReader ends a long-lived snapshot or starts one. With none open, old versions can go.
func (a *author) replaceReader() {
	if i := a.IntN(mostReaders); i < len(a.readers) {
		a.say(pick(a.dice, script.Commit, script.Rollback), a.readers[i])
		a.readers = slices.Delete(a.readers, i, i+1)
		return
	}
	if len(a.marks) == 0 || !a.oneIn(3) && !a.config.Retain || a.oneIn(4) {
		a.readers = append(a.readers, a.begin(script.View, "r"))
		return
	}
	a.readers = append(a.readers, a.name("r"))
	a.say(script.AsOf, a.readers[len(a.readers)-1], pick(a.dice, pick(a.dice, a.marks...), a.marks[len(a.marks)-1]))
}

// position returns the number of a key, often near the last one used.
func (a *author) position(t *table) int {
	if t.cursor += t.keys + a.IntN(7) - 3; a.oneIn(2) {
		t.cursor = a.IntN(t.keys)
	}
	t.cursor %= t.keys
	return t.cursor
}

func (a *author) write() {
	tx, t := a.writer(), a.table()
	switch n := a.position(t); {
	case t.key != nil && a.oneIn(10):
		a.say(script.Lock, tx, t.name, t.keyAt(n))
	case t.key != nil && len(t.key) < len(t.columns) && a.oneIn(8):
		a.say(script.Set, tx, t.name, t.keyAt(n), a.assignments(t, n))
	case a.oneIn(25):
		a.say(script.Erase, tx, t.name+a.stretch(t))
	case a.oneIn(5):
		a.say(script.Insert, tx, t.name, t.rowAt(n))
	default:
		a.writeRun(tx, t, n, pick(a.dice, 1, 1, 1, 1, 1, 1, 2, 3, 5, 12))
	}
}

func (a *author) assignments(t *table, n int) string {
	var assignments []string
	for _, i := range a.Perm(len(t.columns)) {
		if c := t.columns[i]; !slices.Contains(t.key, c) && (assignments == nil || a.oneIn(3)) {
			assignments = append(assignments, c.Name+" "+script.Literal(c.draw(n)))
		}
	}
	return "(" + strings.Join(assignments, ", ") + ")"
}

func (a *author) writeRun(tx string, t *table, from, count int) {
	stride := pick(a.dice, 1, 1, 2, 7)
	for i := range count {
		a.writeAt(tx, t, (from+i*stride)%t.keys)
	}
}

func (a *author) writeAt(tx string, t *table, n int) {
	if t.key != nil && a.IntN(100) < a.deleting {
		a.say(script.Delete, tx, t.name, t.keyAt(n))
	} else {
		a.say(script.Put, tx, t.name, t.rowAt(n))
	}
}

// transact writes a whole transaction, with nothing else in between.
func (a *author) transact(t *table, writes int) {
	tx := a.begin(pick(a.dice, script.Begin, script.Update, script.Update), "t")
	if a.writeRun(tx, t, a.position(t), writes); a.oneIn(3) {
		a.readIn(tx, t)
	}
	a.say(script.Commit, tx)
}

func (a *author) fill() {
	t := a.table()
	a.transact(t, min(t.keys, pick(a.dice, 30, 60, 150)))
}

func (a *author) read() { a.readIn(a.anyTxn(), a.table()) }

func (a *author) readIn(tx string, t *table) {
	pause := a.sometimes(6, fmt.Sprint(" pause ", pick(a.dice, 1, 2, 10, 70)))
	switch choice := a.IntN(20); {
	case choice == 0:
		a.say(script.Resume, tx)
	case choice < 7 && t.key != nil:
		a.say(script.Get, tx, t.name, t.keyAt(a.position(t)))
	case choice < 12:
		a.say(script.Scan, tx, t.name+a.keyRange(t)+pause)
	default:
		a.say(script.Query, tx, a.query(t)+pause)
	}
}

func (a *author) keyRange(t *table) (text string) {
	columns := t.key
	if t.indexes != nil && a.oneIn(2) {
		x := pick(a.dice, t.indexes...)
		text, columns = " by "+x.name, x.columns
	}
	if columns != nil {
		bound := func(n int) script.Row { return t.valuesAt(n, columns[:1+a.IntN(len(columns))]) }
		from := a.position(t)
		if !a.oneIn(3) {
			text += " from " + bound(from).String()
		}
		if !a.oneIn(3) {
			text += " to " + bound(from+a.IntN(pick(a.dice, 10, t.keys))).String()
		}
	}
	return text + a.sometimes(2, " reverse") + a.sometimes(3, fmt.Sprint(" limit ", pick(a.dice, 1, 2, 10, 100)))
}
