// Package admission bounds the memory of large requests, replies and rows by making them wait their turn.
package admission

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"
)

// LargeBytes is the size above which a row, a leaf or a message counts as large.
const LargeBytes = 2 << 20

// Patience is how long one holder can keep others waiting. It may itself be waiting for one of them,
// as for a lock, or for a caller that has stopped reading. After that time its bytes no longer count.
const Patience = 5 * time.Second

// Queue lets in work of a bounded total size, in the order of arrival. Work that is
// larger than the whole room has it alone. It is safe for many goroutines.
type Queue struct {
	limit         int64
	free          *semaphore.Weighted
	held, waiting atomic.Int64
}

// NewQueue returns an empty room for so many bytes.
func NewQueue(limit int64) *Queue { return &Queue{limit: limit, free: semaphore.NewWeighted(limit)} }

// Enter waits until there is room for some bytes. The caller must call leave when it has let go of them, and may do so twice.
// Work within a call whose Pass is in the room already does not wait again.
func (r *Queue) Enter(ctx context.Context, bytes int64) (leave func(), _ error) {
	if p := ReservationOf(ctx); p != nil && p.isIn(r) {
		return func() {}, nil
	}
	return r.enter(ctx, bytes)
}

func (r *Queue) enter(ctx context.Context, bytes int64) (leave func(), _ error) {
	weight := min(bytes, r.limit)
	r.waiting.Add(1)
	err := r.free.Acquire(ctx, weight)
	if r.waiting.Add(-1); err != nil {
		return nil, fmt.Errorf("waiting for %d bytes of the memory budget: %w", bytes, err)
	}
	r.held.Add(bytes)
	release := sync.OnceFunc(func() { r.free.Release(weight) })
	overdue := time.AfterFunc(Patience, release)
	return sync.OnceFunc(func() {
		overdue.Stop()
		r.held.Add(-bytes)
		release()
	}), nil
}

// Held returns the bytes of all who have entered and not left, overdue or not.
func (r *Queue) Held() int64 { return r.held.Load() }

// Waiting returns the number of those who wait to enter.
func (r *Queue) Waiting() int64 { return r.waiting.Load() }
