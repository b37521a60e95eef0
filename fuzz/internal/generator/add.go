package generator

import (
	"math"
	"slices"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/fuzz/internal/script"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// counterKeys is the number of keys that get most of a table's adds.
const counterKeys = 3

// numbers returns the columns that can be added to, unless they are in an index.
func (t *table) numbers() []*column {
	return slices.DeleteFunc(slices.Clone(t.columns), func(c *column) bool {
		return t.key == nil || slices.Contains(t.key, c) || c.Type != kivi.Int64 && c.Type != kivi.Decimal
	})
}

// counter returns the number of a key that gets many adds. Those lie apart, so that splits divide them.
func (g *generator) counter() int { return g.IntN(counterKeys) * 9 }

// add emits an add to the n-th key, and reports whether the table has a column for one.
func (g *generator) add(tx string, t *table, n int) bool {
	numbers := t.numbers()
	if len(numbers) == 0 {
		return false
	}
	c, sign, greatest := pick(g.random, numbers...), pick[int64](g.random, 1, 1, -1), int64(math.MaxInt64)
	if g.pushing != 0 {
		c, sign = numbers[0], g.pushing
	}
	if c.Type == kivi.Decimal {
		greatest = value.MaxDecimal
	}
	amount := g.Int64N(100)
	if g.pushing != 0 || g.oneIn(8) {
		// Two or three of these overflow together.
		amount = greatest/pick[int64](g.random, 1, 2, 2, 3) - g.Int64N(3)
	}
	g.emit(script.Add, tx, t.name, t.keyAt(n), c.Name, script.Literal(c.integers(amount * sign)[0]))
	return true
}

// fillCounters gives the table a column to add to if it has room for one, and sometimes writes the counters anew.
func (g *generator) fillCounters(t *table) {
	if t.key != nil && len(t.numbers()) == 0 && len(t.columns) < mostColumns {
		c := &column{random: g.random, stride: 1, distinct: 200}
		c.Column = kivi.Column{Name: g.columnName(t), Type: pick(g.random, kivi.Int64, kivi.Decimal), NotNull: true}
		c.drawDefault()
		t.columns = append(t.columns, c)
		g.emit(script.Alter, t.name, script.AddColumn, c.definition())
	}
	if g.oneIn(2) {
		tx := g.begin(script.Update, "t")
		for range counterKeys {
			g.emit(script.Put, tx, t.name, t.rowAt(g.counter()))
		}
		g.emit(script.Commit, tx)
	}
}

// count has several open transactions add to the same few rows. Some read them, or write them in other ways.
func (g *generator) count() {
	t := g.table()
	if g.fillCounters(t); len(t.numbers()) == 0 {
		return
	}
	g.pushing = pick[int64](g.random, 0, 0, 0, 0, 1, -1)
	defer func() { g.pushing = 0 }()
	open := make([]string, 2+g.IntN(3))
	for i := range open {
		open[i] = g.begin(pick(g.random, script.Begin, script.Update), "t")
		g.add(open[i], t, g.counter())
	}
	for len(open) > 0 {
		i, n := g.IntN(len(open)), g.counter()
		switch tx, choice := open[i], g.IntN(24); {
		case choice < 8:
			g.emit(script.Commit, tx)
			open = slices.Delete(open, i, i+1)
		case choice < 15:
			g.add(tx, t, n)
		case choice < 17:
			g.emit(pick(g.random, script.Get, script.Get, script.Get, script.Lock), tx, t.name, t.keyAt(n))
		case choice < 19:
			g.readIn(tx, t)
		case choice < 21:
			g.writeAt(tx, t, n)
		case choice < 22:
			g.exec(tx, t, n)
		case choice < 23:
			g.emit(script.DeleteRange, tx, t.name, "from", t.keyAt(n), "to", t.keyAt(n+1))
		default:
			g.lines = append(g.lines, g.maintenance(t))
		}
	}
	if g.oneIn(3) {
		// Nobody has read the last adds, so they are not rows yet.
		g.lines = append(g.lines, g.maintenance(t))
	}
}
