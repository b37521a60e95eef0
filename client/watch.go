package client

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
)

// timing has the intervals and timeouts by which a client watches a node.
type timing struct {
	pingInterval, pingTimeout time.Duration
	// retryTimeout is how long a call waits for any node to come back.
	retryTimeout time.Duration
}

var defaultTiming = timing{pingInterval: 400 * time.Millisecond, pingTimeout: 2 * time.Second, retryTimeout: 15 * time.Second}

// condition is what a ping finds.
type condition uint8

const (
	working condition = iota
	notServing
	silent
)

// watch pings a node for as long as the client uses it, and switches to another node if it stops working. The pings have a connection of
// their own, so a long call is never mistaken for a failure. They also tell the node that the client is alive.
func (n *nodeSelector) watch(address string) {
	p := pinger{nodeSelector: n, address: address}
	defer p.disconnect()
	for heard := time.Now(); n.pause() && n.uses(address); {
		found := p.ping()
		if found != silent {
			heard = time.Now()
		}
		if found == working {
			continue
		}
		switch other := n.findReplacement(address, found); {
		case other == "" && time.Since(heard) < n.timing.retryTimeout:
		case other == "":
			n.pool.Drop(address)
		// After an election, the nodes serve again a moment apart.
		case found == silent || n.pause() && p.ping() != working:
			n.switchTo(address, other)
			n.pool.Drop(address)
		}
	}
}

// pause waits for one ping interval, and reports whether the client is still open.
func (n *nodeSelector) pause() bool { return wait.Sleep(n.lifetime, n.timing.pingInterval) == nil }

// uses reports whether a node is the current one, or still has calls or transactions of the client. If not, it is no longer watched.
func (n *nodeSelector) uses(address string) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	if busy := n.pool.Trim(address, address == n.current); busy || address == n.current {
		return true
	}
	delete(n.watched, address)
	return false
}

// findReplacement returns another node that is in a better condition than found, or "" if there is none.
func (n *nodeSelector) findReplacement(address string, found condition) string {
	_, others := n.known()
	others = slices.DeleteFunc(others, func(other string) bool { return other == address })
	ctx, cancel := n.pingContext()
	defer cancel()
	c, _ := n.race(ctx, others, n.timing.pingInterval/4, found == notServing)
	if c == nil {
		return ""
	}
	c.Close()
	return c.Address()
}

// pingContext splits the timeout of a ping in two, so that a reply which arrived while this process was paused is still read.
func (n *nodeSelector) pingContext() (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(n.lifetime)
	last := n.timing.pingTimeout / 4
	first := time.AfterFunc(n.timing.pingTimeout-last, func() { time.AfterFunc(last, cancel) })
	return ctx, func() {
		first.Stop()
		cancel()
	}
}

// pinger has the connection on which one node is watched.
type pinger struct {
	*nodeSelector
	address string
	conn    *wire.Conn
}

func (p *pinger) ping() condition {
	ctx, cancel := p.pingContext()
	defer cancel()
	g, err := p.greet(ctx)
	if c := p.followReferral(p.lifetime, g); c != nil {
		c.Close()
		// The transactions that are open end where they are.
		p.switchTo(p.address, c.Address())
		p.pool.Trim(p.address, false)
		return working
	}
	_, refused := errors.AsType[*wire.Refusal](err)
	switch {
	case err == nil && !g.Serving:
		return notServing
	case err == nil, refused && !errors.Is(err, errOtherCluster):
		// A node that has no free connection for the ping may be running the client's calls all the same.
		return working
	default:
		return silent
	}
}

func (p *pinger) greet(ctx context.Context) (g wire.Greeting, err error) {
	if p.conn != nil {
		if g, err = wire.Hello.Call(ctx, p.conn, p.hello); err == nil {
			p.learn(g)
			return g, nil
		}
		if p.disconnect(); ctx.Err() != nil {
			return g, errs.ErrUnreachable
		}
	}
	var failures []error
	if p.conn, failures = p.race(ctx, []string{p.address}, headStart, false); p.conn == nil {
		return g, failures[0]
	}
	return p.conn.Greeting, nil
}

func (p *pinger) disconnect() {
	if p.conn != nil {
		p.conn.Close()
	}
	p.conn = nil
}
