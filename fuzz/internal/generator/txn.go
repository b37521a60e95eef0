package generator

import (
	"fmt"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/fuzz/internal/script"
)

func (g *generator) begin(how script.Verb, prefix string) string {
	tx := g.name(prefix)
	if how.Writes() && g.oneIn(16) {
		g.emit(how, tx, "strict")
	} else {
		g.emit(how, tx)
	}
	return tx
}

// writer picks a writing transaction. It favours the newest, so that the snapshot of the oldest grows stale.
func (g *generator) writer() string {
	if len(g.writers) == 0 || len(g.writers) < mostWriters && g.oneIn(4) {
		g.writers = append(g.writers, g.begin(pick(g.random, script.Begin, script.Begin, script.Update), "t"))
	}
	return g.writers[max(g.IntN(len(g.writers)), g.IntN(len(g.writers)))]
}

func (g *generator) anyTxn() string {
	if len(g.readers) > 0 && g.oneIn(3) {
		return pick(g.random, g.readers...)
	}
	return g.writer()
}

func (g *generator) end() {
	if len(g.writers) == 0 {
		return
	}
	i := max(g.IntN(len(g.writers)), g.IntN(len(g.writers)))
	g.emit(pick(g.random, script.Commit, script.Commit, script.Commit, script.Commit, script.Rollback), g.writers[i])
	g.writers = slices.Delete(g.writers, i, i+1)
}

// replaceReader ends a long-lived snapshot or starts one. With none open, old versions can go.
func (g *generator) replaceReader() {
	if i := g.IntN(mostReaders); i < len(g.readers) {
		g.emit(pick(g.random, script.Commit, script.Rollback), g.readers[i])
		g.readers = slices.Delete(g.readers, i, i+1)
		return
	}
	if len(g.marks) == 0 || !g.oneIn(3) && !g.config.Retain || g.oneIn(4) {
		g.readers = append(g.readers, g.begin(script.View, "r"))
		return
	}
	g.readers = append(g.readers, g.name("r"))
	g.emit(script.AsOf, g.readers[len(g.readers)-1], pick(g.random, pick(g.random, g.marks...), g.marks[len(g.marks)-1]))
}

// position returns the number of a key, often near the last one used.
func (g *generator) position(t *table) int {
	if t.cursor += t.keys + g.IntN(7) - 3; g.oneIn(2) {
		t.cursor = g.IntN(t.keys)
	}
	t.cursor %= t.keys
	return t.cursor
}

func (g *generator) write() {
	tx, t := g.writer(), g.table()
	switch n := g.position(t); {
	case g.oneIn(8) && g.add(tx, t, pick(g.random, n, g.counter())):
	case t.key != nil && g.oneIn(10):
		g.emit(script.Lock, tx, t.name, t.keyAt(n))
	case t.key != nil && g.oneIn(20):
		g.emit(script.Scan, tx, t.name+g.keyRange(t), "skip")
	case t.key != nil && len(t.key) < len(t.columns) && g.oneIn(8):
		g.emit(script.Set, tx, t.name, t.keyAt(n), g.assignments(t, n))
	case g.oneIn(25):
		g.emit(script.DeleteRange, tx, t.name+g.deleteBounds(t))
	case g.oneIn(8):
		g.exec(tx, t, n)
	case g.oneIn(5):
		g.emit(script.Insert, tx, t.name, t.rowAt(n))
	default:
		g.writeRun(tx, t, n, pick(g.random, 1, 1, 1, 1, 1, 1, 2, 3, 5, 12))
	}
}

func (g *generator) exec(tx string, t *table, from int) {
	how, stride := script.ExecInsert, pick(g.random, 0, 1, 1, 2, 7)
	if t.key != nil {
		how = pick(g.random, script.ExecInsert, script.ExecIgnore, script.ExecUpsert, script.ExecUpsert, script.ExecDelete)
	}
	rows := make([]script.Row, pick(g.random, 1, 2, 3, 12, 40))
	for i := range rows {
		rows[i] = t.rowAt((from + i*stride) % t.keys)
	}
	g.emit(script.Exec, tx, t.name, how, script.List(rows))
}

func (g *generator) assignments(t *table, n int) string {
	var assignments []string
	for _, i := range g.Perm(len(t.columns)) {
		if c := t.columns[i]; !slices.Contains(t.key, c) && (assignments == nil || g.oneIn(3)) {
			assignments = append(assignments, c.Name+" "+script.Literal(c.draw(n)))
		}
	}
	return "(" + strings.Join(assignments, ", ") + ")"
}

func (g *generator) writeRun(tx string, t *table, from, count int) {
	stride := pick(g.random, 1, 1, 2, 7)
	for i := range count {
		g.writeAt(tx, t, (from+i*stride)%t.keys)
	}
}

func (g *generator) writeAt(tx string, t *table, n int) {
	if t.key != nil && g.IntN(100) < g.deleting {
		g.emit(script.Delete, tx, t.name, t.keyAt(n))
	} else {
		g.emit(script.Put, tx, t.name, t.rowAt(n))
	}
}

// transact writes a whole transaction, with nothing else in between.
func (g *generator) transact(t *table, writes int) {
	tx := g.begin(pick(g.random, script.Begin, script.Update, script.Update), "t")
	if g.writeRun(tx, t, g.position(t), writes); g.oneIn(3) {
		g.readIn(tx, t)
	}
	g.emit(script.Commit, tx)
}

func (g *generator) fill() {
	t := g.table()
	g.transact(t, min(t.keys, pick(g.random, 30, 60, 150)))
}

func (g *generator) read() { g.readIn(g.anyTxn(), g.table()) }

func (g *generator) readIn(tx string, t *table) {
	pause := g.sometimes(6, fmt.Sprint(" pause ", pick(g.random, 1, 2, 10, 70)))
	switch choice := g.IntN(20); {
	case choice == 0:
		g.emit(script.Resume, tx)
	case choice < 4 && g.getBy(tx, t):
	case choice < 7 && t.key != nil:
		g.emit(script.Get, tx, t.name, t.keyAt(g.position(t)))
	case choice < 12:
		g.emit(script.Scan, tx, t.name+g.keyRange(t)+pause)
	case choice < 14:
		g.emit(script.Query, tx, g.relational(t, g.table())+pause)
	default:
		g.emit(script.Query, tx, g.query(t)+pause)
	}
}
