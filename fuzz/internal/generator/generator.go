// Package generator turns a seed into a script: a configuration, some tables, and transactions that interleave with each other and with
// maintenance. It never sees the engine, so a seed always gives the same script, and a longer script starts with the shorter. Start at
// Script.
package generator

import (
	"fmt"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/fuzz/internal/script"
)

const (
	mostTables  = 3
	mostWriters = 3
	mostReaders = 2
)

// generator writes a script. It tracks the tables and transactions that its lines have declared.
type generator struct {
	random
	config script.Config
	lines  []string
	tables []*table
	// writers and readers are the open transactions. Readers are read-only and long-lived.
	writers, readers []string
	marks            []string
	// names counts the names given with each prefix.
	names map[string]int
	// deleting is the chance in 100 that a write is a delete. It changes, so that tables grow and shrink.
	deleting int
	// pushing, unless it is zero, is the sign of large amounts that all adds bring to one column, so that they overflow together.
	pushing int64
	// down says that a node is stopped.
	down bool
}

// action emits one kind of step. Its weight is its relative frequency.
type action struct {
	weight int
	write  func()
}

// Script returns the text of a seed's script, with the given number of steps.
func Script(seed uint64, steps int) string {
	g := &generator{random: newRandom(seed), names: map[string]int{}, deleting: 10}
	g.config = g.random.config()
	g.lines = []string{g.config.String()}
	g.create()
	// Each seed skews the weights, since an even mix misses the faults that need many steps of one kind.
	var weighted []func()
	for _, action := range g.actions() {
		weighted = append(weighted, slices.Repeat([]func(){action.write}, action.weight*pick(g.random, 1, 1, 1, 3))...)
	}
	for len(g.lines) <= steps {
		pick(g.random, weighted...)()
	}
	return strings.Join(g.lines[:steps+1], "\n") + "\n"
}

func (g *generator) actions() []action {
	return []action{
		{200, g.write},
		{300, g.read},
		{130, g.end},
		{60, func() { g.transact(g.table(), pick(g.random, 1, 1, 3, 10)) }},
		{12, g.count},
		{2, g.refill},
		{1, g.rewrite},
		{6, g.fill},
		{8, g.deleteRange},
		{5, g.load},
		{3, g.loadUnderReader},
		{6, g.competeForRows},
		{10, g.nextPage},
		{12, func() { g.alter(g.table()) }},
		{20, g.replaceReader},
		{10, g.mark},
		{8, func() { g.deleting = pick(g.random, 0, 10, 10, 30, 90) }},
		{30, func() { g.emit(script.Flush) }},
		{30, func() { g.lines = append(g.lines, g.maintenance(g.table())) }},
		{10, g.overlap},
		{4, g.outage},
		{1, g.drain},
		{3, g.create},
		{3, func() { g.emit(script.Check) }},
		{1, func() { g.emit(pick(g.random, script.Backup, script.Check)) }},
		// These are rare, since an open after a crash waits for the clock.
		{1, func() { g.restart(script.Reopen) }},
		{1, func() { g.restart(script.Crash) }},
	}
}

func (g *generator) emit(words ...any) {
	g.lines = append(g.lines, strings.TrimSpace(fmt.Sprintln(words...)))
}

func (g *generator) name(prefix string) string {
	g.names[prefix]++
	return fmt.Sprint(prefix, g.names[prefix])
}

// table picks a table. It favours the oldest, so that one table builds up many versions.
func (g *generator) table() *table {
	return g.tables[min(g.IntN(len(g.tables)), g.IntN(len(g.tables)))]
}

func (g *generator) create() {
	if len(g.tables) == mostTables {
		i := max(g.IntN(mostTables), g.IntN(mostTables))
		g.emit(script.Drop, g.tables[i].name)
		g.tables = slices.Delete(g.tables, i, i+1)
	}
	t := g.random.table(g.name("table"))
	g.tables = append(g.tables, t)
	words := []any{script.Create, t.definition()}
	for range pick(g.random, 0, 0, 0, 0, 1, 2) {
		words = append(words, g.newIndex(t))
	}
	if c := t.expiryColumn(); c != nil && g.oneIn(3) {
		words = append(words, g.newExpiry(t, c))
	}
	if rows := min(t.keys/2, 200); g.oneIn(3) {
		g.emit(append(words, script.Load, g.batches(t, 0, rows))...)
	} else {
		g.emit(words...)
		g.transact(t, rows)
	}
}

func (g *generator) mark() {
	g.marks = append(g.marks, g.name("m"))
	g.emit(script.Mark, g.marks[len(g.marks)-1])
}

func (g *generator) maintenance(t *table) string {
	verbs := []script.Verb{script.Compact, script.Split, script.Split, script.Merge}
	if g.config.Via != script.Embedded {
		verbs = append(verbs, script.Move, script.Move, script.Move)
	}
	if verb := pick(g.random, verbs...); verb != script.Compact {
		return fmt.Sprint(verb, " ", g.partition(t))
	}
	return string(script.Compact)
}

func (g *generator) partition(t *table) string {
	if t.indexes != nil && g.oneIn(3) {
		return fmt.Sprint(t.name, " by ", pick(g.random, t.indexes...).name, " ", g.IntN(8))
	}
	return fmt.Sprint(t.name, " ", g.IntN(8))
}

// overlap commits to a table during background maintenance, and sometimes cuts the power in the middle.
func (g *generator) overlap() {
	t := g.table()
	work, commits := pick(g.random, g.maintenance(t), g.maintenance(t), g.maintenance(t), string(script.Flush)), 1+g.IntN(6)
	if g.config.Via != script.Embedded && g.oneIn(2) {
		// A move has the most stages, and dual writes matter only in the later ones.
		work, commits = fmt.Sprint(script.Move, " ", g.partition(t)), 4+g.IntN(10)
	}
	adding := g.oneIn(2)
	if adding {
		g.fillCounters(t)
	}
	g.emit(work, "&")
	for range commits {
		if g.oneIn(12) {
			pick(g.random, g.loadNewKeys, g.alter)(t)
		}
		tx := g.begin(script.Update, "t")
		if g.oneIn(8) {
			g.emit(script.DeleteRange, tx, t.name+g.deleteBounds(t))
		}
		for range 1 + g.IntN(4) {
			if !adding || g.oneIn(3) || !g.add(tx, t, g.counter()) {
				g.writeAt(tx, t, g.IntN(t.keys))
			}
		}
		g.emit(script.Commit, tx)
	}
	if g.oneIn(12) {
		g.restart(script.Crash)
		return
	}
	if !g.down && g.oneIn(4) {
		g.outage()
	}
	g.emit(script.Wait)
	g.emit(script.Scan, g.anyTxn(), t.name)
}

func (g *generator) restart(how script.Verb) {
	g.emit(how)
	g.writers, g.readers, g.down = nil, nil, false
}

// outage stops a node, or brings back the one that is stopped.
func (g *generator) outage() {
	switch {
	case !g.config.Replicated:
		return
	case g.down:
		g.emit(script.Start)
	default:
		g.emit(script.Stop, g.IntN(g.config.Nodes()), g.sometimes(2, string(script.Crash)))
	}
	g.writers, g.down = nil, !g.down
}

func (g *generator) drain() {
	if g.config.Replicated {
		g.emit(script.Drain, g.IntN(g.config.Nodes()))
		g.writers, g.readers = nil, nil
	}
}
