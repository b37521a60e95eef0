package fuzz

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi/fuzz/internal/generator"
	"github.com/kivi-engine/kivi/fuzz/internal/script"
)

// A campaign with a duration gives every concurrentEvery-th seed a concurrent run as well.
const concurrentEvery = 2

// errSetup wraps a failure of the fuzzer's environment, which is not a finding.
var errSetup = errors.New("the fuzzer can't run")

// campaign is one call of Run.
type campaign struct {
	Options
	counters counters
}

func (c *campaign) replay(ctx context.Context) error {
	s, err := script.Parse(c.Replay)
	if err != nil {
		return fmt.Errorf("reading the script: %w", err)
	}
	err = c.play(ctx, c.Seed, s)
	if failed, ok := errors.AsType[*failedScript](err); ok {
		return &Finding{Seed: c.Seed, Problem: failed.Error(), Script: c.Replay}
	}
	return err
}

func (c *campaign) play(ctx context.Context, seed uint64, s *script.Script) error {
	c.counters.run("scripted")
	c.counters.configuration(s.Config)
	switch f := play(ctx, s, &c.counters); {
	case f == nil:
		return nil
	case errors.Is(f.cause, errSetup):
		return f.cause
	default:
		return &failedScript{seed, s, f}
	}
}

// explore runs seeds until the first failure, and shrinks the failed script once the other runs have stopped.
func (c *campaign) explore(ctx context.Context) error {
	running, stop := context.WithCancel(ctx)
	defer stop()
	if c.Duration > 0 {
		defer time.AfterFunc(c.Duration, stop).Stop()
	}
	var taken atomic.Uint64
	var first error
	var once sync.Once
	var workers sync.WaitGroup
	for range c.workers() {
		workers.Go(func() {
			for more := true; more && running.Err() == nil; more = c.Duration > 0 {
				if err := c.runSeed(running, c.Seed+taken.Add(1)-1); err != nil {
					once.Do(func() { first = err })
					stop()
				}
			}
		})
	}
	workers.Wait()
	if failed, ok := errors.AsType[*failedScript](first); ok {
		return failed.shrink(ctx)
	}
	return first
}

// workers outnumber the cores, since a run often waits for the clock or for its other node.
func (c *campaign) workers() int {
	if c.Duration == 0 || c.DB != nil {
		return 1
	}
	return 2 * runtime.GOMAXPROCS(0)
}

func (c *campaign) runSeed(ctx context.Context, seed uint64) error {
	if !c.Concurrent {
		s, err := script.Parse(generator.Script(seed, c.Ops))
		if err != nil {
			return fmt.Errorf("internal error, please report it: the script of seed %d: %w", seed, err)
		}
		if err := c.play(ctx, seed, s); err != nil || c.Duration == 0 || seed%concurrentEvery != 0 {
			return err
		}
	}
	return c.runConcurrently(ctx, seed)
}

// failedScript is a finding that has yet to be shrunk.
type failedScript struct {
	seed    uint64
	script  *script.Script
	failure *failure
}

func (f *failedScript) Error() string { return f.failure.describe(f.script) }

func (f *failedScript) shrink(ctx context.Context) *Finding {
	ctx, cancel := context.WithTimeout(ctx, shrinkTime)
	defer cancel()
	s := &shrinker{ctx: ctx, script: f.script, failure: f.failure}
	s.play = func(ctx context.Context, candidate *script.Script) *failure {
		return play(ctx, candidate, new(counters))
	}
	s.shrink()
	return &Finding{Seed: f.seed, Problem: fmt.Sprintf("seed %d, %s", f.seed, s.failure.describe(s.script)), Script: s.script.String()}
}
