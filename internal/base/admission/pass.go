package admission

import (
	"context"
	"sync"
)

// Pass is the place in a room of the call that a connection is answering. It travels in the connection's
// context, so that a read can wait when it finds that its row is large, and keep its place until the reply is sent.
type Pass struct {
	// RoomFor returns the room for a call of some size, or nil if that need not wait.
	RoomFor func(bytes int64) *Room

	mu sync.Mutex
	// room is the one that it is in or waits for, and leave is nil unless it is in one.
	room  *Room
	leave func()
}

type passKey struct{}

// WithPass returns a context that carries p.
func WithPass(ctx context.Context, p *Pass) context.Context {
	return context.WithValue(ctx, passKey{}, p)
}

// PassOf returns the pass in a context, or nil.
func PassOf(ctx context.Context) *Pass {
	p, _ := ctx.Value(passKey{}).(*Pass)
	return p
}

// Need waits until the call has room for some bytes. A call waits only once for each room, and is in one at a time.
func (p *Pass) Need(ctx context.Context, bytes int64) error {
	room := p.RoomFor(bytes)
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
func (p *Pass) End() { p.move(nil, nil) }

func (p *Pass) move(room *Room, leave func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.leave != nil {
		p.leave()
	}
	p.room, p.leave = room, leave
}

func (p *Pass) isIn(room *Room) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.room == room
}
