package fuzz

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/fuzz/internal/model"
	"github.com/kivi-engine/kivi/fuzz/internal/script"
	"github.com/kivi-engine/kivi/internal/base/value"
)

func (r *runner) get(tx *txn, s *script.Step) error {
	call, verdict := tx.engine.Get, model.MustPass
	if s.Verb == script.Lock {
		call, verdict = tx.engine.GetForUpdate, tx.model.LockVerdict(s.Table, s.Key)
	} else if s.Index != "" {
		call = func(table string, values ...any) (kivi.Row, error) { return tx.engine.GetBy(table, s.Index, values...) }
	}
	found, outcome := call(s.Table.Name, s.Key.Go()...)
	if tx.historyGone(outcome) {
		return nil
	}
	var got []script.Row
	if outcome == nil {
		row, err := typed(found, s.Table.Schema(r.started).Columns, nil)
		got, outcome = append(got, row), err
	} else if errors.Is(outcome, kivi.ErrNotFound) {
		outcome = nil
	}
	if lost, err := r.judge(verdict, outcome); lost {
		return r.startOver(tx)
	} else if err != nil {
		return err
	}
	if s.Verb == script.Lock {
		tx.model.Lock(s.Table, s.Key)
	}
	var want model.Answer
	var row script.Row
	if s.Index == "" {
		row = tx.model.Get(s.Table, s.Key)
	} else if row = tx.model.GetBy(s.Table, s.Index, s.Key); row != nil {
		r.counters.add("row got by an index", 1)
	}
	if row != nil {
		want.Rows = append(want.Rows, row)
	}
	r.counters.add(rowsChecked, len(got))
	return want.Check(got)
}

// historyGone reports whether a read was rightly refused because its snapshot is no longer retained.
func (tx *txn) historyGone(err error) bool {
	return tx.unretained && errors.Is(err, kivi.ErrSnapshotTooOld)
}

// typed converts a row of the engine to a row of the model. query is nil unless the row is the result of one.
func typed(r kivi.Row, columns []kivi.Column, query *script.Select) (row script.Row, err error) {
	row = make(script.Row, len(columns))
	for i := 0; i < len(row) && err == nil; i++ {
		t := script.TypeOf(columns[i])
		if t.Kind == value.Decimal && query != nil && query.Items[i].Func == "sum" {
			t.Kind = value.WideDecimal
		}
		row[i], err = value.From(t, r.Value(i))
	}
	return row, err
}

// cursor is a result that is being read, with the model's answer at the time that it was opened.
type cursor struct {
	tx     *txn
	opened *script.Step
	rows   *kivi.Rows
	got    []script.Row
	want   model.Answer
}

func (r *runner) read(tx *txn, s *script.Step) (err error) {
	c := &cursor{tx: tx, opened: s}
	if keys := s.Range; s.Verb == script.Scan {
		c.want = tx.model.Scan(s.Table, s.Index, keys)
		c.rows, err = tx.engine.Scan(s.Table.Name, kivi.Range{
			Index: s.Index, From: keys.From.Go(), To: keys.To.Go(), Prefix: keys.Prefix.Go(), After: keys.After.Go(),
			Reverse: keys.Reverse, Limit: keys.Limit, SkipLocked: keys.SkipLocked,
		})
	} else {
		c.want = tx.model.Query(s)
		c.rows, err = tx.engine.Query(s.Select.SQL, s.Select.Args.Go()...)
	}
	if s.Other != nil {
		r.counters.add("query of two tables", 1)
	}
	if s.Index != "" {
		r.counters.add("scan by an index", 1)
	}
	switch {
	case err != nil:
		return r.refused(c, err)
	case s.Verb == script.Scan && !slices.Equal(c.rows.Columns(), s.Table.Schema(r.started).Columns):
		return fmt.Errorf("the columns are %v, and the model has %v", c.rows.Columns(), s.Table.Columns)
	case s.Pause == 0:
		return r.drain(c)
	default:
		tx.paused = append(tx.paused, c)
		r.counters.add("half-read result", 1)
		return c.fetch(s.Pause)
	}
}

func (c *cursor) fetch(most int) error {
	for columns := c.rows.Columns(); len(c.got) < most && c.rows.Next(); {
		row, err := typed(c.rows.Row(), columns, c.opened.Select)
		if err != nil {
			return err
		}
		c.got = append(c.got, row)
	}
	return nil
}

// drain reads the rest, and checks the whole.
func (r *runner) drain(c *cursor) error {
	if err := errors.Join(c.fetch(math.MaxInt), c.rows.Err(), c.rows.Close()); err != nil {
		return r.refused(c, err)
	}
	r.counters.add(rowsChecked, len(c.got))
	if s := c.opened; s.Range.SkipLocked {
		var skipped int
		c.want, skipped = c.tx.model.SkipLocked(s.Table, s.Index, s.Range, c.got)
		r.counters.add("row skipped", skipped)
	}
	if !c.want.Overflows {
		return c.want.Check(c.got)
	}
	if c.opened.Select.Limit >= 0 {
		// The group that overflows may be one that was cut off.
		return nil
	}
	return errors.New("a sum does not fit, and the query gave no error")
}

// refused accepts the errors that a read may rightly give.
func (r *runner) refused(c *cursor, err error) error {
	if c.tx.historyGone(err) {
		return nil
	}
	if c.want.Overflows && strings.Contains(err.Error(), "fit") {
		r.counters.add("overflow", 1)
		return nil
	}
	return err
}

// resume finishes the half-read results of a transaction.
func (r *runner) resume(tx *txn) error {
	paused := tx.paused
	tx.paused = nil
	for _, c := range paused {
		if err := r.drain(c); err != nil {
			return fmt.Errorf("the rest of line %d: %w", c.opened.Line, err)
		}
	}
	return nil
}
