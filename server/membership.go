package server

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/layout"
	"github.com/kivi-engine/kivi/internal/meta"
	"github.com/kivi-engine/kivi/internal/secure"
	"github.com/kivi-engine/kivi/internal/wire"
)

const (
	helloCall wire.Method[peerGreeting, wire.None] = "/kivi/peer/Hello"
	joinCall  wire.Method[application, seat]       = "/kivi/peer/Join"
)

type peerGreeting struct {
	Cluster string        `cbor:"1,keyasint"`
	From    layout.NodeID `cbor:"2,keyasint"`
	To      layout.NodeID `cbor:"3,keyasint"`
	// Address is the caller's.
	Address string `cbor:"4,keyasint"`
}

type application struct {
	Store string `cbor:"1,keyasint"`
	// Cluster is empty for a new node.
	Cluster string `cbor:"2,keyasint,omitempty"`
	Address string `cbor:"3,keyasint"`
}

type seat struct {
	Cluster string        `cbor:"1,keyasint"`
	Node    layout.NodeID `cbor:"2,keyasint"`
	// First is the first node's address.
	First string `cbor:"3,keyasint"`
}

func handleMembership(mux wire.Mux[*session]) {
	wire.Handle(mux, helloCall, secure.Node, func(s *session, _ context.Context, g peerGreeting) (wire.None, error) {
		err := s.cluster.welcome(g)
		s.fromPeer = err == nil
		return wire.None{}, err
	})
	wire.Handle(mux, joinCall, secure.Node, func(s *session, ctx context.Context, a application) (seat, error) { return s.cluster.admit(ctx, a) })
}

// enter makes the node the first of a cluster, or another member, and sets up its way to the metadata.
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
	case !identity.Joined() && (join == "" || join == c.Addr() || own.Clustered):
		return c.lead(identity.Store, own.Clustered)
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
	if c.shared = c.settings.Metadata; c.shared == nil {
		c.shared = remoteShared{&c.peer(layout.FirstNode).pool}
	}
	return nil
}

func (c *cluster) lead(store string, clustered bool) error {
	c.self, c.name = layout.FirstNode, store
	shared, prepare := c.settings.Metadata, func(context.Context) error { return nil }
	if shared == nil {
		etcd := new(meta.Etcd)
		c.atClose(etcd.Close)
		shared, prepare = etcd, func(context.Context) error { return etcd.Start(filepath.Join(c.settings.Dir, "etcd")) }
	}
	c.shared = meta.NewHandover(c.store.Catalog(), clustered, shared, prepare)
	if clustered {
		return prepare(context.Background())
	}
	return nil
}

// announceSelf puts this node's address in the layout.
func (c *cluster) announceSelf(ctx context.Context) error {
	_, err := c.admit(ctx, c.application())
	return err
}

func (c *cluster) application() application {
	identity := c.store.Catalog().Identity()
	return application{Store: identity.Store, Cluster: identity.Cluster, Address: c.Addr()}
}

// apply asks any member for a seat, and writes it down.
func (c *cluster) apply(ctx context.Context, address string) error {
	pool := wire.Pool{Addresses: func() []string { return []string{address} }, TLS: c.certs.Dialing()}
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
