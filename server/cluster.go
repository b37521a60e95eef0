package server

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/layout"
	"github.com/kivi-engine/kivi/internal/node"
	"github.com/kivi-engine/kivi/internal/wire"
	"github.com/kivi-engine/kivi/migrate"
)

// cluster is a node's membership, and its way to the other members. It is a node.Cluster and a migrate.Network.
type cluster struct {
	*Node
	self layout.NodeID
	// name is the store of the first node.
	name string

	mu     sync.Mutex
	peers  map[layout.NodeID]*peer
	closed bool
}

func (c *cluster) Rejoin(ctx context.Context) error {
	if c.self != layout.FirstNode {
		if _, err := c.admit(ctx, c.application()); err != nil {
			return err
		}
	}
	return c.mover.Recover(ctx)
}

func (c *cluster) address(id layout.NodeID) string {
	if id == layout.FirstNode {
		return c.store.Catalog().Identity().First
	}
	return c.layouts.Current().Address(id)
}

// newPool returns connections to a node that follow its address.
func (c *cluster) newPool(id layout.NodeID) wire.Pool {
	greet := func(ctx context.Context, conn *wire.Conn) error {
		_, err := helloCall.Call(ctx, conn, peerGreeting{Cluster: c.name, From: c.self, To: id, Address: c.Addr()})
		if err != nil && ctx.Err() == nil && !errors.Is(err, fault.ErrUnreachable) {
			return fmt.Errorf("%w from node %d at %s: %w", fault.ErrUnreachable, id, c.address(id), err)
		}
		return err
	}
	return wire.Pool{Addresses: func() []string { return []string{c.address(id)} }, Greet: greet, TLS: c.certs.Dialing()}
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

func (c *cluster) Move(ctx context.Context, id layout.PartitionID, to layout.NodeID) error {
	return c.mover.Move(ctx, id, to)
}

func (c *cluster) Deliver(ctx context.Context, to layout.NodeID, m migrate.Message) (migrate.Receipt, error) {
	return deliverCall.Do(ctx, &c.peer(to).pool, m)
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
