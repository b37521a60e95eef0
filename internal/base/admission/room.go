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

// Room lets in work of a bounded total size, in the order of arrival. Work that is
// larger than the whole room has it alone. It is safe for many goroutines.
type Room struct {
	limit         int64
	free          *semaphore.Weighted
	held, waiting atomic.Int64
}

// NewRoom returns an empty room for so many bytes.
func NewRoom(limit int64) *Room { return &Room{limit: limit, free: semaphore.NewWeighted(limit)} }

// Enter waits until there is room for some bytes. The caller must call leave when it has let go of them, and may do so twice.
// Work within a call whose Pass is in the room already does not wait again.
func (r *Room) Enter(ctx context.Context, bytes int64) (leave func(), _ error) {
	if p := PassOf(ctx); p != nil && p.isIn(r) {
		return func() {}, nil
	}
	return r.enter(ctx, bytes)
}

func (r *Room) enter(ctx context.Context, bytes int64) (leave func(), _ error) {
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
func (r *Room) Held() int64 { return r.held.Load() }

// Waiting returns the number of those who wait to enter.
func (r *Room) Waiting() int64 { return r.waiting.Load() }
