package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi"
)

// queriesPerRound is few, so that a round's writes are still in the caches when it ends.
const queriesPerRound = 50

// trial is the life of a database: rounds of changes, each followed by queries.
type trial struct {
	ctx      context.Context
	stop     context.CancelCauseFunc
	seed     uint64
	counts   *counts
	progress *progress

	random
	kivi  deployment
	duck  duckProcess
	table *table
	// queries wait for their last run.
	queries reruns
	// snapshot is the one table as the transaction of the round sees it, and columns describes its values.
	snapshot *table
	columns  []term
}

// run makes a trial of one table for an odd seed, and of several for an even one.
func (t *trial) run(statements int) (err error) {
	t.ctx, t.stop = context.WithCancelCause(t.ctx)
	defer t.stop(nil)
	t.random = newRandom(t.seed)
	t.kivi.portableKernels = t.percent(15)
	if err = t.duck.start(t.ctx); err != nil {
		return err
	}
	defer t.duck.stop()
	if t.seed%2 == 0 {
		err = (&relational{trial: t}).run(statements)
	} else {
		err = t.runOneTable(statements)
	}
	return errors.Join(cmp.Or(context.Cause(t.ctx), err), t.kivi.close())
}

// start opens KiVi, set up for tables of about so many rows.
func (t *trial) start(rows int) error {
	t.kivi.via = pick(t.random, viaEngine, viaEngine, viaClient, viaClient, viaNode)
	t.kivi.leafRows, t.kivi.fanout = pick(t.random, 0, rows/3+2, rows/20+2), pick(t.random, 0, 4)
	t.kivi.spillBytes = pick(t.random, 0, 0, 0, 1<<10+64*rows)
	return t.kivi.start(t.ctx)
}

func (t *trial) runOneTable(queries int) error {
	t.table = newTable(t.random)
	err := t.start(t.table.target)
	if err == nil {
		err = t.create()
	}
	for ; queries > 0 && err == nil; queries -= queriesPerRound {
		if err = t.rearrange(); err == nil {
			err = t.round(min(queries, queriesPerRound))
		}
	}
	return err
}

// round asks queries in one transaction. The table changes before it begins, within it, or behind its back.
func (t *trial) round(queries int) (err error) {
	when := pick(t.random, "never", "before", "before", "within", "behind")
	if when == "before" {
		if err := t.kivi.db.Update(t.ctx, t.change); err != nil {
			return err
		}
	}
	tx, err := t.kivi.db.Begin(t.ctx, kivi.TxnOptions{ReadOnly: when != "within"})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, tx.Commit()) }()
	if when == "within" {
		t.counts.ownWrites += queries
		err = t.change(tx)
	}
	t.snapshot = t.table.clone()
	if when == "behind" {
		t.counts.old += queries
		err = errors.Join(t.kivi.db.Update(t.ctx, t.change), t.flush())
	}
	partitions, listing := t.kivi.db.Partitions(t.ctx, t.table.name)
	if err := errors.Join(err, listing, t.duck.load(t.snapshot)); err != nil {
		return err
	}
	if len(partitions) > 1 {
		t.counts.partitioned += queries
	}
	if t.kivi.via != viaEngine {
		t.counts.remote += queries
	}
	t.columns = t.snapshot.terms()
	t.queries.run(tx)
	for ; queries > 0 && t.ctx.Err() == nil; queries-- {
		t.askNew(tx)
	}
	return t.ctx.Err()
}

// askNew draws a query and asks it, more than once if it is reusable.
func (t *trial) askNew(tx *kivi.Txn) {
	// A query has its own random sources, so that it doesn't shift the table's history.
	seed := querySeed{text: t.Uint64(), reusable: t.percent(reusablePercent), columns: len(t.columns), indexes: t.snapshot.indexes}
	args, rules := newRandom(t.Uint64()), rulesOff(t.counts.queries)
	ask := func(tx *kivi.Txn) (sql string) {
		q := newQuery(seed, args.Uint64(), t.snapshot, t.columns)
		t.ask(tx, q, rules)
		sql, _ = q.forKivi()
		return sql
	}
	first := ask(tx)
	if seed.reusable {
		t.queries.add(tx, func(tx *kivi.Txn) {
			if t.counts.reruns++; ask(tx) == first {
				t.counts.sameText++
			}
		})
	}
	t.statementDone()
}

func (t *trial) statementDone() {
	t.counts.queries++
	t.progress.statementDone()
}

func (t *trial) disagreement(description string) {
	t.counts.disagreements++
	t.progress.disagreement(fmt.Sprintf("seed %d, %+v: %s", t.seed, t.kivi.setup, description))
}

func (t *trial) ask(tx *kivi.Txn, q *query, rules []string) {
	sql, args := q.forKivi()
	reference, referenceArgs := q.forDuck()
	got, want := answer{}, t.duck.ask(reference, referenceArgs)
	err := t.withAndWithout(rules, func(comment string) error {
		got = askKivi(tx, comment+sql, args)
		return q.compare(got, answer{want.columns, slices.Clone(want.rows), want.err})
	})
	if err == nil && got.err == nil {
		switches.Lock()
		err = t.notePlan(askKivi(tx, "EXPLAIN "+sql, args))
		switches.Unlock()
	}
	switch {
	case t.ctx.Err() != nil:
	case err != nil:
		t.disagreement(fmt.Sprintf("%v\n  KiVi:   %s\n  DuckDB: %s\n  with %#v\n", err, sql, reference, args))
	case q.invalid:
		t.counts.refused++
	case got.err != nil:
		t.counts.failed++
	case len(got.rows) == 0:
		t.counts.empty++
	default:
		t.counts.withRows++
	}
}

func (t *trial) notePlan(plan answer) error {
	text := fmt.Sprint(plan.rows)
	for words, count := range map[string]*int{"keys with": &t.counts.byRange, "scan index": &t.counts.byIndex, "in reverse": &t.counts.reversed} {
		if strings.Contains(text, words) {
			*count++
		}
	}
	return plan.err
}

func askKivi(tx *kivi.Txn, sql string, args []any) (a answer) {
	rows, err := tx.Query(sql, args...)
	if err != nil {
		return answer{err: err}
	}
	for a.columns = rows.Columns(); rows.Next(); {
		cells := make([]any, len(a.columns))
		for i := range cells {
			cells[i] = rows.Row().Value(i)
		}
		a.rows = append(a.rows, cells)
	}
	a.err = rows.Err()
	return a
}
