package fuzz

import (
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/fuzz/internal/model"
	"github.com/kivi-engine/kivi/fuzz/internal/script"
)

// txn is one transaction, in the engine and in the model.
type txn struct {
	began  *script.Step
	engine *kivi.Txn
	model  *model.Txn
	// commit and rollback end the engine's side.
	commit   func() error
	rollback func()
	// paused is the scans and queries that are half read.
	paused []*cursor
	// unretained says that the transaction reads a past snapshot that no retention setting protects.
	unretained bool
}

var errGivenUp = errors.New("the script gave the transaction up")

func (r *runner) begin(s *script.Step) (err error) {
	tx, snapshot := &txn{began: s}, r.model.Now()
	switch s.Verb {
	case script.Update:
		snapshot, err = nil, r.beginUpdate(tx)
	case script.AsOf:
		snapshot, err = r.marks[s.Mark].snapshot, r.beginAsOf(tx, r.marks[s.Mark].time)
	default:
		err = r.beginWith(tx, kivi.TxnOptions{ReadOnly: s.Verb == script.View, Strict: s.Strict})
	}
	if err == nil && tx.engine != nil {
		tx.model, r.txns[s.Txn] = r.model.Begin(snapshot), tx
	}
	return err
}

func (r *runner) beginWith(tx *txn, options kivi.TxnOptions) (err error) {
	if tx.engine, err = r.harness.DB.Begin(r.ctx, options); err == nil {
		tx.commit, tx.rollback = tx.engine.Commit, func() { _ = tx.engine.Rollback() }
	}
	return err
}

// beginUpdate suspends a call of Update inside its function, so that other steps can come between.
func (r *runner) beginUpdate(tx *txn) (err error) {
	db := r.harness.DB
	attempt, stop := iter.Pull(func(yield func(*kivi.Txn) bool) {
		err = db.Run(r.ctx, kivi.TxnOptions{Strict: tx.began.Strict}, func(engine *kivi.Txn) error {
			if !yield(engine) {
				return errGivenUp
			}
			return nil
		})
	})
	tx.rollback, tx.commit = stop, func() error {
		defer stop()
		if _, again := attempt(); again {
			return fmt.Errorf("%w, as Update ran its function again", kivi.ErrConflict)
		}
		return err
	}
	tx.engine, _ = attempt()
	return err
}

// beginAsOf leaves tx without an engine if the time is rightly refused.
func (r *runner) beginAsOf(tx *txn, when time.Time) error {
	// Without Retain, just the present can be asked for.
	const present = 100 * time.Millisecond
	tx.unretained = !r.config.Retain
	past := tx.unretained && time.Since(when) > present
	err := r.beginWith(tx, kivi.TxnOptions{AsOf: when})
	switch refused := errors.Is(err, kivi.ErrSnapshotTooOld); {
	case refused && tx.unretained && time.Since(when) > present:
		r.counters.add("asof refused", 1)
		return nil
	case err == nil && past:
		tx.rollback()
		return errors.New("it began, and the model has ErrSnapshotTooOld")
	default:
		return err
	}
}

// open returns the open transactions, in an order that repeats.
func (r *runner) open() []*txn {
	return slices.SortedFunc(maps.Values(r.txns), func(a, b *txn) int { return a.began.Line - b.began.Line })
}

// restate returns a step for the schemas that the transaction sees, or nil.
func (tx *txn) restate(s *script.Step, m *model.Model) *script.Step {
	seen := [...]*script.Table{s.Table, s.Other}
	for i, named := range seen {
		if named == nil {
			continue
		}
		if seen[i] = tx.model.Table(named.ID); seen[i] == nil || tx.unretained && seen[i] != m.Table(named.ID) {
			return nil
		}
	}
	return s.For(seen[0], seen[1])
}

