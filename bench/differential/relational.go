package main

import (
	"errors"
	"slices"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/bench/differential/sqlgen"
	"github.com/kivi-engine/kivi/internal/base/value"
)

const writesPerRound = 8

// relational is a trial of several small tables, with the statements of package sqlgen. Only those statements change the tables.
type relational struct {
	*trial
	tables []*table
	// writes wait for their last run.
	writes reruns
}

// newSmallTable returns a table with few and common values, so that joins find partners.
func newSmallTable(d random, name string, rows int) *table {
	t := &table{name: name, target: rows, small: true}
	t.key = pick(d, nil, []int{0}, []int{0}, []int{0, 1})
	for i, kind := range []value.Kind{
		value.Int64, value.Int64, value.Int64, value.String, value.Decimal, value.Float64, value.Bool, value.Date, value.Timestamp,
	} {
		c := column{
			name: "kijsnfbdt"[i : i+1], Type: sqlgen.Value(kind, 0).Type, small: true,
			spread: pick(d, 2, 4, 4, 8, 20), nullPercent: pick(d, 0, 0, 0, 0, 0, 10, 10, 10, 10, 25, 25, 25, 50, 50, 100),
		}
		if slices.Contains(t.key, i) {
			c.spread, c.nullPercent = (3+2*rows)/(len(t.key)*len(t.key))+2, 0
		}
		t.columns = append(t.columns, c)
	}
	return t
}

func (r *relational) createTables() error {
	for i, rows := range []int{pick(r.random, 0, 1, 2, 3), pick(r.random, 4, 6), pick(r.random, 6, 9, 12), pick(r.random, 12, 20, 20, 60, 300, 2500)} {
		r.tables = append(r.tables, newSmallTable(r.random, "pquv"[i:i+1], rows))
	}
	err := r.start(r.tables[len(r.tables)-1].target)
	for i := 0; i < len(r.tables) && err == nil; i++ {
		r.table = r.tables[i]
		err = r.create()
	}
	return err
}

func (r *relational) run(statements int) error {
	err := r.createTables()
	for ; statements > 0 && err == nil; statements -= queriesPerRound {
		for i := 0; i < len(r.tables) && err == nil; i++ {
			r.table = r.tables[i]
			err = errors.Join(r.rearrange(), r.duck.load(r.table))
		}
		if err == nil {
			err = r.round(min(statements, queriesPerRound))
		}
	}
	return err
}

// round tries some writes and undoes them. It then keeps one, and asks queries in the same transaction or in the next.
func (r *relational) round(statements int) (err error) {
	r.writes.run(nil)
	var kept *outcome
	for i := 0; i < writesPerRound && statements > 0; i, statements = i+1, statements-1 {
		r.counts.writes++
		if o := r.judgeNew(sqlgen.Write, nil, &r.writes); o.agreed() && o.got.err == nil {
			// A table keeps about its size.
			if rows, target := len(o.want.table), r.named(o.Target).target; target/2 <= rows && rows <= 2*target+2 {
				kept = o
			}
		}
	}
	if r.kivi.via != viaEngine {
		r.counts.remote += statements
	}
	inside := kept != nil && r.percent(50)
	if kept != nil {
		t := r.named(kept.Target)
		if err = errors.Join(t.setRows(kept.want.table), r.duck.load(t)); err == nil && !inside {
			err = r.kivi.db.Update(r.ctx, func(tx *kivi.Txn) error { return runInKivi(tx, kept.Statement, "").err })
		}
	}
	if err != nil {
		return err
	}
	tx, err := r.kivi.db.Begin(r.ctx, kivi.TxnOptions{ReadOnly: !inside})
	if err != nil {
		return err
	}
	if inside {
		r.counts.ownWrites += statements
		err = runInKivi(tx, kept.Statement, "").err
	}
	if err == nil {
		r.queries.run(tx)
	}
	for ; statements > 0 && err == nil; statements-- {
		r.counts.relational++
		r.judgeNew(sqlgen.Query, tx, &r.queries)
		err = r.ctx.Err()
	}
	return errors.Join(err, tx.Commit())
}

func (r *relational) named(name string) *table {
	return r.tables[slices.IndexFunc(r.tables, func(t *table) bool { return t.name == name })]
}

func (r *relational) described() (tables []sqlgen.Table) {
	for _, t := range r.tables {
		described := sqlgen.Table{Name: t.name, Key: t.names(t.key), Rows: len(t.rows)}
		for _, c := range t.columns {
			described.Columns = append(described.Columns, sqlgen.Column{Name: c.name, Kind: c.Kind})
		}
		tables = append(tables, described)
	}
	return tables
}

// setRows replaces the rows by those of an answer.
func (t *table) setRows(rows [][]any) error {
	t.rows = nil
	for _, cells := range rows {
		r := make(row, len(cells))
		for i, cell := range cells {
			var err error
			if r[i], err = value.From(t.columns[i].Type, cell); err != nil {
				return err
			}
		}
		t.rows = append(t.rows, r)
	}
	return nil
}
