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

// pace is how closely a client watches a node.
type pace struct {
	// gap is the time between pings, and silence how long one may take.
	gap, silence time.Duration
	// patience is how long a call waits for any node to come back.
	patience time.Duration
}

var usualPace = pace{gap: 400 * time.Millisecond, silence: 2 * time.Second, patience: 15 * time.Second}

// condition is what a ping finds.
type condition uint8

const (
	working condition = iota
	notServing
	silent
)

// watch pings a node for as long as the client uses it, and takes the client away if it stops working. The pings have
// a connection of their own, so no call is ever cut for being long. They also tell the node that the client lives.
func (n *nodes) watch(address string) {
	p := pinger{nodes: n, address: address}
	defer p.hangUp()
	for heard := time.Now(); n.pause() && n.uses(address); {
		found := p.ping()
		if found != silent {
			heard = time.Now()
		}
		if found == working {
			continue
		}
		switch other := n.standIn(address, found); {
		case other == "" && time.Since(heard) < n.pace.patience:
		case other == "":
			n.pool.Drop(address)
		// After an election, the nodes serve again a moment apart.
		case found == silent || n.pause() && p.ping() != working:
			n.settle(address, other)
			n.pool.Drop(address)
		}
	}
}

// pause reports whether the client is still open after a gap.
func (n *nodes) pause() bool { return wait.Sleep(n.lifetime, n.pace.gap) == nil }

// uses reports whether a node is the home, or has calls or transactions from before. If not, it is no longer watched.
func (n *nodes) uses(address string) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	if busy := n.pool.Trim(address, address == n.home); busy || address == n.home {
		return true
	}
	delete(n.watched, address)
	return false
}

// standIn returns a node that is in a better condition than one, if there is any.
func (n *nodes) standIn(address string, found condition) string {
	_, others := n.known()
	others = slices.DeleteFunc(others, func(other string) bool { return other == address })
	ctx, cancel := n.withinSilence()
	defer cancel()
	c, _ := n.race(ctx, others, n.pace.gap/4, found == notServing)
	if c == nil {
		return ""
	}
	c.Close()
	return c.Address()
}

// withinSilence times a ping in two parts, so that a reply which came while this process was paused is still read.
func (n *nodes) withinSilence() (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(n.lifetime)
	last := n.pace.silence / 4
	first := time.AfterFunc(n.pace.silence-last, func() { time.AfterFunc(last, cancel) })
	return ctx, func() {
		first.Stop()
		cancel()
	}
}

// pinger has the connection on which one node is watched.
type pinger struct {
	*nodes
	address string
	conn    *wire.Conn
}

func (p *pinger) ping() condition {
	ctx, cancel := p.withinSilence()
	defer cancel()
	g, err := p.greet(ctx)
	if c := p.follow(p.lifetime, g); c != nil {
		c.Close()
		// The transactions that are open end where they are.
		p.settle(p.address, c.Address())
		p.pool.Trim(p.address, false)
		return working
	}
	_, refused := errors.AsType[*wire.Refusal](err)
	switch {
	case err == nil && !g.Serving:
		return notServing
	case err == nil, refused && !errors.Is(err, errOtherCluster):
		// A node that has no room for the ping may be running the client's calls all the same.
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
		if p.hangUp(); ctx.Err() != nil {
			return g, errs.ErrUnreachable
		}
	}
	if p.conn, err = p.connectTo(ctx, p.address); err != nil {
		return g, err
	}
	return p.conn.Greeting, nil
}

func (p *pinger) hangUp() {
	if p.conn != nil {
		p.conn.Close()
	}
	p.conn = nil
}
