//go:build unix

package chaos

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/txn/history"
)

// load is the work of one round. It has new clients, so that each node has one when the fault strikes.
type load struct {
	*run
	kind string
	dbs  [nodeCount]*kivi.DB
	// going ends when no more transactions should begin.
	going   context.Context
	halt    context.CancelFunc
	workers sync.WaitGroup

	pulses [nodeCount]pulses
	// bounds has the first key of each partition of each table, as last listed.
	bounds sync.Map
	// reshaping names the split, merge or move under way, and reshapes hears when one begins.
	reshaping atomic.Pointer[string]
	reshapes  chan struct{}
	unknown   atomic.Int64
}

// worker is one goroutine of the load.
type worker struct {
	*load
	home party
	db   *kivi.DB
	dice *rand.Rand
}

func (r *run) startLoad(ctx context.Context, kind string, dice *rand.Rand) (_ *load, err error) {
	l := &load{run: r, kind: kind, reshapes: make(chan struct{})}
	l.going, l.halt = context.WithCancel(ctx)
	for _, home := range allNodes {
		if l.dbs[home], err = r.dial(ctx, home); err != nil {
			return l, err
		}
	}
	for _, table := range tables {
		if err := eventually(ctx, "the partitions", func(ctx context.Context) error {
			_, err := l.list(ctx, l.dbs[0], table)
			return err
		}); err != nil {
			return l, err
		}
	}
	// The pauses keep the load at what two cores carry with room to spare.
	start := func(name string, home party, pause time.Duration, step func(*worker, context.Context) error) {
		l.employ(ctx, name, &worker{home: home, db: l.dbs[home]}, dice, pause*time.Duration(r.slowdown), step)
	}
	for _, home := range allNodes {
		start("pulse", home, 80*time.Millisecond, (*worker).pulse)
		start("transfer", home, 40*time.Millisecond, (*worker).transfer)
		start("session", home, 40*time.Millisecond, (*worker).session)
		start("audit", home, 400*time.Millisecond, (*worker).audit)
	}
	start("large transaction", party(dice.IntN(nodeCount)), 600*time.Millisecond, (*worker).replaceBlock)
	start("strict transaction", party(dice.IntN(nodeCount)), 100*time.Millisecond, (*worker).raiseMark)
	start("reshape", party(dice.IntN(nodeCount)), 100*time.Millisecond, (*worker).reshape)
	return l, nil
}

// employ has a worker repeat a step until the load is finished.
func (l *load) employ(ctx context.Context, name string, w *worker, dice *rand.Rand, pause time.Duration, step func(*worker, context.Context) error) {
	w.load, w.dice = l, rand.New(rand.NewPCG(dice.Uint64(), 0))
	l.workers.Go(func() { w.repeat(ctx, name, pause, step) })
}

// finish lets the transactions under way end, so that only faults leave a commit in doubt.
func (l *load) finish() {
	l.halt()
	l.workers.Wait()
	for _, db := range l.dbs {
		if db != nil {
			_ = db.Close()
		}
	}
}

func (w *worker) repeat(ctx context.Context, name string, pause time.Duration, step func(*worker, context.Context) error) {
	for sleep(w.going, between(w.dice, 0, 2*pause)) {
		bounded, cancel := context.WithTimeout(ctx, patience)
		err := step(w, bounded)
		if cancel(); ctx.Err() == nil {
			w.judge(name, err)
		}
	}
}

// judge holds an error against what is promised: in a failover, a call waits or fails with ErrConflict.
func (w *worker) judge(name string, err error) {
	switch {
	case err == nil:
	case errors.Is(err, errWrong), errors.Is(err, kivi.ErrCorrupt), errors.Is(err, kivi.ErrNotFound), errors.Is(err, kivi.ErrDuplicateKey):
		w.fail(fmt.Errorf("a %s of client %d: %w", name, w.home+1, err))
	case errors.Is(err, kivi.ErrCommitUnknown):
		w.unknown.Add(1)
		w.note("a %s of client %d: %v", name, w.home+1, err)
	case errors.Is(err, kivi.ErrConflict), errors.Is(err, errGivenUp):
	case w.kind == killAll && errors.Is(err, kivi.ErrUnavailable), w.kind == fullDisk && isOutOfSpace(err):
	default:
		w.complain("a %s of client %d failed: %v", name, w.home+1, err)
	}
}

var errGivenUp = errors.New("given up on purpose")

// attempt runs body in one transaction, which claims its keys either at once or at its commit.
func (w *worker) attempt(ctx context.Context, options kivi.TxnOptions, body func(*kivi.Txn) error) error {
	if w.dice.IntN(2) == 0 {
		return once(ctx, w.db, options, body)
	}
	tx, err := w.db.Begin(ctx, options)
	if err != nil {
		return err
	}
	if err := body(tx); err != nil {
		return errors.Join(err, tx.Rollback())
	}
	return tx.Commit()
}

// once is Run without a second try, so that each attempt has an outcome of its own.
func once(ctx context.Context, db *kivi.DB, options kivi.TxnOptions, body func(*kivi.Txn) error) (outcome error) {
	ran := false
	err := db.Run(ctx, options, func(tx *kivi.Txn) error {
		if outcome = body(tx); outcome == nil {
			outcome = tx.Commit()
		}
		if ran = true; outcome != nil {
			return errGivenUp
		}
		return nil
	})
	if !ran {
		return err
	}
	return outcome
}

func outcomeOf(err error) history.Outcome {
	switch {
	case err == nil:
		return history.Committed
	case errors.Is(err, kivi.ErrCommitUnknown):
		return history.Unknown
	default:
		return history.Aborted
	}
}
