// Package fuzz looks for wrong answers in KiVi:
//
//	report, err := fuzz.Run(ctx, fuzz.Options{Seed: 1, Ops: 10_000})
//
// A seed gives a script: a configuration, some tables, and transactions that interleave with schema changes, loads, flushes, splits, moves
// and crashes. The script is played on the engine and on a small model, and every read and every conflict must agree. One that fails is
// shrunk to a few lines, which can be played again.
//
// In the concurrent mode many goroutines run transactions at once, and the
// history of what they saw is checked for what their isolation levels forbid.
//
// The stores live in memory, and nodes listen on the loopback address only. Some seeds switch the whole process to the pure Go kernels
// while they run. See docs/fuzzing.md.
package fuzz

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/kivi-engine/kivi"
)

const (
	defaultOps = 4000
	// mostOps keeps a script, which is held in memory, to some gigabytes.
	mostOps = 2_000_000
)

// Options says what to run. The zero value plays the script of seed 0.
type Options struct {
	// Seed decides the configuration and the operations.
	Seed uint64
	// Ops is the operations of one run. The default is 4,000.
	Ops int
	// Duration, unless it is zero, goes on through the following seeds for that
	// long, on every core, and gives some of them a concurrent run too.
	Duration time.Duration
	// Concurrent makes concurrent runs only.
	Concurrent bool
	// Replay is the text of a script to play, in place of any seed's.
	Replay string

	// DB, if it is set, gets the concurrent runs, one at a time, and implies Concurrent.
	// Each creates a table with a new name, touches no other, and drops it.
	DB *kivi.DB
	// Nodes is the addresses of nodes of DB, among which that table's partitions are moved.
	Nodes []string
}

func (o Options) validate() error {
	switch {
	case o.Ops < 0 || o.Ops > mostOps:
		return fmt.Errorf("a run has from 1 to %d operations, not %d; give a duration for more", mostOps, o.Ops)
	case o.Duration < 0:
		return fmt.Errorf("the duration is negative: %v", o.Duration)
	case o.Replay != "" && (o.Concurrent || o.DB != nil || o.Duration != 0):
		return errors.New("a script is replayed once, on a store of its own; give no duration, database or concurrent mode")
	case o.Nodes != nil && o.DB == nil:
		return errors.New("nodes were given without their database")
	default:
		return nil
	}
}

// Run fuzzes until it is done, finds something or ctx ends. The error is a
// [*Finding] in the second case. The report counts what was done in any case.
func Run(ctx context.Context, options Options) (Report, error) {
	if err := options.validate(); err != nil {
		return Report{}, err
	}
	options.Ops, options.Concurrent = cmp.Or(options.Ops, defaultOps), options.Concurrent || options.DB != nil
	c, start := &campaign{Options: options}, time.Now()
	var err error
	if options.Replay != "" {
		err = c.replay(ctx)
	} else {
		err = c.explore(ctx)
	}
	report := c.counters.report()
	report.Seed, report.Elapsed = options.Seed, time.Since(start)
	report.Finding, _ = errors.AsType[*Finding](err)
	return report, cmp.Or(err, ctx.Err())
}
