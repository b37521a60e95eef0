package backend

import (
	"context"
	"sync"
)

// Each reservation is larger than the last, so that the hidden keys of a bulk load are dense and compress well.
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

// Take returns the next hidden key.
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

// Discard gives up the reserved keys, so that the next key is above all that have been given out elsewhere by now.
func (r *RowIDs) Discard() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.next, r.reservation = r.end, 0
}

// takeRun takes from one to wanted consecutive keys, and returns the first and their number.
func (r *RowIDs) takeRun(ctx context.Context, b DB, wanted int) (first int64, count int, _ error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for r.next == r.end {
		r.reservation = min(max(4*r.reservation, firstReservation, wanted), largestReservation)
		count := r.reservation
		// The call may wait for a node. Without the lock, other callers can still give up when their contexts end.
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
