package generator

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/fuzz/internal/script"
	"github.com/kivi-engine/kivi/internal/base/key"
)

// mostKeys bounds what loads add to a table.
const mostKeys = 1500

// deleteBounds returns the bounds of a range delete. The range is usually short, so that tables keep their rows.
func (g *generator) deleteBounds(t *table) (text string) {
	if t.key == nil || g.oneIn(30) {
		return ""
	}
	bound := func(n int) string { return t.keyAt(n)[:max(len(t.key)-g.IntN(4)/3, 1)].String() }
	from := g.position(t)
	if !g.oneIn(20) {
		text += " from " + bound(from)
	}
	if !g.oneIn(20) {
		text += " to " + bound(from+g.IntN(pick(g.random, 4, 4, 12, 60)))
	}
	return text
}

// deleteRange deletes a range, and often writes into it again at once.
func (g *generator) deleteRange() {
	t, tx := g.table(), g.begin(pick(g.random, script.Begin, script.Update), "t")
	g.emit(script.DeleteRange, tx, t.name+g.deleteBounds(t))
	if g.writeRun(tx, t, t.cursor, pick(g.random, 0, 0, 2, 30)); g.oneIn(3) {
		g.readIn(tx, t)
	}
	g.emit(script.Commit, tx)
}

// load mostly picks keys without rows, since only such a load is ingested as finished leaves.
func (g *generator) load() {
	t := g.table()
	if t.key == nil || g.oneIn(2) {
		g.loadNewKeys(t)
		return
	}
	from, count := g.position(t), pick(g.random, 3, 20, 110)
	if !g.oneIn(5) {
		tx := g.begin(script.Update, "t")
		g.emit(script.DeleteRange, tx, t.name, "from", t.keyAt(from), "to", t.keyAt(from+count))
		g.emit(script.Commit, tx)
		g.emit(pick(g.random, script.Compact, script.Compact, script.Flush, script.Wait))
	}
	g.emit(script.Load, t.name, g.batches(t, from, count))
}

// loadUnderReader reads a table at a snapshot from just before a load.
func (g *generator) loadUnderReader() {
	t, tx := g.table(), g.begin(script.View, "r")
	g.loadNewKeys(t)
	g.emit(script.Scan, tx, t.name)
	g.emit(script.Commit, tx)
}

func (g *generator) loadNewKeys(t *table) {
	count := pick(g.random, 3, 20, 20, 110)
	g.emit(script.Load, t.name, g.batches(t, t.keys, count))
	t.keys = min(t.keys+count, mostKeys)
}

// batches returns the rows of some keys, mostly in order.
func (g *generator) batches(t *table, from, count int) string {
	encoded := func(n int) (k []byte) {
		for _, v := range t.keyAt(n) {
			k = key.Append(k, v)
		}
		return k
	}
	var numbers []int
	for n := from; n < from+count; n += pick(g.random, 1, 1, 1, 2) {
		numbers = append(numbers, n)
	}
	if t.key != nil && !g.oneIn(10) {
		slices.SortStableFunc(numbers, func(x, y int) int { return bytes.Compare(encoded(x), encoded(y)) })
		numbers = slices.CompactFunc(numbers, func(x, y int) bool { return bytes.Equal(encoded(x), encoded(y)) })
	}
	if i := g.IntN(len(numbers)); g.oneIn(5) {
		numbers = slices.Concat(numbers[i:], numbers[:i])
	}
	rows := make([]script.Row, len(numbers))
	for i, n := range numbers {
		rows[i] = t.rowAt(n)
	}
	return g.sometimes(2, fmt.Sprint("batch ", pick(g.random, 1, 7, 50), " ")) + script.List(rows)
}
