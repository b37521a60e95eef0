package wire

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"time"

	"storj.io/drpc/drpcconn"

	"github.com/kivi-engine/kivi/internal/fault"
)

const (
	maxIdle     = 128
	dialTimeout = 5 * time.Second
	// holdingTime is how long a transaction that has only read may outlast its use.
	holdingTime = 5 * time.Millisecond
)

var errPoolClosed = fmt.Errorf("the connection is %w", fault.ErrClosed)

// Pool has the connections to one server, or to any of several. Only the idle ones
// are bounded: a transaction keeps its connection, and may be waiting for another.
type Pool struct {
	// Addresses returns the places to try, in order.
	Addresses func() []string
	// Greet is the first call on each connection.
	Greet func(context.Context, *Conn) error

	// releasing makes a release wait for one that is under way, which has taken its connections from idle.
	releasing sync.Mutex

	mu     sync.Mutex
	idle   []*Conn
	busy   map[*Conn]struct{}
	closed bool
	// due says that release is set to be called.
	due bool
}

// Get returns a connection, which must go back through Put.
func (p *Pool) Get(ctx context.Context) (*Conn, error) {
	c := p.takeIdle()
	if c == nil {
		var err error
		if c, err = p.dialAny(ctx); err != nil {
			return nil, err
		}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		c.Close()
		return nil, errPoolClosed
	}
	if p.busy == nil {
		p.busy = map[*Conn]struct{}{}
	}
	p.busy[c] = struct{}{}
	return c, nil
}

func (p *Pool) takeIdle() *Conn {
	p.mu.Lock()
	defer p.mu.Unlock()
	for last := len(p.idle) - 1; last >= 0; last-- {
		c := p.idle[last]
		if p.idle = p.idle[:last]; !c.closed() {
			return c
		}
		c.Close()
	}
	return nil
}

func (p *Pool) dialAny(ctx context.Context) (*Conn, error) {
	var err error
	for _, address := range p.Addresses() {
		c, dialErr := p.dial(ctx, address)
		if !errors.Is(dialErr, fault.ErrUnreachable) {
			return c, dialErr
		}
		if err == nil {
			err = dialErr
		} else {
			err = fmt.Errorf("%w; %w", err, dialErr)
		}
	}
	return nil, err
}

func (p *Pool) dial(caller context.Context, address string) (*Conn, error) {
	ctx, cancel := context.WithTimeout(caller, dialTimeout)
	defer cancel()
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, unreachable(caller, address, err)
	}
	c := &Conn{rpc: drpcconn.NewWithOptions(conn, drpcconn.Options{Manager: connection}), address: address}
	if c.calls, err = c.rpc.NewStream(context.Background(), streamName, rawEncoding{}); err != nil {
		c.Close()
		return nil, unreachable(caller, address, err)
	}
	if err := p.Greet(ctx, c); err != nil {
		c.Close()
		if ctx.Err() != nil {
			err = unreachable(caller, address, errors.New("it does not answer as a KiVi server"))
		}
		return nil, err
	}
	return c, nil
}

// Put takes a connection back, open or closed. The other side must hold nothing for it but what PutHolding has left.
func (p *Pool) Put(c *Conn) {
	p.mu.Lock()
	delete(p.busy, c)
	keep := !p.closed && len(p.idle) < maxIdle && !c.closed()
	if keep {
		p.idle = append(p.idle, c)
	}
	if keep && c.holding && !p.due {
		p.due = true
		time.AfterFunc(holdingTime, p.release)
	}
	p.mu.Unlock()
	if !keep {
		c.Close()
	}
}

// PutHolding is Put with a transaction still open. The next one on the connection ends it
// at no cost, so a busy reader needs one round trip for each. Failing that, Release does.
func (p *Pool) PutHolding(c *Conn) {
	c.holding = true
	p.Put(c)
}

// Release returns once the transactions of the idle connections have ended, or ctx has.
func (p *Pool) Release(ctx context.Context) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		p.release()
	}()
	select {
	case <-done:
	case <-ctx.Done():
	}
}

func (p *Pool) release() {
	p.releasing.Lock()
	defer p.releasing.Unlock()
	var holding []*Conn
	p.mu.Lock()
	p.due = false
	p.idle = slices.DeleteFunc(p.idle, func(c *Conn) bool {
		if c.holding {
			holding, p.busy[c] = append(holding, c), struct{}{}
		}
		return c.holding
	})
	p.mu.Unlock()
	var ends sync.WaitGroup
	for _, c := range holding {
		ends.Go(func() { p.PutEnded(c) })
	}
	ends.Wait()
}

// PutEnded is Put after a rollback.
func (p *Pool) PutEnded(c *Conn) {
	ctx, cancel := context.WithTimeout(context.Background(), dialTimeout)
	defer cancel()
	_ = c.rollback(ctx)
	p.Put(c)
}

// EndHeld ends the transaction that PutHolding has left open, if any. It goes before
// a call that begins no transaction, which would keep that snapshot for as long as it runs.
func (c *Conn) EndHeld(ctx context.Context) error {
	if !c.holding {
		return nil
	}
	return c.rollback(ctx)
}

// rollback ends the connection's transaction, or else the connection.
func (c *Conn) rollback(ctx context.Context) error {
	_, err := Rollback.Call(ctx, c, None{})
	if c.holding = false; err != nil {
		c.Close()
	}
	return err
}

// Close closes every connection, idle or not.
func (p *Pool) Close() {
	p.mu.Lock()
	conns := p.idle
	for c := range p.busy {
		conns = append(conns, c)
	}
	p.idle, p.closed = nil, true
	p.mu.Unlock()
	for _, c := range conns {
		c.Close()
	}
}
