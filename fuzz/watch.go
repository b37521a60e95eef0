package fuzz

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
)

const (
	// stepTimeout is how long one step may take. It is longer than any wait of the engine's own.
	stepTimeout = 20 * time.Second
	// cleanupTimeout is how long a cancelled run has for cleaning up.
	cleanupTimeout = 5 * time.Second
)

var errHang = fmt.Errorf("it hangs: no answer in %v", stepTimeout)

// work is a run. It calls reached before each step, and returns if that gives false.
type work func(ctx context.Context, reached func(step int) bool) error

// watch runs work, and returns its error with the step that it had reached. A panic and a hang are errors too. Cancelling stop is not an
// error, and lets the current step finish.
func watch(stop context.Context, run work) (step int, err error) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(stop))
	defer cancel()
	var latest atomic.Int64
	var outcome error
	stuck, done := time.NewTimer(stepTimeout), make(chan struct{})
	defer stuck.Stop()
	go func() {
		defer close(done)
		defer errs.Recover(&outcome)
		outcome = run(ctx, func(step int) bool {
			latest.Store(int64(step))
			stuck.Reset(stepTimeout)
			return stop.Err() == nil && ctx.Err() == nil
		})
	}()
	select {
	case <-done:
		return int(latest.Load()), outcome
	case <-stuck.C:
	}
	step = int(latest.Load())
	// A goroutine that ignores its context too can't be ended, and is left behind.
	cancel()
	select {
	case <-done:
	case <-time.After(cleanupTimeout):
	}
	return step, errHang
}
