package kivi

import (
	"context"
	"sync"

	"github.com/kivi-engine/kivi/internal/backend"
)

// Reservations grow, so that a load's hidden keys are dense and pack well.
const (
	firstReservation   = 1 << 10
	largestReservation = 1 << 20
)

// rowIDs hands out rising hidden keys from blocks that the backend reserves.
type rowIDs struct {
	mu          sync.Mutex
	next, end   int64
	reservation int
}

func (r *rowIDs) take(ctx context.Context, b backend.DB) (int64, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for r.next == r.end {
		r.reservation = min(max(4*r.reservation, firstReservation), largestReservation)
		count := r.reservation
		// The call may wait for a node, and others must stay free to give up by their own contexts.
		r.mu.Unlock()
		first, err := b.ReserveRowIDs(ctx, count)
		r.mu.Lock()
		if err != nil {
			return 0, err
		}
		if r.next == r.end && first >= r.end {
			r.next, r.end = first, first+int64(count)
		}
	}
	r.next++
	return r.next - 1, nil
}
