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
	// restated says that DuckDB agrees only when it is asked in other words.
	restated bool
}

func (o *outcome) agreed() bool { return o.difference == nil && !o.unsettled }

// judgeNew draws a statement and judges it, more than once if it is reusable. It returns the first outcome.
func (r *relational) judgeNew(draw func(sqlgen.Seed, []sqlgen.Table, []sqlgen.Part) sqlgen.Statement, tx *kivi.Txn, later *reruns) *outcome {
	seed, args := sqlgen.Seed{Text: r.Uint64(), Reusable: r.percent(reusablePercent)}, newRandom(r.Uint64())
	tables, rules := r.described(), rulesOff(r.counts.queries)
	judge := func(tx *kivi.Txn) *outcome {
		seed.Args = args.Uint64()
		return r.judge(func(without []sqlgen.Part) *outcome { return r.try(draw(seed, tables, without), tx, rules) })
	}
	first := judge(tx)
	if seed.Reusable {
		later.add(tx, func(tx *kivi.Txn) {
			if r.counts.reruns++; judge(tx).Text == first.Text {
				r.counts.sameText++
			}
		})
	}
	r.statementDone()
	return first
}

// judge tries a statement and counts its outcome. It reports a disagreement with as few of the statement's parts as still show one.
func (r *relational) judge(try func(without []sqlgen.Part) *outcome) *outcome {
	o := try(nil)
	if o.restated {
		r.counts.restated++
	}
	switch {
	case r.ctx.Err() != nil:
	case o.difference != nil:
		r.disagreement(r.describe(reduce(o, try)))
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
	check := func(o *outcome) *outcome {
		o.difference = r.withAndWithout(rules, func(comment string) error {
			o.got = r.runUndone(s, tx, comment)
			return o.compare()
		})
		return o
	}
	first := &outcome{Statement: s, want: r.runInDuck(s.Inlined, s.Target, false)}
	if first.want.err != nil && !isDuplicate(first.want.err) {
		// KiVi must still take the statement, and agree with itself.
		first.want, first.unsettled = r.runUndone(s, tx, ""), true
	}
	if check(first).difference == nil || first.unsettled {
		return first
	}
	// A second answer of DuckDB must also match the run of KiVi that differed, since a stale plan may be wrong only once.
	settles := func(second *outcome) bool {
		second.got = first.got
		return second.compare() == nil && check(second).difference == nil
	}
	if s.Restated != s.Inlined {
		if second := (&outcome{Statement: s, want: r.runInDuck(s.Restated, s.Target, false), restated: true}); settles(second) {
			return second
		}
	}
	if second := (&outcome{Statement: s, want: r.runInDuck(s.Inlined, s.Target, true), unsettled: true}); settles(second) {
		return second
	}
	return first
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

func runInKivi(tx *kivi.Txn, s sqlgen.Statement, comment string) answer {
	if s.Columns > 0 {
		return askKivi(tx, comment+s.Text, s.Args)
	}
	count, err := tx.Exec(comment+s.Text, s.Args...)
	return answer{columns: []kivi.Column{{Type: kivi.Int64}}, rows: [][]any{{count}}, err: err}
}

func (r *relational) runUndone(s sqlgen.Statement, tx *kivi.Txn, comment string) effect {
	if s.Target == "" {
		return effect{answer: runInKivi(tx, s, comment)}
	}
	tx, err := r.kivi.db.Begin(r.ctx, kivi.TxnOptions{})
	if err != nil {
		return effect{answer: answer{err: err}}
	}
	e := effect{answer: runInKivi(tx, s, comment)}
	after := askKivi(tx, "SELECT * FROM "+s.Target, nil)
	if e.table, err = after.rows, errors.Join(after.err, tx.Rollback()); err != nil {
		e.err = err
	}
	return e
}

// runInDuck runs a query, or a write to target, which it undoes afterwards.
func (r *relational) runInDuck(sql, target string, optimized bool) (e effect) {
	ask := func(sql string) answer { return r.duck.ask(sql, nil) }
	if optimized {
		ask("SET enable_optimizer = true")
		defer ask("SET enable_optimizer = false")
	}
	if target != "" {
		ask("BEGIN")
	}
	if e.answer = ask(sql); target != "" {
		e.table = ask("SELECT * FROM " + target).rows
		if ask("ROLLBACK"); e.err != nil {
			e.table = ask("SELECT * FROM " + target).rows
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

// describe returns the report of a disagreement, with statements that make its tables if those are small.
func (r *relational) describe(o *outcome) string {
	const shownRows = 20
	var report strings.Builder
	fmt.Fprintln(&report, o.difference)
	for _, t := range r.tables {
		switch {
		case t.name != o.Target && !strings.Contains(o.Text, t.name+" AS "):
		case len(t.rows) > shownRows:
			fmt.Fprintf(&report, "  -- %s has %d rows\n", t.name, len(t.rows))
		default:
			fmt.Fprintf(&report, "  %s;%s\n", t.definition(), t.insertion())
		}
	}
	if fmt.Fprintf(&report, "  %s;\n", o.Inlined); len(o.Args) > 0 {
		fmt.Fprintf(&report, "  -- KiVi: %s\n  -- with %#v\n", o.Text, o.Args)
	}
	return report.String()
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
