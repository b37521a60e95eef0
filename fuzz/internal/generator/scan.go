package generator

import (
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/fuzz/internal/script"
)

// keyRange returns the operands of a scan, up to its limit.
func (g *generator) keyRange(t *table) (text string) {
	columns := t.key
	if t.indexes != nil && g.oneIn(2) {
		x := pick(g.random, t.indexes...)
		text, columns = " by "+x.name, t.entryColumns(x)
	}
	if columns != nil {
		bound := func(word string, n int) string {
			length := pick(g.random, len(columns), 1+g.IntN(len(columns)))
			return " " + word + " " + g.likelyValues(t, n, columns[:length]).String()
		}
		from := g.position(t)
		if g.oneIn(2) {
			text += bound("from", from)
		}
		if g.oneIn(2) {
			text += bound("to", from+g.IntN(pick(g.random, 10, t.keys)))
		}
		if g.oneIn(6) {
			text += bound("prefix", from)
		}
		if g.oneIn(3) {
			text += bound("after", from+g.IntN(3))
		}
	}
	return text + g.sometimes(2, " reverse") + g.sometimes(3, fmt.Sprint(" limit ", pick(g.random, 1, 2, 10, 100)))
}

// likelyValues returns values for some columns. Often they are those of a recent row, apart from its key, which may be the n-th instead.
func (g *generator) likelyValues(t *table, n int, columns []*column) script.Row {
	values := t.valuesAt(n, columns)
	if len(t.recent) == 0 || g.oneIn(3) {
		return values
	}
	row, sameKey := pick(g.random, t.recent...), g.oneIn(2)
	for i, c := range columns {
		if v, known := row[c]; known && (sameKey || !slices.Contains(t.key, c)) {
			values[i] = v
		}
	}
	return values
}

// getBy emits a get by a unique index, and reports whether the table has one.
func (g *generator) getBy(tx string, t *table) bool {
	unique := slices.DeleteFunc(slices.Clone(t.indexes), func(x index) bool { return !x.unique })
	if len(unique) > 0 {
		x := pick(g.random, unique...)
		g.emit(script.Get, tx, t.name, "by", x.name, g.likelyValues(t, g.position(t), x.columns))
	}
	return len(unique) > 0
}

// nextPage scans an index from just after the entry of a recent row, as a program does that reads page by page.
func (g *generator) nextPage() {
	t := g.table()
	if t.indexes == nil {
		return
	}
	x := pick(g.random, t.indexes...)
	after := g.likelyValues(t, g.position(t), t.entryColumns(x))
	g.emit(script.Scan, g.writer(), t.name, "by", x.name, "after", after.String()+g.sometimes(2, " reverse"), "limit", 2)
}

// competeForRows has two transactions take the first free rows of one table, as the workers of a queue do.
func (g *generator) competeForRows() {
	t := g.table()
	if t.key == nil {
		return
	}
	workers := []string{g.begin(script.Begin, "t"), g.begin(script.Begin, "t")}
	for _, tx := range workers {
		g.emit(script.Scan, tx, t.name, "limit", 1+g.IntN(3), "skip")
	}
	for _, tx := range workers {
		g.emit(script.Commit, tx)
	}
}

// entryColumns returns the columns by which the entries of an index are ordered.
func (t *table) entryColumns(x index) []*column {
	rest := slices.DeleteFunc(slices.Clone(t.key), func(c *column) bool { return slices.Contains(x.columns, c) })
	return slices.Concat(x.columns, rest)
}
