package behaviour

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/cluster/memmeta"
)

// network joins hosts in memory, with no delay. It opens no socket, so a simulated clock can run over it.
type network struct {
	metadata memmeta.Store

	mu        sync.Mutex
	listeners map[string]*listener
	links     map[*link]bool
	trap      func(message) fate
	// garble, if it is set, replaces what is sent by as many other bytes.
	garble func(message, []byte) []byte
}

// message is a call or its reply. A write of the layout is a call to nobody.
type message struct {
	caller, callee *host
	// call lacks the prefix that all have, as in "peer/Apply".
	call  string
	reply bool
}

const layoutWrite = "layout"

func (m message) String() string {
	if m.reply {
		return "the reply to " + m.call
	}
	return m.call
}

// fate is what becomes of a message between two hosts.
type fate uint8

const (
	delivered fate = iota
	// lost breaks its connection.
	lost
	// held stalls its connection until heal.
	held
)

// intercept has each message from now on judged before it goes, by the goroutine that sends it.
func (n *network) intercept(trap func(message) fate) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.trap = trap
}

func (n *network) judge(m message) fate {
	n.mu.Lock()
	trap := n.trap
	n.mu.Unlock()
	if trap == nil {
		return delivered
	}
	return trap(m)
}

// change runs edit under the lock, and has every reader look again.
func (n *network) change(edit func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	edit()
	for l := range n.links {
		l.changed.Broadcast()
	}
}

// heal removes the trap, and lets the held messages go on.
func (n *network) heal() {
	n.change(func() {
		n.trap = nil
		for l := range n.links {
			l.stalled = false
		}
	})
}

// host is one process. It is a wire.Network, and a layout.Shared.
type host struct {
	*network
	client bool
	// dead breaks all its connections. isolated stalls those to nodes. Either takes the metadata away.
	dead, isolated bool
}

var errNoHost = errors.New("connection refused")

func (h *host) Listen(address string) (net.Listener, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	l := &listener{host: h, address: address, arrived: sync.NewCond(&h.mu)}
	h.listeners[address] = l
	return l, nil
}

func (h *host) Dial(_ context.Context, address string) (net.Conn, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	to := h.listeners[address]
	if h.dead || to == nil || to.closed || to.host.dead {
		return nil, errNoHost
	}
	l := &link{last: message{caller: h, callee: to.host, reply: true}, changed: sync.NewCond(&h.mu)}
	h.links[l], to.backlog = true, append(to.backlog, l)
	to.arrived.Signal()
	return &end{link: l, network: h.network, in: &l.replies, out: &l.calls}, nil
}

func (h *host) reachMetadata() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.dead || h.isolated {
		return fmt.Errorf("%w from the metadata", errs.ErrUnreachable)
	}
	return nil
}

func (h *host) Load(ctx context.Context, known layout.Revision) ([]layout.Record, error) {
	if err := h.reachMetadata(); err != nil {
		return nil, err
	}
	return h.metadata.Load(ctx, known)
}

func (h *host) Swap(ctx context.Context, from layout.Revision, changes []layout.Record) error {
	h.judge(message{caller: h, call: layoutWrite})
	if err := h.reachMetadata(); err != nil {
		return err
	}
	if err := h.metadata.Swap(ctx, from, changes); err != nil {
		return err
	}
	h.judge(message{caller: h, call: layoutWrite, reply: true})
	return h.reachMetadata()
}

func (h *host) Lease(ctx context.Context) ([]byte, error) {
	if err := h.reachMetadata(); err != nil {
		return nil, err
	}
	return h.metadata.Lease(ctx)
}

func (h *host) SwapLease(ctx context.Context, old, next []byte) error {
	if err := h.reachMetadata(); err != nil {
		return err
	}
	return h.metadata.SwapLease(ctx, old, next)
}

type listener struct {
	host    *host
	address string
	backlog []*link
	arrived *sync.Cond
	closed  bool
}

func (l *listener) Accept() (net.Conn, error) {
	l.host.mu.Lock()
	defer l.host.mu.Unlock()
	for len(l.backlog) == 0 && !l.closed {
		l.arrived.Wait()
	}
	if l.closed {
		return nil, net.ErrClosed
	}
	next := l.backlog[0]
	l.backlog = l.backlog[1:]
	return &end{link: next, network: l.host.network, in: &next.calls, out: &next.replies}, nil
}

func (l *listener) Close() error {
	l.host.change(func() {
		for _, waiting := range l.backlog {
			waiting.broken = true
		}
		l.closed = true
		l.arrived.Broadcast()
	})
	return nil
}

func (l *listener) Addr() net.Addr  { return l }
func (l *listener) Network() string { return "memory" }
func (l *listener) String() string  { return l.address }

// link is a connection, on which calls and replies take turns.
type link struct {
	last            message
	calls, replies  bytes.Buffer
	stalled, broken bool
	changed         *sync.Cond
}

func (l *link) silent() bool {
	a, b := l.last.caller, l.last.callee
	return l.stalled || !a.client && (a.isolated || b.isolated)
}

func (l *link) down() bool { return l.broken || l.last.caller.dead || l.last.callee.dead }

// end is one side of a link. It has only the methods of a net.Conn that KiVi uses.
type end struct {
	net.Conn
	*link
	network *network
	in, out *bytes.Buffer
	closed  bool
}

func (e *end) Read(p []byte) (int, error) {
	e.network.mu.Lock()
	defer e.network.mu.Unlock()
	for ; !e.closed; e.changed.Wait() {
		switch {
		case e.silent():
		case e.in.Len() > 0:
			return e.in.Read(p)
		case e.down():
			return 0, io.EOF
		}
	}
	return 0, net.ErrClosed
}

// starts returns the message that some bytes begin, unless they go on with the last one.
func (e *end) starts(p []byte) (message, bool) {
	e.network.mu.Lock()
	defer e.network.mu.Unlock()
	const prefix = "/kivi/"
	at := bytes.LastIndex(p, []byte(prefix))
	switch {
	case e.down():
		return e.last, false
	case e.out == &e.replies && !e.last.reply:
		e.last.reply = true
	case e.out == &e.calls && at > 0:
		// A call's name follows its length.
		e.last.call, e.last.reply = strings.TrimPrefix(string(p[at:min(at+int(p[at-1]), len(p))]), prefix), false
	default:
		return e.last, false
	}
	return e.last, true
}

func (e *end) Write(p []byte) (int, error) {
	verdict := delivered
	if m, ok := e.starts(p); ok {
		verdict = e.network.judge(m)
	}
	e.network.mu.Lock()
	defer e.network.mu.Unlock()
	defer e.changed.Broadcast()
	e.broken, e.stalled = e.broken || verdict == lost, e.stalled || verdict == held && e.network.trap != nil
	if e.closed || e.down() && !e.silent() {
		return 0, io.ErrClosedPipe
	}
	if e.down() {
		return len(p), nil
	}
	if e.network.garble != nil {
		p = e.network.garble(e.last, p)
	}
	return e.out.Write(p)
}

func (e *end) Close() error {
	e.network.mu.Lock()
	defer e.network.mu.Unlock()
	// The other side of a stalled link never hears of it.
	e.closed, e.broken = true, e.broken || !e.stalled
	e.changed.Broadcast()
	return nil
}

func (e *end) RemoteAddr() net.Addr { return &net.TCPAddr{} }
