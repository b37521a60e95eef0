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

// stretch returns the bounds of a range delete, which is mostly short, so that tables keep their rows.
func (a *author) stretch(t *table) (text string) {
	if t.key == nil || a.oneIn(30) {
		return ""
	}
	bound := func(n int) string { return t.keyAt(n)[:max(len(t.key)-a.IntN(4)/3, 1)].String() }
	from := a.position(t)
	if !a.oneIn(20) {
		text += " from " + bound(from)
	}
	if !a.oneIn(20) {
		text += " to " + bound(from+a.IntN(pick(a.dice, 4, 4, 12, 60)))
	}
	return text
}

// erase deletes a range, and often writes into it again at once.
func (a *author) erase() {
	t, tx := a.table(), a.begin(pick(a.dice, script.Begin, script.Update), "t")
	a.say(script.Erase, tx, t.name+a.stretch(t))
	if a.writeRun(tx, t, t.cursor, pick(a.dice, 0, 0, 2, 30)); a.oneIn(3) {
		a.readIn(tx, t)
	}
	a.say(script.Commit, tx)
}

// load mostly aims at keys that have no rows, or no longer, since only those go straight to leaves.
func (a *author) load() {
	t := a.table()
	if t.key == nil || a.oneIn(2) {
		a.loadNewKeys(t)
		return
	}
	from, count := a.position(t), pick(a.dice, 3, 20, 110)
	if !a.oneIn(5) {
		tx := a.begin(script.Update, "t")
		a.say(script.Erase, tx, t.name, "from", t.keyAt(from), "to", t.keyAt(from+count))
		a.say(script.Commit, tx)
		a.say(pick(a.dice, script.Compact, script.Compact, script.Flush, script.Wait))
	}
	a.say(script.Load, t.name, a.batches(t, from, count))
}

func (a *author) loadNewKeys(t *table) {
	count := pick(a.dice, 3, 20, 20, 110)
	a.say(script.Load, t.name, a.batches(t, t.keys, count))
	t.keys = min(t.keys+count, mostKeys)
}

// batches returns the rows of some keys, mostly in order.
func (a *author) batches(t *table, from, count int) string {
	encoded := func(n int) (k []byte) {
		for _, v := range t.keyAt(n) {
			k = key.Append(k, v)
		}
		return k
	}
	var numbers []int
	for n := from; n < from+count; n += pick(a.dice, 1, 1, 1, 2) {
		numbers = append(numbers, n)
	}
	if t.key != nil && !a.oneIn(10) {
		slices.SortStableFunc(numbers, func(x, y int) int { return bytes.Compare(encoded(x), encoded(y)) })
		numbers = slices.CompactFunc(numbers, func(x, y int) bool { return bytes.Equal(encoded(x), encoded(y)) })
	}
	if i := a.IntN(len(numbers)); a.oneIn(5) {
		numbers = slices.Concat(numbers[i:], numbers[:i])
	}
	rows := make([]script.Row, len(numbers))
	for i, n := range numbers {
		rows[i] = t.rowAt(n)
	}
	return a.sometimes(2, fmt.Sprint("batch ", pick(a.dice, 1, 7, 50), " ")) + script.List(rows)
}
