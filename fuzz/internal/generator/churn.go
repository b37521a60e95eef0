package generator

import "github.com/kivi-engine/kivi/fuzz/internal/script"

// refill deletes a run of rows one by one, which scans then learn to skip, and writes some of them again.
func (g *generator) refill() {
	t := g.table()
	if t.key == nil {
		return
	}
	from, count := g.position(t), pick(g.random, 20, 40)
	scan := func() {
		tx := g.begin(script.View, "r")
		g.emit(script.Scan, tx, t.name+g.sometimes(3, " reverse"))
		g.emit(script.Commit, tx)
	}
	tx := g.begin(script.Update, "t")
	for n := from; n < from+count; n++ {
		g.emit(script.Delete, tx, t.name, t.keyAt(n))
	}
	g.emit(script.Commit, tx)
	for range 1 + g.IntN(3) {
		scan()
		tx = g.begin(script.Update, "t")
		g.emit(script.Scan, tx, t.name)
		g.emit(script.Put, tx, t.name, t.rowAt(from+g.IntN(count)))
		g.emit(script.Scan, pick(g.random, tx, g.anyTxn()), t.name)
		g.emit(script.Commit, tx)
	}
	scan()
}

// rewrite gives one key more versions than a small leaf has rows. Each has a reader, who looks for it once it is in the tree.
func (g *generator) rewrite() {
	t := g.table()
	if t.key == nil {
		return
	}
	n, readers := g.counter(), make([]string, pick(g.random, 6, 12, 20))
	for i := range readers {
		tx := g.begin(script.Update, "t")
		if g.oneIn(2) || !g.add(tx, t, n) {
			g.writeAt(tx, t, n)
		}
		g.emit(script.Commit, tx)
		readers[i] = g.begin(script.View, "r")
	}
	g.emit(pick(g.random, script.Flush, script.Compact))
	for _, i := range g.Perm(len(readers)) {
		if g.oneIn(2) {
			g.emit(script.Get, readers[i], t.name, t.keyAt(n))
		} else {
			g.emit(script.Scan, readers[i], t.name, "from", t.keyAt(n), g.sometimes(2, "reverse"))
		}
		if g.emit(script.Commit, readers[i]); g.oneIn(8) {
			g.lines = append(g.lines, g.maintenance(t))
		}
	}
}
