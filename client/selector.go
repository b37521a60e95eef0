package client

import (
	"context"
	"crypto/tls"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/cluster/wire"
)

// headStart is how long a dial may take before the next node is tried beside it.
const headStart = time.Second

var errOtherCluster = errors.New("it is a node of another cluster")

// nodeSelector chooses the node that a client uses, and keeps to that current node for as long as it works.
type nodeSelector struct {
	pool    wire.Pool
	seeds   []string
	tls     *tls.Config
	network wire.Network
	hello   wire.Greeting
	timing  timing
	// lifetime ends when the client closes.
	lifetime context.Context
	end      context.CancelFunc
	watchers sync.WaitGroup
	progress progress

	mu      sync.Mutex
	current string
	// cluster and members are what the nodes have reported. watched has the addresses that are being pinged.
	cluster string
	members []string
	watched map[string]bool
}

func newNodeSelector(seeds []string, options Options, timing timing) *nodeSelector {
	n := &nodeSelector{
		seeds: seeds, tls: options.TLS, timing: timing, watched: map[string]bool{},
		hello: wire.Greeting{Protocol: wire.Protocol, Client: wire.ClientID(rand.Uint64() | 1), Token: options.Token},
	}
	n.lifetime, n.end = context.WithCancel(context.Background())
	n.pool.Dial = n.dial
	return n
}

func (n *nodeSelector) disconnect() {
	n.mu.Lock()
	n.end()
	n.mu.Unlock()
	n.pool.Close()
	n.watchers.Wait()
}

// known returns the current node, if there is one, and every address in the order in which to try them.
func (n *nodeSelector) known() (current string, addresses []string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	all := slices.Concat(n.seeds, n.members)
	if n.current != "" {
		// The clients of a lost node spread over the others.
		rand.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
		addresses = []string{n.current}
	}
	for _, address := range all {
		if address != "" && !slices.Contains(addresses, address) {
			addresses = append(addresses, address)
		}
	}
	return n.current, addresses
}

// hasOthers reports whether the cluster has more than one node.
func (n *nodeSelector) hasOthers() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return len(n.members) > 1
}

// dial connects to the current node, or else to another node, which becomes the current one.
func (n *nodeSelector) dial(ctx context.Context) (*wire.Conn, error) {
	current, addresses := n.known()
	c, failures := n.race(ctx, addresses, headStart, false)
	if c != nil {
		if referred := n.followReferral(ctx, c.Greeting); referred != nil {
			c.Close()
			c = referred
		}
		n.switchTo(current, c.Address())
		return c, nil
	}
	return nil, dialError(current, failures)
}

// followReferral returns a connection to the node that a greeting refers the client to, if there is one and it serves.
func (n *nodeSelector) followReferral(ctx context.Context, g wire.Greeting) *wire.Conn {
	if g.Referral == "" {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, n.timing.pingTimeout)
	defer cancel()
	c, _ := n.race(ctx, []string{g.Referral}, headStart, true)
	return c
}

// learn records a node's greeting, and reports whether that node is of the cluster that the client first connected to.
func (n *nodeSelector) learn(g wire.Greeting) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.cluster != "" && g.Cluster != n.cluster {
		return false
	}
	n.progress.observe(g.Reached)
	// A node that is not serving may have an old list of members.
	if n.cluster = g.Cluster; g.Serving || len(n.members) == 0 {
		n.members = g.Members
	}
	return true
}

// switchTo makes address the current node, if the current node is still old. It starts to watch address in either case.
func (n *nodeSelector) switchTo(old, address string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.current == old {
		n.current = address
	}
	if !n.watched[address] && n.lifetime.Err() == nil {
		n.watched[address] = true
		n.watchers.Go(func() { n.watch(address) })
	}
}
