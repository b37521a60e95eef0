package fuzz

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
)

const (
	// patience is how long one step may take. It is longer than any wait of the engine's own.
	patience = 20 * time.Second
	// grace is how long a run that was told to stop has for cleaning up.
	grace = 5 * time.Second
)

var errHang = fmt.Errorf("it hangs: no answer in %v", patience)

// work is a run. It calls reached before each step, and returns if that gives false.
type work func(ctx context.Context, reached func(step int) bool) error

// watch runs work, and returns its error with the step that it had reached. A panic and
// a hang are errors too. The end of stop is none, and lets the step that is under way finish.
func watch(stop context.Context, run work) (step int, err error) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(stop))
	defer cancel()
	var latest atomic.Int64
	var outcome error
	stuck, done := time.NewTimer(patience), make(chan struct{})
	defer stuck.Stop()
	go func() {
		defer close(done)
		defer errs.Recover(&outcome)
		outcome = run(ctx, func(step int) bool {
			latest.Store(int64(step))
			stuck.Reset(patience)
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
	case <-time.After(grace):
	}
	return step, errHang
}
