package server

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
	"github.com/kivi-engine/kivi/internal/store/catalog"
	"github.com/kivi-engine/kivi/internal/store/lineage"
)

const helloCall wire.Method[peerGreeting, wire.None] = "/kivi/peer/Hello"

// newClusterTime is how long a cluster of several nodes counts as new, and gives way to one that lists its first node's address.
const newClusterTime = time.Hour

type peerGreeting struct {
	Cluster string        `cbor:"1,keyasint"`
	From    layout.NodeID `cbor:"2,keyasint"`
	To      layout.NodeID `cbor:"3,keyasint"`
	// Contact and Stamp are the caller's.
	Contact catalog.Contact `cbor:"4,keyasint"`
	Stamp   lineage.Stamp   `cbor:"5,keyasint,omitzero"`
	// Drained says that the node which is meant has left the caller's cluster, so its address is free.
	Drained bool `cbor:"6,keyasint,omitempty"`
}

func handleMembership(mux wire.Mux[*session]) {
	wire.Handle(mux, helloCall, auth.Node, func(s *session, _ context.Context, g peerGreeting) (wire.None, error) {
		err := s.cluster.welcome(g)
		if err == nil {
			s.peer = &g
		}
		return wire.None{}, err
	})
	wire.Handle(mux, joinCall, auth.Node, func(s *session, ctx context.Context, a application) (joinReply, error) {
		return s.cluster.admit(ctx, a)
	})
	handleProbe(mux)
	handleGossip(mux)
}

// enter makes the node the first of a cluster, or another member, and sets up its way to the metadata.
// own is the layout in its catalog.
func (c *cluster) enter(ctx context.Context, options Options, own layout.Head) error {
	identity, list := c.store.Catalog().Identity(), splitAddresses(options.Join)
	member := identity.Joined() || own.Clustered || len(identity.Members) > 1
	if err := c.chooseEtcd(options, identity.Joined() || own.Clustered); err != nil {
		return err
	}
	var granted joinReply
	if !member {
		found, err := c.discover(ctx, list)
		c.joining = len(found) > 0 && found[0].Cluster != identity.Store
		if err == nil && c.joining && own.LastTable > 0 {
			return fmt.Errorf("%s has tables of its own, so it can only be a first node; join with an empty directory", c.settings.Dir)
		}
		if err == nil && c.joining {
			granted, err = c.join(ctx, found)
		}
		if err != nil {
			return joinError(list, err)
		}
		if len(found) == 0 {
			list, c.founded = nil, time.Now()
		}
	}
	identity = c.store.Catalog().Identity()
	if c.self, c.name = identity.Node, identity.Cluster; !identity.Joined() {
		c.self, c.name = layout.FirstNode, identity.Store
		c.founder.Store(true)
	}
	listed, sightings := c.survey(ctx, list)
	if err := c.checkSingle(sightings); err != nil {
		return err
	}
	c.directory = newDirectory(c.self, c.Addr(), c.store.Catalog(), c.settings.Logger)
	c.hear(granted.News)
	if err := c.introduce(ctx, listed); err != nil {
		return joinError(list, err)
	}
	if err := c.consider(sightings); err != nil {
		return err
	}
	c.predatesCluster = c.self == layout.FirstNode && !own.Clustered && c.lineage.Check(c.self) != nil
	c.openMetadata(own.Clustered || c.predatesCluster)
	if !c.vouched || c.lineage.Check(c.self) != nil {
		// Rejoin goes on from here.
		return nil
	}
	return c.begin(ctx)
}

// survey probes a list and every member's last address, this node's own too. It returns the results of the list, and all results.
func (c *cluster) survey(ctx context.Context, list []string) (listed, all []sighting) {
	addresses := slices.Clone(list)
	add := func(contact catalog.Contact) {
		if contact.Address != "" && !slices.Contains(addresses, contact.Address) {
			addresses = append(addresses, contact.Address)
		}
	}
	identity := c.store.Catalog().Identity()
	for id, contact := range identity.Members {
		if !slices.Contains(identity.Drained, id) {
			add(contact)
		}
	}
	all = c.probe(ctx, addresses)
	for _, s := range all {
		if s.Cluster == c.name {
			add(s.Members[c.self])
		}
	}
	return all[:len(list)], append(all, c.probe(ctx, addresses[len(all):])...)
}

// list puts this node's address in the layout. With an external etcd, a first node hands the layout over at once.
func (c *cluster) list(ctx context.Context) error {
	identity := c.store.Catalog().Identity()
	_, err := c.layouts.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) {
		if l.Revision < identity.Revision && !c.acceptsLoss {
			return nil, fmt.Errorf("%w: the cluster's metadata is an older copy: it has revision %d of the layout, and this node has known %d; "+
				"bring back the newest, or start all nodes once with --accept-data-loss", errs.ErrCorrupt, l.Revision, identity.Revision)
		}
		return l.WithNode(identity.Store, c.Addr()), nil
	})
	if l := c.layouts.Current(); err == nil && l.Revision < identity.Revision {
		c.settings.Logger.Warn("the node goes on with older metadata, and drops the tables that this lacks", "tables", c.store.Unlisted())
	}
	if c.listed.Store(err == nil); err == nil && c.external != nil {
		_, err = c.layouts.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) { return l.AsCluster(), nil })
	}
	return err
}

// announceSelf is list for a node that does not serve yet, and so does nothing that needs another node. Rejoin makes up for that.
func (c *cluster) announceSelf(ctx context.Context) error {
	if c.checkTrusted() != nil || c.seat != nil && !c.votesAlone() {
		return nil
	}
	err := c.list(ctx)
	if errors.Is(err, errs.ErrUnreachable) && ctx.Err() == nil && (c.handover == nil || c.handover.Done()) {
		return nil
	}
	return err
}

func (c *cluster) greeting(to layout.NodeID) peerGreeting {
	return peerGreeting{
		Cluster: c.name, From: c.self, To: to, Contact: c.directory.own(), Stamp: c.lineage.Stamp(),
		Drained: slices.Contains(c.store.Catalog().Identity().Drained, to),
	}
}

// welcome checks that a peer has reached the node that it meant to.
func (c *cluster) welcome(g peerGreeting) error {
	if g.Cluster != c.name && !g.Drained && c.isNew() {
		c.halt(fmt.Errorf("node %d at %s is of another cluster, which lists %s as its node %d. If this node is meant to be that one, "+
			"start it again on an empty directory, with a --join that lists that node; if not, give it another address, or drain node %d there",
			g.From, g.Contact.Address, c.Addr(), g.To, g.To))
	}
	if g.Cluster != c.name || g.To != c.self {
		return errors.New("another node listens there now")
	}
	c.hear(news{From: g.From, Stamp: g.Stamp, Members: contacts{g.From: g.Contact}})
	if cause := c.halted(); cause != nil {
		return errors.New(cause.Error())
	}
	return nil
}

// isNew reports whether this node may have founded its cluster by mistake, in the place of a member that has lost its disk.
// A port that the system has picked was nobody's place.
func (c *cluster) isNew() bool {
	return c.self == layout.FirstNode && !c.anyPort && (len(c.directory.others()) == 0 || time.Since(c.founded) < newClusterTime)
}
