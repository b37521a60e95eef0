// Package retry paces repeated attempts.
package retry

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

// Wait pauses after an attempt that failed with cause. If ctx ends first, it
// returns an error that is both the context's and cause.
func (b *Backoff) Wait(ctx context.Context, cause error) error {
	b.pause = min(max(2*b.pause, firstPause), longestPause)
	timer := time.NewTimer(b.pause/2 + rand.N(b.pause/2))
	defer timer.Stop()
	select {
	case <-timer.C:
		if ctx.Err() == nil {
			return nil
		}
	case <-ctx.Done():
	}
	return fmt.Errorf("%w; gave up: %w", cause, context.Cause(ctx))
}
