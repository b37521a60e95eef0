//go:build unix

package chaos

import (
	"context"
	"fmt"
	"net"
	"sync"
	"time"
)

// party is a node, from 0, or else the clients.
type party int

const (
	nodeCount       = 3
	clients   party = nodeCount
)

func (p party) String() string {
	if p == clients {
		return "the clients"
	}
	return fmt.Sprint("node ", int(p)+1)
}

// way is one direction of a link.
type way struct{ from, to party }

func (w way) String() string { return fmt.Sprint(w.from, " to ", w.to) }

// trouble is what is wrong with a way. The zero value is nothing.
type trouble struct {
	// silent holds back all that is sent, the end of a connection too, as TCP does when its packets are lost.
	silent bool
	// reset breaks the connections that were dialled this way, and refuses new ones.
	reset bool
	delay time.Duration
}

func (t trouble) String() string {
	switch {
	case t.silent:
		return "silence"
	case t.reset:
		return "resets"
	default:
		return fmt.Sprint("a delay of ", t.delay)
	}
}

// network is the proxies of all nodes.
type network struct {
	// dialler finds who has the other end of a connection, and target where a node listens now.
	dialler func(context.Context, Socket) (party, bool)
	target  func(party) (string, bool)

	listeners [nodeCount]net.Listener
	running   sync.WaitGroup

	mu       sync.Mutex
	troubles map[way]trouble
	// changed is closed and replaced when the troubles change.
	changed chan struct{}
}

// open serves until ctx ends.
func (n *network) open(ctx context.Context) error {
	n.changed = make(chan struct{})
	for node := range party(nodeCount) {
		listener, err := net.Listen("tcp4", "127.0.0.1:0")
		if err != nil {
			return err
		}
		n.listeners[node] = listener
		context.AfterFunc(ctx, func() { _ = listener.Close() })
		n.running.Go(func() {
			for {
				conn, err := listener.Accept()
				if err != nil {
					return
				}
				n.running.Go(func() { n.relay(ctx, conn.(*net.TCPConn), node) })
			}
		})
	}
	return nil
}

func (n *network) address(node party) string { return n.listeners[node].Addr().String() }

// disturb gives some ways a trouble, and heals all others.
func (n *network) disturb(t trouble, ways ...way) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.troubles = map[way]trouble{}
	for _, w := range ways {
		n.troubles[w] = t
	}
	close(n.changed)
	n.changed = make(chan struct{})
}

func (n *network) heal() { n.disturb(trouble{}) }

func (n *network) troubleOf(w way) (trouble, <-chan struct{}) {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.troubles[w], n.changed
}

// await returns the trouble of a way once it is as wanted, or false if ctx ends first.
func (n *network) await(ctx context.Context, w way, wanted func(trouble) bool) (trouble, bool) {
	for {
		t, changed := n.troubleOf(w)
		if wanted(t) {
			return t, true
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return t, false
		}
	}
}

func passable(t trouble) bool { return !t.silent }

// relay carries one connection to a node, until either end or a trouble closes it.
func (n *network) relay(ctx context.Context, caller *net.TCPConn, node party) {
	defer func() { _ = caller.Close() }()
	from, known := n.dialler(ctx, Socket{caller.RemoteAddr().(*net.TCPAddr).Port, caller.LocalAddr().(*net.TCPAddr).Port})
	if !known {
		return
	}
	there, back := way{from, node}, way{node, from}
	t, open := n.await(ctx, there, passable)
	address, listens := n.target(node)
	if !open || t.reset || !listens {
		_ = caller.SetLinger(0)
		return
	}
	callee, err := new(net.Dialer).DialContext(ctx, "tcp4", address)
	if err != nil {
		return
	}
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	n.running.Go(func() { n.carry(ctx, there, caller, callee); hangUp() })
	n.running.Go(func() { n.carry(ctx, back, callee, caller); hangUp() })
	if _, reset := n.await(ctx, there, func(t trouble) bool { return t.reset }); reset {
		_, _ = caller.SetLinger(0), callee.(*net.TCPConn).SetLinger(0)
	}
	_ = callee.Close()
}

// carry returns once it has passed on all that came from source, or can't.
func (n *network) carry(ctx context.Context, w way, source, sink net.Conn) {
	type packet struct {
		data []byte
		sent time.Time
	}
	const packetBytes, window = 16 << 10, 64
	inFlight := make(chan packet, window)
	n.running.Go(func() {
		for buffer := make([]byte, packetBytes); ; {
			// An empty packet is the end.
			size, _ := source.Read(buffer)
			select {
			case inFlight <- packet{append([]byte(nil), buffer[:size]...), time.Now()}:
			case <-ctx.Done():
				return
			}
			if size == 0 {
				return
			}
		}
	})
	for {
		select {
		case p := <-inFlight:
			t, open := n.await(ctx, w, passable)
			if !open || !sleep(ctx, time.Until(p.sent.Add(t.delay))) || len(p.data) == 0 {
				return
			}
			if _, err := sink.Write(p.data); err != nil {
				return
			}
		case <-ctx.Done():
			return
		}
	}
}

// sleep reports whether ctx has outlasted the pause.
func sleep(ctx context.Context, pause time.Duration) bool {
	if pause > 0 {
		select {
		case <-time.After(pause):
		case <-ctx.Done():
		}
	}
	return ctx.Err() == nil
}
