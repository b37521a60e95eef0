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

// connTable tracks and limits a node's connections. A connection is pending until its greeting, and then belongs to a
// client or a peer. The three kinds are counted apart, so that none can crowd out another.
type connTable struct {
	limits

	mu sync.Mutex
	// pending is in order of arrival. sessions has the connections of clients.
	pending  []*connection
	sessions map[*connection]*session
	clients  map[wire.ClientID]*clientState
	peers    int
	// calls counts the calls on client connections that have been closed.
	calls int64
}

// connection is an entry of a connTable.
type connection struct {
	socket  net.Conn
	arrived time.Time
	// ctx ends when the node closes the connection. A deadline would not do: after a stray frame, drpc no longer reads.
	ctx    context.Context
	cancel context.CancelFunc
	// greetingTimer closes the connection if it stays pending.
	greetingTimer *time.Timer

	// The table's lock guards the rest, but peer may be read without it.
	peer   atomic.Bool
	client *clientState
	// calls is the session's count at the last tick, and idle is how long that count has not changed.
	calls uint64
	idle  time.Duration
}

func (v *connection) close() {
	v.cancel()
	_ = v.socket.Close()
}

// clientState describes a client that has at least one connection.
type clientState struct {
	id    wire.ClientID
	conns int
	idle  time.Duration
}

func newConnTable(l limits) *connTable {
	return &connTable{limits: l, sessions: map[*connection]*session{}, clients: map[wire.ClientID]*clientState{}}
}

// add registers a pending connection. If there are too many, it closes the oldest, once that has had its grace period.
func (g *connTable) add(socket net.Conn) *connection {
	g.mu.Lock()
	defer g.mu.Unlock()
	for len(g.pending) >= g.maxPending {
		if oldest := g.pending[0]; time.Since(oldest.arrived) >= g.grace {
			oldest.close()
			g.removePending(oldest)
			continue
		}
		g.mu.Unlock()
		time.Sleep(time.Millisecond)
		g.mu.Lock()
	}
	v := &connection{socket: socket, arrived: time.Now()}
	v.ctx, v.cancel = context.WithCancel(context.Background())
	v.greetingTimer = time.AfterFunc(g.greetingTime, v.close)
	g.pending = append(g.pending, v)
	return v
}

func (g *connTable) removePending(v *connection) {
	v.greetingTimer.Stop()
	if i := slices.Index(g.pending, v); i >= 0 {
		g.pending = slices.Delete(g.pending, i, i+1)
	}
}

// acceptPeer marks a connection as another node's, to which no limits apply.
func (g *connTable) acceptPeer(v *connection) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if !v.peer.Load() && v.client == nil {
		g.removePending(v)
		v.peer.Store(true)
		g.peers++
	}
}

// acceptClient counts a connection against the limit for clients. The last eighth of the limit is kept for clients with few connections.
func (g *connTable) acceptClient(s *session, id wire.ClientID) error {
	const few = 8
	g.mu.Lock()
	defer g.mu.Unlock()
	v, client := s.conn, g.clients[id]
	if v.peer.Load() || v.client != nil {
		return nil
	}
	if client == nil {
		client = &clientState{id: id}
	}
	client.idle = 0
	if free := g.maxClientConns - len(g.sessions); free <= 0 || free <= g.maxClientConns/8 && client.conns >= few {
		return fmt.Errorf("%w: the node has %d of its %d connections in use, %d of them by this client; raise --max-connections",
			errs.ErrUnavailable, len(g.sessions), g.maxClientConns, client.conns)
	}
	g.removePending(v)
	client.conns++
	v.client, g.clients[id], g.sessions[v] = client, client, s
	return nil
}

func (g *connTable) remove(v *connection) {
	g.mu.Lock()
	defer g.mu.Unlock()
	switch {
	case v.peer.Load():
		g.peers--
	case v.client == nil:
		g.removePending(v)
	default:
		g.calls += int64(g.sessions[v].calls.Load() / 2)
		delete(g.sessions, v)
		if v.client.conns--; v.client.conns == 0 {
			delete(g.clients, v.client.id)
		}
	}
}

// sweep is called at each tick. It closes idle connections, and calls expire for each transaction that must end. A
// connection whose request is slow to arrive, or whose reply is not read, counts as idle.
func (g *connTable) sweep(expire func(s *session, calls uint64, why reason)) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, client := range g.clients {
		client.idle += g.tick
	}
	for v, s := range g.sessions {
		if calls := s.calls.Load(); calls != v.calls {
			v.calls, v.idle, v.client.idle = calls, 0, 0
		} else if calls%2 == 0 && !s.admitting.Load() {
			v.idle += g.tick
		}
	}
	for v, s := range g.sessions {
		switch open := s.began.Load() != nil; {
		case open && v.idle >= g.idleTxn:
			expire(s, v.calls, idleTxn)
		case open && min(v.idle, v.client.idle) >= g.lostClient:
			expire(s, v.calls, lostClient)
		case !open && v.idle >= g.idleConn:
			v.close()
		}
	}
}

// connStats counts the connections at one moment.
type connStats struct {
	pending, clientConns, peers, transactions int
	// clients counts distinct clients, and calls counts all calls that any client has made.
	clients int
	calls   int64
	// oldest is the age of the oldest transaction.
	oldest time.Duration
}

func (g *connTable) stats() connStats {
	g.mu.Lock()
	defer g.mu.Unlock()
	c := connStats{pending: len(g.pending), clientConns: len(g.sessions), peers: g.peers, clients: len(g.clients), calls: g.calls}
	for _, s := range g.sessions {
		c.calls += int64(s.calls.Load() / 2)
		if began := s.began.Load(); began != nil {
			c.transactions, c.oldest = c.transactions+1, max(c.oldest, time.Since(*began))
		}
	}
	return c
}
