package wire

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
)

const (
	maxIdle = 128
	// DialTimeout bounds a dial, together with its greeting.
	DialTimeout = 5 * time.Second
	// holdingTime is how long a transaction that has only read may outlast its use.
	holdingTime = 5 * time.Millisecond
)

var (
	errPoolClosed = fmt.Errorf("the connection is %w", errs.ErrClosed)
	errPoolReset  = fmt.Errorf("%w: the connections to the node were reset", errs.ErrUnreachable)
)

// Pool has the connections to one server, or to any of several. Only the idle connections are limited: a
// transaction keeps its connection, and may be waiting for a transaction that needs another.
type Pool struct {
	// Dial makes a new connection.
	Dial func(context.Context) (*Conn, error)

	// releasing makes a release wait for an earlier one, whose connections are no longer in idle.
	releasing sync.Mutex

	mu     sync.Mutex
	idle   []*Conn
	busy   map[*Conn]struct{}
	closed bool
	// generation is cancelled by Reset and Close, which ends the dials that are under way.
	generation    context.Context
	endGeneration context.CancelFunc
	// releaseDue is set while a call of release is scheduled.
	releaseDue bool
}

// Get returns a connection, which must go back through Put.
func (p *Pool) Get(ctx context.Context) (*Conn, error) {
	c, generation, err := p.takeIdle()
	if c != nil || err != nil {
		return c, err
	}
	dialing, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(generation, cancel)()
	c, err = p.Dial(dialing)
	p.mu.Lock()
	defer p.mu.Unlock()
	if err == nil && generation.Err() == nil {
		c.generation, p.busy[c] = generation, struct{}{}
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
	case generation.Err() != nil:
		return nil, errPoolReset
	default:
		return nil, err
	}
}

// takeIdle returns an idle connection, or else the generation in which to dial a new one.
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
	if p.generation == nil {
		p.generation, p.endGeneration = context.WithCancel(context.Background())
		p.busy = map[*Conn]struct{}{}
	}
	return nil, p.generation, nil
}

// Put takes a connection back, open or closed. The other side must hold nothing for it but what PutHolding has left.
func (p *Pool) Put(c *Conn) {
	p.mu.Lock()
	// A connection that a Reset is about to close belongs to an earlier generation.
	keep := c.generation == p.generation && !p.closed && !c.closeOnPut && !c.sentLarge && len(p.idle) < maxIdle && !c.closed()
	if delete(p.busy, c); keep {
		p.idle, c.used = append(p.idle, c), time.Now()
	}
	if keep && c.holding && !p.releaseDue {
		p.releaseDue = true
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

// Trim closes the connections to an address as soon as they are idle. With keep it closes only stale ones. It reports whether any is busy.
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
			busy, c.closeOnPut = true, c.closeOnPut || !keep
		}
	}
	return busy
}

// Reset closes every connection, idle or not, and ends the dials that are under way.
// Their calls fail with errs.ErrUnreachable, and later ones dial anew.
func (p *Pool) Reset() {
	p.mu.Lock()
	conns := slices.AppendSeq(p.idle, maps.Keys(p.busy))
	if p.generation != nil {
		p.endGeneration()
	}
	p.idle, p.generation = nil, nil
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
