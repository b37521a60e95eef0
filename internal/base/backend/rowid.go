package backend

import (
	"context"
	"sync"
)

// Reservations grow, so that a load's hidden keys are dense and pack well.
const (
	firstReservation   = 1 << 10
	largestReservation = 1 << 20
)

// RowIDs hands out rising hidden keys from blocks that a DB reserves.
type RowIDs struct {
	mu          sync.Mutex
	next, end   int64
	reservation int
}

// Take returns one.
func (r *RowIDs) Take(ctx context.Context, b DB) (int64, error) {
	first, _, err := r.takeRun(ctx, b, 1)
	return first, err
}

// Fill gives each element of ids a hidden key.
func (r *RowIDs) Fill(ctx context.Context, b DB, ids []int64) error {
	for len(ids) > 0 {
		first, count, err := r.takeRun(ctx, b, len(ids))
		if err != nil {
			return err
		}
		for i := range ids[:count] {
			ids[i] = first + int64(i)
		}
		ids = ids[count:]
	}
	return nil
}

// takeRun returns the first of some consecutive keys: at least one, and at most as many as are wanted.
func (r *RowIDs) takeRun(ctx context.Context, b DB, wanted int) (first int64, count int, _ error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for r.next == r.end {
		r.reservation = min(max(4*r.reservation, firstReservation, wanted), largestReservation)
		count := r.reservation
		// The call may wait for a node, and others must stay free to give up by their own contexts.
		r.mu.Unlock()
		first, err := b.ReserveRowIDs(ctx, count)
		r.mu.Lock()
		if err != nil {
			return 0, 0, err
		}
		if r.next == r.end && first >= r.end {
			r.next, r.end = first, first+int64(count)
		}
	}
	first, count = r.next, min(wanted, int(r.end-r.next))
	r.next += int64(count)
	return first, count, nil
}
