package server

import (
	"context"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
)

// gate counts a node's connections. Each is a stranger's until it has greeted, and then
// a client's or another node's. The three have separate room, so none can crowd out another.
type gate struct {
	limits

	mu sync.Mutex
	// waiting has the strangers, oldest first.
	waiting []*visit
	seated  map[*visit]*session
	clients map[wire.ClientID]*caller
	peers   int
	// calls counts those of the clients that have left.
	calls int64
}

// visit is a connection.
type visit struct {
	socket  net.Conn
	arrived time.Time
	// cutOff ends when the gate has had enough of it. A deadline would not do: after a stray frame, drpc no longer reads.
	cutOff context.Context
	cancel context.CancelFunc
	// greeting runs while it is a stranger's.
	greeting *time.Timer

	// The gate's lock guards the rest, but peer may be read without it.
	peer   atomic.Bool
	client *caller
	// calls is the session's count at the last tick, and quiet how long that has stood still.
	calls uint64
	quiet time.Duration
}

func (v *visit) end() {
	v.cancel()
	_ = v.socket.Close()
}

// caller is a client that has a seat.
type caller struct {
	id    wire.ClientID
	seats int
	quiet time.Duration
}

func newGate(l limits) *gate {
	return &gate{limits: l, seated: map[*visit]*session{}, clients: map[wire.ClientID]*caller{}}
}

// arrive lets a stranger in, if need be in place of the oldest. It waits for no longer than the grace.
func (g *gate) arrive(socket net.Conn) *visit {
	g.mu.Lock()
	defer g.mu.Unlock()
	for len(g.waiting) >= g.strangers {
		if oldest := g.waiting[0]; time.Since(oldest.arrived) >= g.grace {
			oldest.end()
			g.forget(oldest)
			continue
		}
		g.mu.Unlock()
		time.Sleep(time.Millisecond)
		g.mu.Lock()
	}
	v := &visit{socket: socket, arrived: time.Now()}
	v.cutOff, v.cancel = context.WithCancel(context.Background())
	v.greeting = time.AfterFunc(g.greetingTime, v.end)
	g.waiting = append(g.waiting, v)
	return v
}

func (g *gate) forget(stranger *visit) {
	stranger.greeting.Stop()
	if i := slices.Index(g.waiting, stranger); i >= 0 {
		g.waiting = slices.Delete(g.waiting, i, i+1)
	}
}

// admitPeer lifts the limits of a connection that is another node's.
func (g *gate) admitPeer(v *visit) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if !v.peer.Load() && v.client == nil {
		g.forget(v)
		v.peer.Store(true)
		g.peers++
	}
}

// seat gives a client's connection a seat. The last eighth of them are for clients that have few.
func (g *gate) seat(s *session, id wire.ClientID) error {
	const few = 8
	g.mu.Lock()
	defer g.mu.Unlock()
	v, client := s.visit, g.clients[id]
	if v.peer.Load() || v.client != nil {
		return nil
	}
	if client == nil {
		client = &caller{id: id}
	}
	client.quiet = 0
	if free := g.seats - len(g.seated); free <= 0 || free <= g.seats/8 && client.seats >= few {
		return fmt.Errorf("%w: the node has %d of its %d connections in use, %d of them by this client; raise --max-connections",
			errs.ErrUnavailable, len(g.seated), g.seats, client.seats)
	}
	g.forget(v)
	client.seats++
	v.client, g.clients[id], g.seated[v] = client, client, s
	return nil
}

// leave gives back the place of a connection.
func (g *gate) leave(v *visit) {
	g.mu.Lock()
	defer g.mu.Unlock()
	switch {
	case v.peer.Load():
		g.peers--
	case v.client == nil:
		g.forget(v)
	default:
		g.calls += int64(g.seated[v].calls.Load() / 2)
		delete(g.seated, v)
		if v.client.seats--; v.client.seats == 0 {
			delete(g.clients, v.client.id)
		}
	}
}

// sweep is called at each tick. It closes the idle connections, and tells expire of the transactions to end.
// A request that is slow to arrive, or a reply that is not read, leaves its connection idle.
func (g *gate) sweep(expire func(s *session, calls uint64, why reason)) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, client := range g.clients {
		client.quiet += g.tick
	}
	for v, s := range g.seated {
		if calls := s.calls.Load(); calls != v.calls {
			v.calls, v.quiet, v.client.quiet = calls, 0, 0
		} else if calls%2 == 0 && !s.admitting.Load() {
			v.quiet += g.tick
		}
	}
	for v, s := range g.seated {
		switch open := s.began.Load() != nil; {
		case open && v.quiet >= g.idleTxn:
			expire(s, v.calls, idleTxn)
		case open && min(v.quiet, v.client.quiet) >= g.lostClient:
			expire(s, v.calls, lostClient)
		case !open && v.quiet >= g.idleConn:
			v.end()
		}
	}
}

// census is the connections of a moment.
type census struct {
	strangers, clients, peers, transactions int
	// callers counts the clients themselves, and calls all that any client has made.
	callers int
	calls   int64
	// oldest is the age of the oldest transaction.
	oldest time.Duration
}

func (g *gate) census() census {
	g.mu.Lock()
	defer g.mu.Unlock()
	c := census{strangers: len(g.waiting), clients: len(g.seated), peers: g.peers, callers: len(g.clients), calls: g.calls}
	for _, s := range g.seated {
		c.calls += int64(s.calls.Load() / 2)
		if began := s.began.Load(); began != nil {
			c.transactions, c.oldest = c.transactions+1, max(c.oldest, time.Since(*began))
		}
	}
	return c
}
