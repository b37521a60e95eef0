package wire

import (
	"context"
	"crypto/tls"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
)

const (
	maxIdle     = 128
	dialTimeout = 5 * time.Second
	// holdingTime is how long a transaction that has only read may outlast its use.
	holdingTime = 5 * time.Millisecond
)

var (
	errPoolClosed = fmt.Errorf("the connection is %w", errs.ErrClosed)
	errGivenUp    = fmt.Errorf("%w: the node was given up", errs.ErrUnreachable)
)

// Pool has the connections to one server, or to any of several. Only the idle ones
// are bounded: a transaction keeps its connection, and may be waiting for another.
type Pool struct {
	// Addresses returns the places to try, in order.
	Addresses func() []string
	// Greet, if it is set, follows Hello on each connection.
	Greet func(context.Context, *Conn) error
	// TLS is nil for plain connections.
	TLS *tls.Config
	// Network is nil for TCP.
	Network Network
	// Dial, if it is set, stands in for those four, which dial as a node does.
	Dial func(context.Context) (*Conn, error)

	// releasing makes a release wait for one that is under way, which has taken its connections from idle.
	releasing sync.Mutex

	mu     sync.Mutex
	idle   []*Conn
	busy   map[*Conn]struct{}
	closed bool
	// era bounds the dials. Reset and Close end it.
	era    context.Context
	endEra context.CancelFunc
	// due says that release is set to be called.
	due bool
}

// Get returns a connection, which must go back through Put.
func (p *Pool) Get(ctx context.Context) (*Conn, error) {
	c, era, err := p.takeIdle()
	if c != nil || err != nil {
		return c, err
	}
	dialing, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(era, cancel)()
	if p.Dial != nil {
		c, err = p.Dial(dialing)
	} else {
		c, err = p.dialAny(dialing)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if err == nil && era.Err() == nil {
		c.era, p.busy[c] = era, struct{}{}
		return c, nil
	}
	if c != nil {
		c.Close()
	}
	switch {
	case p.closed:
		return nil, errPoolClosed
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case era.Err() != nil:
		return nil, errGivenUp
	default:
		return nil, err
	}
}

// takeIdle returns a connection, or else the era in which to dial one.
func (p *Pool) takeIdle() (*Conn, context.Context, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return nil, nil, errPoolClosed
	}
	for last := len(p.idle) - 1; last >= 0; last-- {
		c := p.idle[last]
		if p.idle = p.idle[:last]; !c.stale() {
			p.busy[c] = struct{}{}
			return c, nil, nil
		}
		c.Close()
	}
	if p.era == nil {
		p.era, p.endEra = context.WithCancel(context.Background())
		p.busy = map[*Conn]struct{}{}
	}
	return nil, p.era, nil
}

// Put takes a connection back, open or closed. The other side must hold nothing for it but what PutHolding has left.
func (p *Pool) Put(c *Conn) {
	p.mu.Lock()
	// One that a Reset is about to close is of an earlier era.
	keep := c.era == p.era && !p.closed && !c.last && !c.swollen && len(p.idle) < maxIdle && !c.closed()
	if delete(p.busy, c); keep {
		p.idle, c.used = append(p.idle, c), time.Now()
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

// Drop closes the connections to one address, idle or not.
func (p *Pool) Drop(address string) {
	p.mu.Lock()
	conns := slices.AppendSeq(slices.Clone(p.idle), maps.Keys(p.busy))
	p.mu.Unlock()
	for _, c := range conns {
		if c.address == address {
			c.Close()
		}
	}
}

// Trim closes the connections to an address as soon as they are idle, or with keep only the stale ones. It reports whether any is busy.
func (p *Pool) Trim(address string, keep bool) (busy bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idle = slices.DeleteFunc(p.idle, func(c *Conn) bool {
		unwanted := c.address == address && (!keep || c.stale())
		if unwanted {
			c.Close()
		}
		return unwanted
	})
	for c := range p.busy {
		if c.address == address {
			busy, c.last = true, c.last || !keep
		}
	}
	return busy
}

// Reset closes every connection, idle or not, and ends the dials that are under way.
// Their calls fail with errs.ErrUnreachable, and later ones dial anew.
func (p *Pool) Reset() {
	p.mu.Lock()
	conns := slices.AppendSeq(p.idle, maps.Keys(p.busy))
	if p.era != nil {
		p.endEra()
	}
	p.idle, p.era = nil, nil
	p.mu.Unlock()
	for _, c := range conns {
		c.Close()
	}
}

// Close is a Reset after which no call succeeds.
func (p *Pool) Close() {
	p.mu.Lock()
	p.closed = true
	p.mu.Unlock()
	p.Reset()
}
