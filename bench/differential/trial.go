package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"strings"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/kernel"
)

// queriesPerRound is few, so that a round's writes are still in the caches when it ends.
const queriesPerRound = 50

// trial is the life of one table: rounds of changes, each followed by queries.
type trial struct {
	ctx    context.Context
	seed   uint64
	counts *counts
	report io.Writer

	random
	kivi  deployment
	duck  *duck
	table *table
}

func (t *trial) run(queries int) (err error) {
	t.random = random{rand.New(rand.NewPCG(t.seed, 0))}
	t.table = newTable(t.random)
	t.kivi.setup = setup{
		via:      pick(t.random, viaEngine, viaEngine, viaClient, viaClient, viaNode),
		leafRows: pick(t.random, 0, t.table.target/3+2, t.table.target/20+2), fanout: pick(t.random, 0, 4),
		spillBytes: pick(t.random, 0, 0, 0, 1<<10+64*t.table.target), portableKernels: t.percent(15),
	}
	if t.kivi.portableKernels {
		defer kernel.UsePortable()()
	}
	defer func() { err = errors.Join(err, t.kivi.close()) }()
	if t.duck, err = openDuck(t.ctx); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, t.duck.close()) }()
	if err = t.kivi.start(t.ctx); err == nil {
		err = t.create()
	}
	t.counts.tables++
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
	seen := t.table.clone()
	if when == "behind" {
		t.counts.old += queries
		err = errors.Join(t.kivi.db.Update(t.ctx, t.change), t.flush())
	}
	partitions, listing := t.kivi.db.Partitions(t.ctx, tableName)
	if err := errors.Join(err, listing, t.duck.load(t.ctx, seen)); err != nil {
		return err
	}
	if len(partitions) > 1 {
		t.counts.partitioned += queries
	}
	if t.kivi.via != viaEngine {
		t.counts.remote += queries
	}
	columns := seen.terms()
	for ; queries > 0 && t.ctx.Err() == nil; queries-- {
		// The queries have their own random source, so that they don't shift the table's history.
		t.ask(tx, newQuery(random{rand.New(rand.NewPCG(t.seed, t.Uint64()))}, seen, columns))
	}
	return t.ctx.Err()
}

func (t *trial) ask(tx *kivi.Txn, q *query) {
	sql, args := q.forKivi()
	reference, referenceArgs := q.forDuck()
	got, want := askKivi(tx, sql, args), t.duck.ask(t.ctx, reference, referenceArgs)
	t.counts.queries++
	err := q.compare(got, want)
	if err == nil && got.err == nil {
		err = t.notePlan(askKivi(tx, "EXPLAIN "+sql, args))
	}
	switch {
	case t.ctx.Err() != nil:
	case err != nil:
		t.counts.disagreements++
		fmt.Fprintf(t.report, "seed %d, %+v: %v\n  KiVi:   %s\n  DuckDB: %s\n  with %#v\n", t.seed, t.kivi.setup, err, sql, reference, args)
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