// judge compares the outcome of a call with the model's verdict, and reports whether it is a legitimate conflict.
func (r *runner) judge(verdict model.Verdict, outcome error) (lost bool, err error) {
	switch lost = errors.Is(outcome, kivi.ErrConflict); {
	case lost && verdict == model.MustPass:
		return false, fmt.Errorf("the model has no conflict, and the engine says: %w", outcome)
	case verdict == model.MustConflict && outcome == nil:
		return false, errors.New("a conflict was missed: another transaction wrote or claimed the key first")
	case !lost:
		return false, outcome
	case verdict == model.MayConflict:
		r.counters.add("conflict, allowed", 1)
	default:
		r.counters.add("conflict, required", 1)
	}
	return true, nil
}

// startOver does what a program does after a conflict, once it has checked that the loser can't commit.
func (r *runner) startOver(tx *txn) error {
	if err := r.resume(tx); err != nil {
		return err
	}
	tx.model.Rollback()
	if err := expect(tx.commit(), kivi.ErrConflict); err != nil {
		return fmt.Errorf("committing %s, which has lost: %w", tx.began.Txn, err)
	}
	return r.begin(tx.began)
}

func (r *runner) commit(tx *txn) error {
	if err := r.resume(tx); err != nil {
		return err
	}
	delete(r.txns, tx.began.Txn)
	lost, err := r.judge(tx.model.CommitVerdict(), r.inTurn(tx.commit))
	if lost || err != nil {
		tx.model.Rollback()
		return err
	}
	if r.counters.add("add beside another", tx.model.Commit()); tx.model.Large() {
		r.counters.add("commit, large", 1)
	}
	if tx.began.Strict {
		unwritten := func(t *script.Table) bool { return !tx.model.Wrote(t.ID) }
		if err := r.seenEverywhere(slices.DeleteFunc(r.model.Tables(), unwritten)); err != nil {
			return err
		}
	}
	return r.publish()
}

// seenEverywhere checks that every node sees a strict commit. It takes all the snapshots before it reads, so that no node gains time.
func (r *runner) seenEverywhere(tables []*script.Table) error {
	if len(tables) == 0 {
		return nil
	}
	var views []*kivi.Txn
	for _, db := range r.harness.Handles() {
		view, err := db.Begin(r.ctx, kivi.TxnOptions{ReadOnly: true})
		if err != nil {
			return err
		}
		defer func() { _ = view.Rollback() }()
		views = append(views, view)
	}
	for i, view := range views {
		if err := r.auditRows(view, tables...); err != nil {
			return fmt.Errorf("through handle %d, after a strict commit: %w", i, err)
		}
	}
	r.counters.add("commit, strict", 1)
	return nil
}

// publish waits for a commit to be applied if an open Update has yet to take its snapshot. The engine need not show the commit to that
// Update, but a run is repeatable only if it always does.
func (r *runner) publish() error {
	if r.model.SnapshotPending() {
		return r.awaitApplied()
	}
	return nil
}

func (r *runner) rollback(tx *txn) error {
	err := r.resume(tx)
	r.abandon(tx)
	return err
}

func (r *runner) abandon(tx *txn) {
	tx.rollback()
	tx.model.Rollback()
	delete(r.txns, tx.began.Txn)
}

func (r *runner) abandonTxns() {
	for _, tx := range r.open() {
		r.abandon(tx)
	}
}

// expect returns an error unless outcome matches class, or one of the errors that class joins. A nil class expects success.
func expect(outcome, class error) error {
	classes := []error{class}
	for _, part := range []error{kivi.ErrDuplicateKey, kivi.ErrTooLarge} {
		if errors.Is(class, part) {
			classes = append(classes, part)
		}
	}
	switch {
	case class == nil:
		return outcome
	case slices.ContainsFunc(classes, func(class error) bool { return errors.Is(outcome, class) }):
		return nil
	case outcome == nil:
		return fmt.Errorf("it passed, and the model has the error %q", class.Error())
	default:
		return fmt.Errorf("the model has the error %q, and the engine says: %w", class.Error(), outcome)
	}
}
