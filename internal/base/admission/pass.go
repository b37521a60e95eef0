package admission

import (
	"context"
	"sync"
)

// Reservation is the place in a room of the call that a connection is answering. It travels in the connection's
// context, so that a read can wait when it finds that its row is large, and keep its place until the reply is sent.
type Reservation struct {
	// QueueFor returns the room for a call of some size, or nil if that need not wait.
	QueueFor func(bytes int64) *Queue

	mu sync.Mutex
	// room is the one that it is in or waits for, and leave is nil unless it is in one.
	room  *Queue
	leave func()
}

type passKey struct{}

// WithReservation returns a context that carries p.
func WithReservation(ctx context.Context, p *Reservation) context.Context {
	return context.WithValue(ctx, passKey{}, p)
}

// ReservationOf returns the pass in a context, or nil.
func ReservationOf(ctx context.Context) *Reservation {
	p, _ := ctx.Value(passKey{}).(*Reservation)
	return p
}

// Need waits until the call has room for some bytes. A call waits only once for each room, and is in one at a time.
func (p *Reservation) Need(ctx context.Context, bytes int64) error {
	room := p.QueueFor(bytes)
	if room == nil || p.isIn(room) {
		return nil
	}
	p.move(room, nil)
	leave, err := room.enter(ctx, bytes)
	if err != nil {
		room = nil
	}
	p.move(room, leave)
	return err
}

// End gives up the call's place, if it has one.
func (p *Reservation) End() { p.move(nil, nil) }

func (p *Reservation) move(room *Queue, leave func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.leave != nil {
		p.leave()
	}
	p.room, p.leave = room, leave
}

func (p *Reservation) isIn(room *Queue) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.room == room
}
