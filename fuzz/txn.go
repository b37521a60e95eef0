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
	// unretained says that it reads a past that nothing promises to keep.
	unretained bool
}

var errGivenUp = errors.New("the script gave the transaction up")

func (p *player) begin(s *script.Step) (err error) {
	tx, snapshot := &txn{began: s}, p.model.Now()
	switch s.Verb {
	case script.Update:
		snapshot, err = nil, p.beginUpdate(tx)
	case script.AsOf:
		snapshot, err = p.marks[s.Mark].snapshot, p.beginAsOf(tx, p.marks[s.Mark].time)
	default:
		err = p.beginWith(tx, kivi.TxnOptions{ReadOnly: s.Verb == script.View, Strict: s.Strict})
	}
	if err == nil && tx.engine != nil {
		tx.model, p.txns[s.Txn] = p.model.Begin(snapshot), tx
	}
	return err
}

func (p *player) beginWith(tx *txn, options kivi.TxnOptions) (err error) {
	if tx.engine, err = p.rig.DB.Begin(p.ctx, options); err == nil {
		tx.commit, tx.rollback = tx.engine.Commit, func() { _ = tx.engine.Rollback() }
	}
	return err
}

// beginUpdate suspends a call of Update inside its function, so that other steps can come between.
func (p *player) beginUpdate(tx *txn) (err error) {
	db := p.rig.DB
	attempt, stop := iter.Pull(func(yield func(*kivi.Txn) bool) {
		err = db.Run(p.ctx, kivi.TxnOptions{Strict: tx.began.Strict}, func(engine *kivi.Txn) error {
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
func (p *player) beginAsOf(tx *txn, when time.Time) error {
	// Without Retain, just the present can be asked for.
	const present = 100 * time.Millisecond
	tx.unretained = !p.config.Retain
	past := tx.unretained && time.Since(when) > present
	err := p.beginWith(tx, kivi.TxnOptions{AsOf: when})
	switch refused := errors.Is(err, kivi.ErrSnapshotTooOld); {
	case refused && tx.unretained && time.Since(when) > present:
		p.tally.add("asof refused", 1)
		return nil
	case err == nil && past:
		tx.rollback()
		return errors.New("it began, and the model has ErrSnapshotTooOld")
	default:
		return err
	}
}

// open returns the open transactions, in an order that repeats.
func (p *player) open() []*txn {
	return slices.SortedFunc(maps.Values(p.txns), func(a, b *txn) int { return a.began.Line - b.began.Line })
}

// restate returns a step for the schema that the transaction sees, or nil.
func (tx *txn) restate(s *script.Step, m *model.Model) *script.Step {
	t := tx.model.Table(s.Table.ID)
	if t == nil || tx.unretained && t != m.Table(t.ID) {
		return nil
	}
	return s.For(t)
}

// judge holds the outcome of a call against the model's verdict, and reports whether it is a fair conflict.
func (p *player) judge(verdict model.Verdict, outcome error) (lost bool, err error) {
	switch lost = errors.Is(outcome, kivi.ErrConflict); {
	case lost && verdict == model.MustPass:
		return false, fmt.Errorf("the model has no conflict, and the engine says: %w", outcome)
	case verdict == model.MustConflict && outcome == nil:
		return false, errors.New("a conflict was missed: another transaction wrote or claimed the key first")
	case !lost:
		return false, outcome
	case verdict == model.MayConflict:
		p.tally.add("conflict, allowed", 1)
	default:
		p.tally.add("conflict, required", 1)
	}
	return true, nil
}

// startOver does what a program does after a conflict, once it has checked that the loser can't commit.
func (p *player) startOver(tx *txn) error {
	if err := p.resume(tx); err != nil {
		return err
	}
	tx.model.Rollback()
	if err := expect(tx.commit(), kivi.ErrConflict); err != nil {
		return fmt.Errorf("committing %s, which has lost: %w", tx.began.Txn, err)
	}
	return p.begin(tx.began)
}

func (p *player) commit(tx *txn) error {
	if err := p.resume(tx); err != nil {
		return err
	}
	delete(p.txns, tx.began.Txn)
	lost, err := p.judge(tx.model.CommitVerdict(), p.inTurn(tx.commit))
	if lost || err != nil {
		tx.model.Rollback()
		return err
	}
	if tx.model.Commit(); tx.model.Large() {
		p.tally.add("commit, large", 1)
	}
	if tx.began.Strict {
		unwritten := func(t *script.Table) bool { return !tx.model.Wrote(t.ID) }
		if err := p.seenEverywhere(slices.DeleteFunc(p.model.Tables(), unwritten)); err != nil {
			return err
		}
	}
	return p.publish()
}

// seenEverywhere follows a strict commit to some tables. It takes all the snapshots before it reads any, so that no node gains time.
func (p *player) seenEverywhere(tables []*script.Table) error {
	if len(tables) == 0 {
		return nil
	}
	var views []*kivi.Txn
	for _, db := range p.rig.Handles() {
		view, err := db.Begin(p.ctx, kivi.TxnOptions{ReadOnly: true})
		if err != nil {
			return err
		}
		defer func() { _ = view.Rollback() }()
		views = append(views, view)
	}
	for i, view := range views {
		if err := p.auditRows(view, tables...); err != nil {
			return fmt.Errorf("through handle %d, after a strict commit: %w", i, err)
		}
	}
	p.tally.add("commit, strict", 1)
	return nil
}

// publish follows a commit. An Update that began earlier need not wait for that, and must see it all the same for the run to repeat.
func (p *player) publish() error {
	if p.model.Undecided() {
		return p.settle()
	}
	return nil
}

func (p *player) rollback(tx *txn) error {
	err := p.resume(tx)
	p.abandon(tx)
	return err
}

func (p *player) abandon(tx *txn) {
	tx.rollback()
	tx.model.Rollback()
	delete(p.txns, tx.began.Txn)
}

func (p *player) abandonTxns() {
	for _, tx := range p.open() {
		p.abandon(tx)
	}
}

// expect returns an error unless outcome is of a class, or of one of some that are joined. Nil expects no error.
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
