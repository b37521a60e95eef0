package main

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/bench/differential/sqlgen"
)

// effect is what a statement returns, and the rows of the table that it writes. A write without RETURNING returns its count.
type effect struct {
	answer
	table [][]any
}

// outcome is what both engines made of a statement.
type outcome struct {
	sqlgen.Statement
	got, want effect
	// difference is nil if they agree.
	difference error
	// unsettled says that DuckDB is no reference: it fails on the statement, or its optimizer changes its answer to KiVi's.
	unsettled bool
}

func (o *outcome) agreed() bool { return o.difference == nil && !o.unsettled }

// judge draws a statement and counts its outcome. It reports a disagreement with as few of the statement's parts as still show one.
func (r *relational) judge(draw func(uint64, []sqlgen.Table, []sqlgen.Part) sqlgen.Statement, tx *kivi.Txn) *outcome {
	seed, tables, rules := r.Uint64(), r.described(), rulesOff(r.counts.queries)
	o := r.try(draw(seed, tables, nil), tx, rules)
	switch r.counts.queries++; {
	case r.ctx.Err() != nil:
	case o.difference != nil:
		r.counts.disagreements++
		r.describe(reduce(o, func(without []sqlgen.Part) *outcome { return r.try(draw(seed, tables, without), tx, rules) }))
	case o.unsettled:
		r.counts.unsettled++
	case o.got.err != nil:
		r.counts.failed++
	case len(o.got.rows) == 0:
		r.counts.empty++
	default:
		r.counts.withRows++
	}
	return o
}

// reduce leaves out one part after another, for as long as the engines still differ.
func reduce(o *outcome, try func(without []sqlgen.Part) *outcome) *outcome {
	var without []sqlgen.Part
	for before := -1; before < len(without); {
		before = len(without)
		for i := 0; i < len(o.Parts); i++ {
			fewer := append(slices.Clip(without), o.Parts[i])
			if smaller := try(fewer); smaller.difference != nil && (smaller.got.err == nil) == (o.got.err == nil) {
				o, without, i = smaller, fewer, i-1
			}
		}
	}
	return o
}

// try runs a query in tx, or a write in transactions that it rolls back.
func (r *relational) try(s sqlgen.Statement, tx *kivi.Txn, rules []string) *outcome {
	o := &outcome{Statement: s, want: r.runInDuck(s, false)}
	if o.want.err != nil && !isDuplicate(o.want.err) {
		// KiVi must still take the statement, and agree with itself.
		o.want, o.unsettled = r.runUndone(s, tx), true
	}
	check := func() error {
		o.got = r.runUndone(s, tx)
		return o.compare()
	}
	if o.difference = r.withAndWithout(rules, check); o.difference != nil && !o.unsettled {
		second := &outcome{Statement: s, want: r.runInDuck(s, true), unsettled: true}
		if r.withAndWithout(rules, func() error { second.got = r.runUndone(s, tx); return second.compare() }) == nil {
			return second
		}
	}
	return o
}

func isDuplicate(err error) bool {
	return errors.Is(err, kivi.ErrDuplicateKey) || strings.Contains(err.Error(), "Constraint Error")
}

func (o *outcome) compare() error {
	if o.got.err == nil || o.want.err == nil || !isDuplicate(o.got.err) || !isDuplicate(o.want.err) {
		result := query{items: make([]term, max(o.Columns, 1)), ordered: o.Ordered, limit: math.MaxInt}
		if o.got.err != nil && o.want.err != nil {
			return o.got.err
		}
		if err := result.compare(o.got.answer, o.want.answer); err != nil {
			return err
		}
	}
	if len(o.got.table) != len(o.want.table) {
		return fmt.Errorf("the table has %d rows afterwards, want %d", len(o.got.table), len(o.want.table))
	}
	if len(o.got.table) > 0 {
		whole := query{items: make([]term, len(o.got.table[0])), limit: math.MaxInt}
		if err := whole.compareRows(o.got.table, o.want.table); err != nil {
			return fmt.Errorf("in the table afterwards, %w", err)
		}
	}
	return nil
}

func runInKivi(tx *kivi.Txn, s sqlgen.Statement) answer {
	if s.Columns > 0 {
		return askKivi(tx, s.Text, goValues(s.Args))
	}
	count, err := tx.Exec(s.Text, goValues(s.Args)...)
	return answer{columns: []kivi.Column{{Type: kivi.Int64}}, rows: [][]any{{count}}, err: err}
}

func (r *relational) runUndone(s sqlgen.Statement, tx *kivi.Txn) effect {
	if s.Target == "" {
		return effect{answer: runInKivi(tx, s)}
	}
	tx, err := r.kivi.db.Begin(r.ctx, kivi.TxnOptions{})
	if err != nil {
		return effect{answer: answer{err: err}}
	}
	e := effect{answer: runInKivi(tx, s)}
	after := askKivi(tx, "SELECT * FROM "+s.Target, nil)
	if e.table, err = after.rows, errors.Join(after.err, tx.Rollback()); err != nil {
		e.err = err
	}
	return e
}

// runInDuck undoes a write afterwards.
func (r *relational) runInDuck(s sqlgen.Statement, optimized bool) (e effect) {
	ask := func(sql string) answer { return r.duck.ask(sql, nil) }
	if optimized {
		ask("SET enable_optimizer = true")
		defer ask("SET enable_optimizer = false")
	}
	if s.Target != "" {
		ask("BEGIN")
	}
	if e.answer = r.duck.ask(s.Text, s.Args); s.Target != "" {
		e.table = ask("SELECT * FROM " + s.Target).rows
		if ask("ROLLBACK"); e.err != nil {
			e.table = ask("SELECT * FROM " + s.Target).rows
		}
	}
	if e.err != nil && ask("SELECT 1").err != nil {
		// DuckDB has crashed, or refuses all further work after an internal error.
		if err := r.duck.restart(r.ctx, r.tables); err != nil {
			r.stop(err)
		}
	}
	return e
}

// describe reports a disagreement, with statements that make its tables if those are small.
func (r *relational) describe(o *outcome) {
	const shownRows = 20
	fmt.Fprintf(r.report, "seed %d, %+v: %v\n", r.seed, r.kivi.setup, o.difference)
	for _, t := range r.tables {
		switch {
		case t.name != o.Target && !strings.Contains(o.Text, t.name+" AS "):
		case len(t.rows) > shownRows:
			fmt.Fprintf(r.report, "  -- %s has %d rows\n", t.name, len(t.rows))
		default:
			fmt.Fprintf(r.report, "  %s;%s\n", t.definition(), t.insertion())
		}
	}
	fmt.Fprintf(r.report, "  %s; -- with %v\n", o.Text, o.Args)
}

// insertion returns a statement that adds the rows of a small table.
func (t *table) insertion() string {
	var rows []string
	for _, r := range t.rows {
		var cells []string
		for i, v := range r {
			cells = append(cells, sqlgen.Literal(t.columns[i].Kind, v))
		}
		rows = append(rows, "("+strings.Join(cells, ", ")+")")
	}
	if rows == nil {
		return ""
	}
	return " INSERT INTO " + t.name + " VALUES " + strings.Join(rows, ", ") + ";"
}
