// Package generator turns a seed into a script: a configuration, some tables,
// and transactions that interleave with each other and with upkeep. It never
// sees the engine, so a seed always gives the same script, and a longer script
// starts with the shorter.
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

// author writes a script.
type author struct {
	dice
	config script.Config
	lines  []string
	tables []*table
	// Readers are the transactions that only read, and live long.
	writers, readers []string
	marks            []string
	// names counts the names given with each prefix.
	names map[string]int
	// deleting is the chance in 100 that a write is a delete. It changes, so that tables grow and shrink.
	deleting int
	// down says that a node is stopped.
	down bool
}

// action is a thing to write, and how often.
type action struct {
	weight int
	write  func()
}

// Script returns the text of a seed's script, with so many steps.
func Script(seed uint64, steps int) string {
	a := &author{dice: newDice(seed), names: map[string]int{}, deleting: 10}
	a.config = a.dice.config()
	a.lines = []string{a.config.String()}
	a.create()
	// A fault that needs much of one thing and none of another hides from an even mix.
	var urn []func()
	for _, action := range a.actions() {
		urn = append(urn, slices.Repeat([]func(){action.write}, action.weight*pick(a.dice, 1, 1, 1, 3))...)
	}
	for len(a.lines) <= steps {
		pick(a.dice, urn...)()
	}
	return strings.Join(a.lines[:steps+1], "\n") + "\n"
}

func (a *author) actions() []action {
	return []action{
		{200, a.write},
		{300, a.read},
		{130, a.end},
		{60, func() { a.transact(a.table(), pick(a.dice, 1, 1, 3, 10)) }},
		{6, a.fill},
		{8, a.erase},
		{5, a.load},
		{12, func() { a.alter(a.table()) }},
		{20, a.replaceReader},
		{10, a.mark},
		{8, func() { a.deleting = pick(a.dice, 0, 10, 10, 30, 90) }},
		{30, func() { a.say(script.Flush) }},
		{30, func() { a.lines = append(a.lines, a.upkeep(a.table())) }},
		{10, a.overlap},
		{4, a.outage},
		{1, a.drain},
		{3, a.create},
		{3, func() { a.say(script.Check) }},
		{1, func() { a.say(pick(a.dice, script.Backup, script.Check)) }},
		// These are rare, since an open after a crash waits for the clock.
		{1, func() { a.restart(script.Reopen) }},
		{1, func() { a.restart(script.Crash) }},
	}
}

func (a *author) say(words ...any) {
	a.lines = append(a.lines, strings.TrimSpace(fmt.Sprintln(words...)))
}

func (a *author) name(prefix string) string {
	a.names[prefix]++
	return fmt.Sprint(prefix, a.names[prefix])
}

// table favours the oldest, so that one grows a history.
func (a *author) table() *table { return a.tables[min(a.IntN(len(a.tables)), a.IntN(len(a.tables)))] }

func (a *author) create() {
	if len(a.tables) == mostTables {
		i := max(a.IntN(mostTables), a.IntN(mostTables))
		a.say(script.Drop, a.tables[i].name)
		a.tables = slices.Delete(a.tables, i, i+1)
	}
	t := a.dice.table(a.name("table"))
	a.tables = append(a.tables, t)
	words := []any{script.Create, t.definition()}
	for range pick(a.dice, 0, 0, 0, 0, 1, 2) {
		words = append(words, a.newIndex(t))
	}
	if c := t.clock(); c != nil && a.oneIn(3) {
		words = append(words, a.newExpiry(t, c))
	}
	if rows := min(t.keys/2, 200); a.oneIn(3) {
		a.say(append(words, script.Load, a.batches(t, 0, rows))...)
	} else {
		a.say(words...)
		a.transact(t, rows)
	}
}

func (a *author) mark() {
	a.marks = append(a.marks, a.name("m"))
	a.say(script.Mark, a.marks[len(a.marks)-1])
}

func (a *author) upkeep(t *table) string {
	verbs := []script.Verb{script.Compact, script.Split, script.Split, script.Merge}
	if a.config.Via != script.Embedded {
		verbs = append(verbs, script.Move, script.Move, script.Move)
	}
	if verb := pick(a.dice, verbs...); verb != script.Compact {
		return fmt.Sprint(verb, " ", a.partition(t))
	}
	return string(script.Compact)
}

func (a *author) partition(t *table) string {
	if t.indexes != nil && a.oneIn(3) {
		return fmt.Sprint(t.name, " by ", pick(a.dice, t.indexes...).name, " ", a.IntN(8))
	}
	return fmt.Sprint(t.name, " ", a.IntN(8))
}

// overlap commits to a table while it is being worked on, and now and then cuts the power in the middle.
func (a *author) overlap() {
	t := a.table()
	work, commits := pick(a.dice, a.upkeep(t), a.upkeep(t), a.upkeep(t), string(script.Flush)), 1+a.IntN(6)
	if a.config.Via != script.Embedded && a.oneIn(2) {
		// A move has the most stages, and dual writes matter only in the later ones.
		work, commits = fmt.Sprint(script.Move, " ", a.partition(t)), 4+a.IntN(10)
	}
	a.say(work, "&")
	for range commits {
		if a.oneIn(12) {
			pick(a.dice, a.loadNewKeys, a.alter)(t)
		}
		tx := a.begin(script.Update, "t")
		if a.oneIn(8) {
			a.say(script.Erase, tx, t.name+a.stretch(t))
		}
		for range 1 + a.IntN(4) {
			a.writeAt(tx, t, a.IntN(t.keys))
		}
		a.say(script.Commit, tx)
	}
	if a.oneIn(12) {
		a.restart(script.Crash)
		return
	}
	if !a.down && a.oneIn(4) {
		a.outage()
	}
	a.say(script.Wait)
	a.say(script.Scan, a.anyTxn(), t.name)
}

func (a *author) restart(how script.Verb) {
	a.say(how)
	a.writers, a.readers, a.down = nil, nil, false
}

// outage stops a node, or brings back the one that is stopped.
func (a *author) outage() {
	switch {
	case !a.config.Replicated:
		return
	case a.down:
		a.say(script.Start)
	default:
		a.say(script.Stop, a.IntN(a.config.Nodes()), a.sometimes(2, string(script.Crash)))
	}
	a.writers, a.down = nil, !a.down
}

func (a *author) drain() {
	if a.config.Replicated {
		a.say(script.Drain, a.IntN(a.config.Nodes()))
		a.writers, a.readers = nil, nil
	}
}
