package admission

import (
	"context"
	"sync"
)

// Reservation is the memory that a connection holds in a queue for the call that it is answering. It travels in the connection's context,
// so that a read can wait when it finds that its row is large, and keep the memory until the reply is sent.
type Reservation struct {
	// QueueFor returns the queue for a call of some size, or nil if such a call need not wait.
	QueueFor func(bytes int64) *Queue

	mu sync.Mutex
	// queue is the queue that the call has entered or waits for. leave is nil until it has entered.
	queue *Queue
	leave func()
}

type reservationKey struct{}

// WithReservation returns a context that carries r.
func WithReservation(ctx context.Context, r *Reservation) context.Context {
	return context.WithValue(ctx, reservationKey{}, r)
}

// ReservationOf returns the reservation in a context, or nil.
func ReservationOf(ctx context.Context) *Reservation {
	r, _ := ctx.Value(reservationKey{}).(*Reservation)
	return r
}

// Need waits until the call may use bytes of memory. A call that is in the right queue already does not wait again. One that is in another
// queue leaves that first.
func (r *Reservation) Need(ctx context.Context, bytes int64) error {
	queue := r.QueueFor(bytes)
	if queue == nil || r.isIn(queue) {
		return nil
	}
	r.move(queue, nil)
	leave, err := queue.enter(ctx, bytes)
	if err != nil {
		queue = nil
	}
	r.move(queue, leave)
	return err
}

// End releases the call's memory, if it holds any.
func (r *Reservation) End() { r.move(nil, nil) }

func (r *Reservation) move(queue *Queue, leave func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.leave != nil {
		r.leave()
	}
	r.queue, r.leave = queue, leave
}

func (r *Reservation) isIn(queue *Queue) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.queue == queue
}
