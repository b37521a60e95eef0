// Package drive offers transactions to a database, and records their throughput and latency. Start at Recorder.Drive.
//
// Load is open-loop: transactions are due at a steady rate, whatever became of the earlier ones, and a latency counts from when the
// transaction was due. So a stall shows in every transaction that it delayed. Only a peak is measured closed-loop.
package drive

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/wait"
)

// retryTimeout is how long a transaction may be retried before it counts as failed.
const retryTimeout = 30 * time.Second

// A Client runs one transaction at a time.
type Client struct {
	Number int
	Random *rand.Rand
}

// Outcome describes a transaction that has ended.
type Outcome struct {
	// Kind, unless it is empty, has figures of its own.
	Kind string
	// Aborts counts the attempts that met a conflict.
	Aborts int
}

// A Transaction retries its own conflicts. An error means that it failed for good.
type Transaction func(context.Context, *Client) (Outcome, error)

// Load is what is offered.
type Load struct {
	Clients int
	// Rate is nil for a closed loop, in which each client goes as fast as it can.
	Rate *Rate
	Run  Transaction
	// Beside, if it is set, is offered too. It has its own clients and backlog, so neither load delays the other.
	Beside *Load
}

// Drive offers load for as long as script runs, starting in the named phase. It lets the open transactions end, so that the outcome of each
// is known.
func (r *Recorder) Drive(ctx context.Context, phase string, load Load, script func() error) (err error) {
	// This runs last, since the context may end while the open transactions finish.
	defer func() { err = cmp.Or(err, ctx.Err()) }()
	r.resume(phase)
	defer r.suspend()
	var workers sync.WaitGroup
	defer workers.Wait()
	for next := &load; next != nil; next = next.Beside {
		stop, err := r.offer(ctx, *next, &workers)
		if err != nil {
			return err
		}
		defer stop()
	}
	return script()
}

// offer starts the clients of one load, which begin no more transactions once it is stopped.
func (r *Recorder) offer(ctx context.Context, load Load, workers *sync.WaitGroup) (stop func(), _ error) {
	alarm, err := wait.NewAlarm()
	if err != nil {
		return nil, err
	}
	var stopped atomic.Bool
	due := make(chan time.Time)
	for number := range load.Clients {
		c := &Client{number, rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64()))}
		workers.Go(func() {
			// Even the shortest closed loop has something to measure.
			for again := load.Rate == nil; again; again = !stopped.Load() && ctx.Err() == nil {
				r.run(ctx, load.Run, c, time.Now())
			}
			for at := range due {
				r.run(ctx, load.Run, c, at)
			}
		})
	}
	workers.Go(func() {
		if load.Rate != nil {
			r.dispatch(load.Rate, alarm, due)
		}
		close(due)
	})
	return func() {
		stopped.Store(true)
		alarm.Close()
	}, nil
}

// dispatch hands out the times at which transactions are due, until the alarm is closed.
func (r *Recorder) dispatch(rate *Rate, alarm *wait.Alarm, due chan<- time.Time) {
	for next := time.Now(); ; {
		due <- next
		interval, _ := rate.at(next)
		if next = next.Add(interval); !alarm.Sleep(time.Until(next)) {
			r.recordUnserved(next, time.Now(), rate)
			return
		}
	}
}

func (r *Recorder) run(ctx context.Context, transaction Transaction, c *Client, due time.Time) {
	ctx, cancel := context.WithTimeout(ctx, retryTimeout)
	defer cancel()
	outcome, err := guarded(ctx, transaction, c)
	r.record(due, time.Now(), outcome, err)
}

func guarded(ctx context.Context, transaction Transaction, c *Client) (_ Outcome, err error) {
	defer errs.Recover(&err)
	return transaction(ctx, c)
}

// Measure offers a steady load for some time, as one phase, and returns the figures of that phase.
func (r *Recorder) Measure(ctx context.Context, phase string, load Load, d time.Duration) (Phase, error) {
	if err := r.Drive(ctx, phase, load, func() error { return wait.Sleep(ctx, d) }); err != nil {
		return Phase{}, err
	}
	result := r.Result()
	p := result.Phase(phase)
	if p.Transactions == 0 {
		return p, errors.New("no transaction succeeded: " + result.FirstFailure)
	}
	return p, nil
}

// Rehearse offers a load outside the timeline, to warm up or to find the peak, and returns its figures. The recorder keeps only its
// failures.
func (r *Recorder) Rehearse(ctx context.Context, load Load, d time.Duration) (Phase, error) {
	var apart Recorder
	p, err := apart.Measure(ctx, "rehearsal", load, d)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.failedInRehearsal += apart.Result().Failed()
	r.firstFailure = cmp.Or(r.firstFailure, apart.firstFailure)
	return p, err
}
