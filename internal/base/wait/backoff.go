// Package wait has the ways in which KiVi's goroutines wait: for a change ([Signal]), before a retry ([Backoff]), and between the steps of
// background work ([Pacer]).
package wait

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"
)

const (
	firstPause   = 50 * time.Microsecond
	longestPause = 100 * time.Millisecond
)

// Backoff waits longer each time, with jitter. Its zero value is ready.
type Backoff struct {
	pause time.Duration
}

// Wait pauses after an attempt that failed with cause. If ctx ends first, it returns an error that wraps both cause and the context's.
func (b *Backoff) Wait(ctx context.Context, cause error) error {
	b.pause = min(max(2*b.pause, firstPause), longestPause)
	// The jitter is a hash of the clock, so a run under a simulated clock repeats itself.
	jitter := rand.NewPCG(uint64(time.Now().UnixNano()), uint64(b.pause)).Uint64() % uint64(b.pause/2)
	if Sleep(ctx, b.pause/2+time.Duration(jitter)) == nil {
		return nil
	}
	return fmt.Errorf("%w; gave up: %w", cause, context.Cause(ctx))
}

// Sleep waits for d, unless ctx ends first. It returns the error of ctx.
func Sleep(ctx context.Context, d time.Duration) error {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-ctx.Done():
	}
	return ctx.Err()
}
