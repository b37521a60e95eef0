package server

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync"

	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/layout"
	"github.com/kivi-engine/kivi/internal/meta"
	"github.com/kivi-engine/kivi/internal/node"
	"github.com/kivi-engine/kivi/internal/txn"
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

// enter makes the node the first of a cluster, or another member, and sets up its layout and hub.
func (c *cluster) enter(ctx context.Context, join string) error {
	identity := c.store.Catalog().Identity()
	records, err := c.store.Catalog().Load(ctx, 0)
	if err != nil {
		return err
	}
	own, err := layout.HeadOf(records)
	switch {
	case err != nil:
		return err
	case !identity.Joined() && (join == "" || join == c.Addr() || len(own.Nodes) > 1):
		return c.lead(ctx, identity.Store)
	case !identity.Joined() && own.LastTable > 0:
		return fmt.Errorf("%s has tables of its own, so it can only be a first node; join with an empty directory", c.settings.Dir)
	}
	if join != "" {
		err = c.apply(ctx, join)
	}
	// A member that can't reach its cluster now goes on trying while it recovers.
	down := errors.Is(err, fault.ErrUnreachable) || errors.Is(err, fault.ErrUnavailable)
	if err != nil && (!identity.Joined() || !down) {
		return fmt.Errorf("joining the cluster at %s: %w", join, err)
	}
	identity = c.store.Catalog().Identity()
	c.self, c.name = identity.Node, identity.Cluster
	first := &c.peer(layout.FirstNode).pool
	c.records, c.hub = remoteRecords{first}, remoteHub{first}
	c.layouts = layout.NewKeeper(c.records, c.store.Admit)
	return nil
}

func (c *cluster) lead(ctx context.Context, store string) error {
	c.self, c.name = layout.FirstNode, store
	if c.records = c.store.Catalog(); !c.settings.NoEtcd {
		records, err := meta.Open(ctx, c.records, filepath.Join(c.settings.Dir, "etcd"))
		if err != nil {
			return err
		}
		c.records = records
		c.atClose(records.Close)
	}
	c.layouts = layout.NewKeeper(c.records, c.store.Admit)
	if _, err := c.admit(ctx, application{Store: store, Address: c.Addr()}); err != nil {
		return err
	}
	roles := txn.NewRoles(c.layouts, c.store.Catalog(), c.settings.ConflictBytes())
	c.hub, c.undo = roles, append(c.undo, roles.Close)
	return nil
}

func (c *cluster) application() application {
	identity := c.store.Catalog().Identity()
	return application{Store: identity.Store, Cluster: identity.Cluster, Address: c.Addr()}
}

// apply asks any member for a seat, and writes it down.
func (c *cluster) apply(ctx context.Context, address string) error {
	pool := wire.Pool{Addresses: func() []string { return []string{address} }, Greet: wire.Greet, TLS: c.certs.Dialing()}
	defer pool.Close()
	granted, err := joinCall.Do(ctx, &pool, c.application())
	if err != nil {
		return err
	}
	identity := c.store.Catalog().Identity()
	identity.Cluster, identity.Node, identity.First = granted.Cluster, granted.Node, granted.First
	return c.store.Catalog().SaveIdentity(identity)
}

// admit gives a node a seat, or notes its new address.
func (c *cluster) admit(ctx context.Context, a application) (seat, error) {
	if a.Cluster != "" && a.Cluster != c.name {
		return seat{}, errors.New("the directory belongs to another cluster")
	}
	if c.self != layout.FirstNode {
		return joinCall.Do(ctx, &c.peer(layout.FirstNode).pool, a)
	}
	l, err := c.layouts.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) { return l.WithNode(a.Store, a.Address), nil })
	if err != nil {
		return seat{}, err
	}
	member, _ := l.NodeOf(a.Store)
	return seat{Cluster: c.name, Node: member.ID, First: c.Addr()}, nil
}

// welcome checks that a peer has reached the node that it meant to.
func (c *cluster) welcome(g peerGreeting) error {
	if g.Cluster != c.name || g.To != c.self {
		return errors.New("another node listens there now")
	}
	if g.From != layout.FirstNode {
		return nil
	}
	// Only the first node itself can say where it is, since the layout is kept there.
	identity := c.store.Catalog().Identity()
	identity.First = g.Address
	return c.store.Catalog().SaveIdentity(identity)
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
