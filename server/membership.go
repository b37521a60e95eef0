package server

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/kivi-engine/kivi/internal/catalog"
	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/layout"
	"github.com/kivi-engine/kivi/internal/secure"
	"github.com/kivi-engine/kivi/internal/wire"
)

const (
	helloCall wire.Method[peerGreeting, wire.None] = "/kivi/peer/Hello"
	joinCall  wire.Method[application, admission]  = "/kivi/peer/Join"
)

// joinTime bounds the application of a new node.
const joinTime = 30 * time.Second

type peerGreeting struct {
	Cluster string        `cbor:"1,keyasint"`
	From    layout.NodeID `cbor:"2,keyasint"`
	To      layout.NodeID `cbor:"3,keyasint"`
	// Contact is the caller's.
	Contact catalog.Contact `cbor:"4,keyasint"`
}

type application struct {
	Store string `cbor:"1,keyasint"`
	// Cluster and Node are empty for a new node.
	Cluster string          `cbor:"2,keyasint,omitempty"`
	Node    layout.NodeID   `cbor:"3,keyasint,omitempty"`
	Contact catalog.Contact `cbor:"4,keyasint"`
	// Etcd is the ID of a new node's external etcd, if it has one.
	Etcd uint64 `cbor:"5,keyasint,omitempty"`
}

type admission struct {
	Cluster string        `cbor:"1,keyasint"`
	Node    layout.NodeID `cbor:"2,keyasint"`
	News    news          `cbor:"3,keyasint"`
}

func handleMembership(mux wire.Mux[*session]) {
	wire.Handle(mux, helloCall, secure.Node, func(s *session, _ context.Context, g peerGreeting) (wire.None, error) {
		err := s.cluster.welcome(g)
		s.fromPeer = err == nil
		return wire.None{}, err
	})
	wire.Handle(mux, joinCall, secure.Node, func(s *session, ctx context.Context, a application) (admission, error) {
		return s.cluster.admit(ctx, a)
	})
	handleGossip(mux)
}

// enter makes the node the first of a cluster, or another member, and sets up its way to the metadata.
func (c *cluster) enter(ctx context.Context, options Options) error {
	identity, join := c.store.Catalog().Identity(), options.Join
	records, err := c.store.Catalog().Load(ctx, 0)
	if err != nil {
		return err
	}
	own, err := layout.HeadOf(records)
	if err != nil {
		return err
	}
	first := !identity.Joined() && (join == "" || join == c.Addr() || own.Clustered)
	if c.joining = !identity.Joined() && !first; c.joining && own.LastTable > 0 {
		return fmt.Errorf("%s has tables of its own, so it can only be a first node; join with an empty directory", c.settings.Dir)
	}
	if err := c.chooseEtcd(options, identity.Joined() || own.Clustered); err != nil {
		return err
	}
	var granted admission
	if join != "" && join != c.Addr() && (!first || own.Clustered) {
		granted, err = c.apply(ctx, join, own.Clustered)
		// A member that can't reach its cluster now goes on trying while it recovers.
		down := errors.Is(err, fault.ErrUnreachable) || errors.Is(err, fault.ErrUnavailable)
		if err != nil && (c.joining || !down) {
			return fmt.Errorf("joining the cluster at %s: %w", join, err)
		}
	}
	identity = c.store.Catalog().Identity()
	if c.self, c.name = identity.Node, identity.Cluster; first {
		c.self, c.name = layout.FirstNode, identity.Store
	}
	c.directory = newDirectory(c.self, c.Addr(), c.store.Catalog(), c.settings.Logger)
	c.hear(granted.News)
	return c.openMetadata(ctx, own.Clustered)
}

// apply asks any member to let the node in, or tells it where the node is now.
func (c *cluster) apply(caller context.Context, address string, founder bool) (granted admission, err error) {
	identity := c.store.Catalog().Identity()
	a := application{Store: identity.Store, Cluster: identity.Cluster, Node: identity.Node}
	if founder {
		a.Cluster, a.Node = identity.Store, layout.FirstNode
	}
	a.Contact = nextContact(identity.Members[a.Node], c.Addr())
	patience := gossipTime
	if c.joining {
		patience = joinTime
	}
	ctx, cancel := context.WithTimeout(caller, patience)
	defer cancel()
	if c.joining && c.external != nil {
		if a.Etcd, err = c.external.ID(ctx); err != nil {
			return granted, err
		}
	}
	pool := wire.Pool{Addresses: func() []string { return []string{address} }, TLS: c.certs.Dialing(), Network: c.network}
	defer pool.Close()
	granted, err = joinCall.Do(ctx, &pool, a)
	if err != nil && ctx.Err() != nil && caller.Err() == nil {
		err = fmt.Errorf("%w within %v", fault.ErrUnreachable, patience)
	}
	if err != nil || !c.joining {
		return granted, err
	}
	identity.Cluster, identity.Node, identity.Members = granted.Cluster, granted.Node, granted.News.Members
	return granted, c.store.Catalog().SaveIdentity(identity)
}

// admit adds a new node to the layout. Of a member it only notes the address, for which it needs no quorum.
func (c *cluster) admit(ctx context.Context, a application) (admission, error) {
	if a.Cluster != "" && a.Cluster != c.name {
		return admission{}, errors.New("the directory belongs to another cluster")
	}
	if a.Cluster == "" {
		if err := c.checkEtcd(ctx, a.Etcd); err != nil {
			return admission{}, err
		}
		l, err := c.layouts.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) { return l.WithNode(a.Store, a.Contact.Address), nil })
		if err != nil {
			return admission{}, err
		}
		member, _ := l.NodeOf(a.Store)
		a.Node = member.ID
	}
	if a.Node == c.self {
		return admission{}, errors.New("the directory is a copy of that node's own")
	}
	c.hear(news{Members: contacts{a.Node: a.Contact}})
	return admission{Cluster: c.name, Node: a.Node, News: c.news()}, nil
}

// list puts this node's address in the layout. With an external etcd, a first node hands the layout over at once.
func (c *cluster) list(ctx context.Context) error {
	store := c.store.Catalog().Identity().Store
	_, err := c.layouts.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) { return l.WithNode(store, c.Addr()), nil })
	if err == nil && c.external != nil {
		_, err = c.layouts.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) { return l.AsCluster(), nil })
	}
	return err
}

// announceSelf is list for a node that does not serve yet, and so does nothing that needs another node. Rejoin makes up for that.
func (c *cluster) announceSelf(ctx context.Context) error {
	if c.seat != nil && !c.votesAlone() {
		return nil
	}
	err := c.list(ctx)
	if errors.Is(err, fault.ErrUnreachable) && ctx.Err() == nil && (c.handover == nil || c.handover.Done()) {
		return nil
	}
	return err
}

// welcome checks that a peer has reached the node that it meant to.
func (c *cluster) welcome(g peerGreeting) error {
	if g.Cluster != c.name || g.To != c.self {
		return errors.New("another node listens there now")
	}
	c.hear(news{Members: contacts{g.From: g.Contact}})
	return nil
}
