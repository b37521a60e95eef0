package server

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/cluster/etcd"
	"github.com/kivi-engine/kivi/internal/cluster/node"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
	"github.com/kivi-engine/kivi/migrate"
)

// cluster is a node's membership, and its way to the other members. It is a node.Cluster and a migrate.Network.
type cluster struct {
	*Node
	standing
	process processID
	self    layout.NodeID
	// name is the store of the first node.
	name      string
	directory *directory
	// seat and steward are nil unless etcd is embedded, and external is nil unless it is the operator's.
	seat     *etcd.Member
	steward  *etcd.Steward
	external *etcd.External
	// handover is nil unless this is the first node.
	handover *etcd.Handover
	// resumed says that the seat has been given the member that its files hold.
	resumed bool
	// founder says that the directory is that of a first node. founded is when this run found no cluster to join.
	founder atomic.Bool
	founded time.Time
	// listed is set once the node has read the layout, and has found it no older than the last one it knew.
	listed atomic.Bool
	// joining says that the node is new to the cluster in this run.
	joining   bool
	meters    meters
	referrals referrals

	mu     sync.Mutex
	peers  map[layout.NodeID]*peer
	closed bool
}

// newCluster must come before any write to the store. It also returns the layout in the store's catalog.
func newCluster(ctx context.Context, n *Node, options Options) (c *cluster, own layout.Head, err error) {
	c = &cluster{Node: n, process: processID(rand.Uint64() | 1), peers: map[layout.NodeID]*peer{}}
	c.acceptsLoss, c.sound = options.AcceptDataLoss, map[layout.NodeID]bool{}
	if c.lineage, err = n.store.TrackLineage(); err != nil {
		return nil, own, err
	}
	records, err := n.store.Catalog().Load(ctx, 0)
	if err == nil {
		own, err = layout.HeadOf(records)
	}
	c.founder.Store(own.Clustered || own.LastTable > 0)
	return c, own, err
}

func (c *cluster) Rejoin(ctx context.Context) error {
	if err := c.verify(ctx); err != nil {
		return err
	}
	if err := c.list(ctx); err != nil {
		return err
	}
	return c.mover.Recover(ctx)
}

// addresses returns the places where a node may be, the likeliest first.
func (c *cluster) addresses(id layout.NodeID) []string {
	addresses := []string{c.directory.address(id)}
	if c.layouts != nil {
		addresses = append(addresses, c.layouts.Current().Address(id))
	}
	return slices.Compact(slices.DeleteFunc(addresses, func(address string) bool { return address == "" }))
}

// newPool returns connections to a node that follow its address.
func (c *cluster) newPool(id layout.NodeID) wire.Pool {
	greet := func(ctx context.Context, conn *wire.Conn) error {
		_, err := helloCall.Call(ctx, conn, c.greeting(id))
		if err != nil && ctx.Err() == nil && !errors.Is(err, errs.ErrUnreachable) {
			return fmt.Errorf("%w from node %d at %s: %w", errs.ErrUnreachable, id, strings.Join(c.addresses(id), " or "), err)
		}
		return err
	}
	return wire.Pool{Addresses: func() []string { return c.addresses(id) }, Greet: greet, TLS: c.certs.Dialing(), Network: c.network}
}

func (c *cluster) peer(id layout.NodeID) *peer {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.peers[id] == nil {
		c.peers[id] = c.newPeer(id)
		if c.closed {
			c.peers[id].pool.Close()
		}
	}
	return c.peers[id]
}

func (c *cluster) Peer(id layout.NodeID) node.Peer { return c.peer(id) }

func (c *cluster) Abandon(id layout.NodeID) { c.peer(id).pool.Reset() }

func (c *cluster) Move(ctx context.Context, order layout.Move) error { return c.mover.Move(ctx, order) }

func (c *cluster) Deliver(ctx context.Context, to layout.NodeID, m migrate.Message) (migrate.Receipt, error) {
	reply, err := deliverCall.Do(ctx, &c.peer(to).pool, m)
	c.witness(to, reply.Stamp)
	return reply.Receipt, err
}

func (c *cluster) Announce(ctx context.Context) { c.node.Announce(ctx) }

func (c *cluster) close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.closed = true
	for _, p := range c.peers {
		p.pool.Close()
	}
}
