package client

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
)

// headStart is how long a dial may take before the next node is tried beside it.
const headStart = time.Second

var errOtherCluster = errors.New("it is a node of another cluster")

// nodes chooses the node that a client uses, its home, and keeps it for as long as it works.
type nodes struct {
	pool    wire.Pool
	seeds   []string
	tls     *tls.Config
	network wire.Network
	hello   wire.Greeting
	pace    pace
	// lifetime ends when the client closes.
	lifetime context.Context
	end      context.CancelFunc
	watchers sync.WaitGroup
	progress progress

	mu   sync.Mutex
	home string
	// cluster and members are what the nodes have said.
	cluster string
	members []string
	watched map[string]bool
}

func newNodes(seeds []string, options Options, pace pace) *nodes {
	n := &nodes{
		seeds: seeds, tls: options.TLS, pace: pace, watched: map[string]bool{},
		hello: wire.Greeting{Protocol: wire.Protocol, Client: wire.ClientID(rand.Uint64() | 1), Token: options.Token},
	}
	n.lifetime, n.end = context.WithCancel(context.Background())
	n.pool.Dial = n.dial
	return n
}

func (n *nodes) disconnect() {
	n.mu.Lock()
	n.end()
	n.mu.Unlock()
	n.pool.Close()
	n.watchers.Wait()
}

// known returns the home, if there is one, and every address in the order to try them.
func (n *nodes) known() (home string, addresses []string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	all := slices.Concat(n.seeds, n.members)
	if n.home != "" {
		// The clients of a lost node spread over the others.
		rand.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
		addresses = []string{n.home}
	}
	for _, address := range all {
		if address != "" && !slices.Contains(addresses, address) {
			addresses = append(addresses, address)
		}
	}
	return n.home, addresses
}

// hasOthers reports whether the cluster has more than one node.
func (n *nodes) hasOthers() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return len(n.members) > 1
}

// dial connects to the home, or else makes another node the home.
func (n *nodes) dial(ctx context.Context) (*wire.Conn, error) {
	home, addresses := n.known()
	c, failures := n.race(ctx, addresses, headStart, false)
	if c != nil {
		if referred := n.follow(ctx, c.Greeting); referred != nil {
			c.Close()
			c = referred
		}
		n.settle(home, c.Address())
		return c, nil
	}
	return nil, explain(home, failures)
}

// explain returns the error for dials that have all failed.
func explain(home string, failures []error) (all error) {
	for _, err := range failures {
		// Waiting mends neither. But what answers at an old address of another node must not end the wait for the home.
		if refusal, ok := errors.AsType[*wire.Refusal](err); ok && (home == "" || refusal.Address == home) &&
			(errors.Is(err, errs.ErrDenied) || errors.Is(err, errors.ErrUnsupported)) {
			return fmt.Errorf("%s: %w", refusal.Address, refusal.Cause)
		}
		if all == nil {
			all = err
		} else {
			all = fmt.Errorf("%w; %w", all, err)
		}
	}
	return all
}

// race returns the first connection that it gets, to a serving node if it must be, or else every failure.
// It tries the next address when one has failed, or has had its lead.
func (n *nodes) race(ctx context.Context, addresses []string, lead time.Duration, serving bool) (*wire.Conn, []error) {
	type attempt struct {
		conn *wire.Conn
		err  error
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	attempts, over := make(chan attempt), make(chan struct{})
	defer close(over)
	var failures []error
	for started := 0; len(failures) < len(addresses); {
		var next <-chan time.Time
		if started < len(addresses) {
			go func(address string) {
				c, err := n.connectTo(ctx, address)
				select {
				case attempts <- attempt{c, err}:
				case <-over:
					if c != nil {
						c.Close()
					}
				}
			}(addresses[started])
			started, next = started+1, time.After(lead)
		}
		select {
		case <-next:
		case a := <-attempts:
			if a.err == nil && serving && !a.conn.Greeting.Serving {
				a.conn.Close()
				a.err = errs.ErrUnavailable
			}
			if a.err == nil {
				return a.conn, nil
			}
			failures = append(failures, a.err)
		}
	}
	return nil, failures
}

func (n *nodes) connectTo(ctx context.Context, address string) (*wire.Conn, error) {
	c, err := wire.Dial(wire.Over(ctx, n.network), address, n.tls, n.hello)
	if err != nil {
		return nil, err
	}
	if !n.learn(c.Greeting) {
		c.Close()
		return nil, &wire.Refusal{Address: address, Cause: errOtherCluster}
	}
	return c, nil
}

// follow returns a connection to the node that a greeting refers the client to, if there is one and it serves.
func (n *nodes) follow(ctx context.Context, g wire.Greeting) *wire.Conn {
	if g.Referral == "" {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, n.pace.silence)
	defer cancel()
	c, _ := n.race(ctx, []string{g.Referral}, headStart, true)
	return c
}

// learn takes what a node says, and reports whether it is of the cluster that the client began with.
func (n *nodes) learn(g wire.Greeting) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.cluster != "" && g.Cluster != n.cluster {
		return false
	}
	n.progress.hear(g.Reached)
	// One that is not serving may have an old list.
	if n.cluster = g.Cluster; g.Serving || len(n.members) == 0 {
		n.members = g.Members
	}
	return true
}

// settle makes a node the home, unless that has changed since it was old, and has it watched either way.
func (n *nodes) settle(old, address string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.home == old {
		n.home = address
	}
	if !n.watched[address] && n.lifetime.Err() == nil {
		n.watched[address] = true
		n.watchers.Go(func() { n.watch(address) })
	}
}
