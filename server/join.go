package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
	"github.com/kivi-engine/kivi/internal/store/catalog"
)

const joinCall wire.Method[application, joinReply] = "/kivi/peer/Join"

const (
	// joinTime bounds a new node's search for its cluster, and its application.
	joinTime = 30 * time.Second
	// foundingTime is how long the first node of a list waits for others that take connections and do not answer yet.
	foundingTime = 5 * time.Second
)

var errOtherCluster = errors.New("the directory belongs to another cluster")

type application struct {
	Store string `cbor:"1,keyasint"`
	// Cluster and Node are empty for a new node.
	Cluster string          `cbor:"2,keyasint,omitempty"`
	Node    layout.NodeID   `cbor:"3,keyasint,omitempty"`
	Contact catalog.Contact `cbor:"4,keyasint"`
	// Etcd is the ID of a new node's external etcd, if it has one.
	Etcd uint64 `cbor:"5,keyasint,omitempty"`
}

type joinReply struct {
	Cluster string        `cbor:"1,keyasint"`
	Node    layout.NodeID `cbor:"2,keyasint"`
	News    news          `cbor:"3,keyasint"`
}

// discover returns the nodes of a list through which a directory that is in no cluster can join one, or none if it is to
// found one. Only the first of the list founds, and only if no other is in a cluster, so all can be given the same list.
func (c *cluster) discover(ctx context.Context, list []string) (members []sighting, _ error) {
	if len(list) == 0 {
		return nil, nil
	}
	start, told := time.Now(), false
	for backoff := new(wait.Backoff); ; {
		sightings := c.probe(ctx, list)
		members = slices.DeleteFunc(slices.Clone(sightings), func(s sighting) bool { return s.Cluster == "" && !s.earlierRelease() })
		if len(members) > 0 {
			return members, checkOneCluster(members)
		}
		position := slices.IndexFunc(sightings, func(s sighting) bool { return s.Process == c.process })
		undecided := slices.ContainsFunc(sightings, func(s sighting) bool { return s.silent || s.err == nil && s.Process != c.process })
		silent := slices.ContainsFunc(sightings, func(s sighting) bool { return s.silent })
		founds := position == 0 || position > 0 && c.founder.Load()
		switch waited := time.Since(start); {
		case slices.ContainsFunc(sightings, sighting.refused):
			return nil, c.whyNone(sightings)
		case founds && (!silent || waited > foundingTime):
			return nil, ctx.Err()
		case position < 0 && !undecided || waited > joinTime:
			return nil, c.whyNone(sightings)
		case !told && !founds:
			c.settings.Logger.Info("waiting for a cluster to join; the first node of the list founds one", "first", list[0])
			told = true
		}
		if err := backoff.Wait(ctx, c.whyNone(sightings)); err != nil {
			return nil, err
		}
	}
}

func checkOneCluster(members []sighting) error {
	named := slices.DeleteFunc(slices.Clone(members), sighting.earlierRelease)
	if i := slices.IndexFunc(named, func(s sighting) bool { return s.Cluster != named[0].Cluster }); i >= 0 {
		return fmt.Errorf("%s and %s are nodes of different clusters", named[0].address, named[i].address)
	}
	return nil
}

// join has one of some members let the node in, and writes its new identity down.
func (c *cluster) join(caller context.Context, members []sighting) (granted joinReply, err error) {
	identity := c.store.Catalog().Identity()
	a := application{Store: identity.Store, Contact: nextContact(catalog.Contact{}, c.Addr())}
	ctx, cancel := context.WithTimeout(caller, joinTime)
	defer cancel()
	if c.external != nil {
		if a.Etcd, err = c.external.ID(ctx); err != nil {
			return granted, err
		}
	}
	// A repeat gets the same number, and the cluster may lack a quorum while its nodes start.
	for tries, backoff := 0, new(wait.Backoff); ; tries++ {
		if granted, err = c.apply(ctx, members[tries%len(members)].address, a); !isOutage(err) {
			break
		}
		if backoff.Wait(ctx, err) != nil {
			break
		}
	}
	if err != nil && ctx.Err() != nil && caller.Err() == nil {
		err = fmt.Errorf("%w within %v: %s", errs.ErrUnreachable, joinTime, err.Error())
	}
	if err != nil {
		return granted, err
	}
	identity.Cluster, identity.Node, identity.Members = granted.Cluster, granted.Node, granted.News.Members
	return granted, c.store.Catalog().SaveIdentity(identity)
}

func isOutage(err error) bool {
	return errors.Is(err, errs.ErrUnreachable) || errors.Is(err, errs.ErrUnavailable)
}

func (c *cluster) apply(ctx context.Context, address string, a application) (joinReply, error) {
	pool := c.poolTo(address)
	defer pool.Close()
	return joinCall.Do(ctx, pool, a)
}

// introduce tells a member's address to the listed nodes that may not know it. It fails only if the whole
// list leads to other clusters, or the node is alone in its own, since a member must be able to start while one listed node is in the wrong one.
func (c *cluster) introduce(caller context.Context, listed []sighting) error {
	ctx, cancel := context.WithTimeout(caller, gossipTime)
	defer cancel()
	own := application{Store: c.store.Catalog().Identity().Store, Cluster: c.name, Node: c.self, Contact: c.directory.own()}
	var refusals []error
	for _, s := range listed {
		switch {
		case s.earlierRelease(), s.Cluster == c.name && s.Members[c.self].Address != c.Addr():
			granted, err := c.apply(ctx, s.address, own)
			if c.hear(granted.News); err != nil && !isOutage(err) && ctx.Err() == nil {
				refusals = append(refusals, err)
			}
		case s.Cluster != "" && s.Cluster != c.name:
			refusals = append(refusals, errOtherCluster)
		}
	}
	if len(refusals) < len(listed) && len(c.directory.others()) > 0 {
		return nil
	}
	return cmp.Or(refusals...)
}

// admit adds a new node to the layout. Of a member it only notes the address, for which it needs no quorum.
func (c *cluster) admit(ctx context.Context, a application) (joinReply, error) {
	if a.Cluster != "" && a.Cluster != c.name {
		return joinReply{}, errOtherCluster
	}
	if a.Cluster == "" {
		if err := c.checkEtcd(ctx, a.Etcd); err != nil {
			return joinReply{}, err
		}
		err := c.checkTrusted()
		var l *layout.Layout
		if err == nil {
			l, err = c.layouts.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) { return l.WithNode(a.Store, a.Contact.Address), nil })
		}
		if errors.Is(err, errs.ErrUnreachable) || errors.Is(err, errs.ErrFenced) {
			// Of the classes that say "try again", this one crosses the network.
			err = fmt.Errorf("%w: %s", errs.ErrUnavailable, err.Error())
		}
		if err != nil {
			return joinReply{}, err
		}
		member, _ := l.NodeOf(a.Store)
		a.Node = member.ID
	}
	if a.Node == c.self {
		return joinReply{}, errors.New("the directory is a copy of that node's own")
	}
	c.hear(news{Members: contacts{a.Node: a.Contact}})
	return joinReply{Cluster: c.name, Node: a.Node, News: c.news()}, nil
}

func joinError(list []string, err error) error {
	return fmt.Errorf("joining the cluster at %s: %w", strings.Join(list, ", "), err)
}
