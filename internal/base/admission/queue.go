// Package admission is the admission control for a node's memory. A [Budget] divides the memory among its uses, and a [Queue] makes large
// requests, replies and rows wait until their share has enough free.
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

// maxHoldTime is how long admitted work can keep others waiting. After that, its bytes no longer count against the limit, because it may
// itself be waiting for one of the others, as for a lock, or for a caller that has stopped reading.
const maxHoldTime = 5 * time.Second

// Queue admits work up to a total size, in order of arrival. Work that is larger than the limit runs alone. A Queue is safe for many goroutines.
type Queue struct {
	limit         int64
	free          *semaphore.Weighted
	held, waiting atomic.Int64
}

// NewQueue returns an empty queue with a limit in bytes.
func NewQueue(limit int64) *Queue { return &Queue{limit: limit, free: semaphore.NewWeighted(limit)} }

// Enter waits until bytes fit within the limit. The caller must call leave when it has freed them, and may call it twice. If the context's
// Reservation is in the queue already, Enter does not wait.
func (q *Queue) Enter(ctx context.Context, bytes int64) (leave func(), _ error) {
	if r := ReservationOf(ctx); r != nil && r.isIn(q) {
		return func() {}, nil
	}
	return q.enter(ctx, bytes)
}

func (q *Queue) enter(ctx context.Context, bytes int64) (leave func(), _ error) {
	weight := min(bytes, q.limit)
	q.waiting.Add(1)
	err := q.free.Acquire(ctx, weight)
	if q.waiting.Add(-1); err != nil {
		return nil, fmt.Errorf("waiting for %d bytes of the memory budget: %w", bytes, err)
	}
	q.held.Add(bytes)
	release := sync.OnceFunc(func() { q.free.Release(weight) })
	overdue := time.AfterFunc(maxHoldTime, release)
	return sync.OnceFunc(func() {
		overdue.Stop()
		q.held.Add(-bytes)
		release()
	}), nil
}

// Held returns the bytes of all work that has entered and not left, including work past maxHoldTime.
func (q *Queue) Held() int64 { return q.held.Load() }

// Waiting returns the number of callers that wait to enter.
func (q *Queue) Waiting() int64 { return q.waiting.Load() }
