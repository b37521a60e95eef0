package server

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/cluster/etcd"
)

// chooseEtcd connects to an external etcd if there is one. A member of a cluster is bound to the kind that it has had.
func (c *cluster) chooseEtcd(options Options, member bool) error {
	identity, external := c.store.Catalog().Identity(), len(options.Etcd) > 0
	switch {
	case member && identity.ExternalEtcd && !external:
		return fmt.Errorf("%s belongs to a cluster with an external etcd; start it with --etcd", c.settings.Dir)
	case member && !identity.ExternalEtcd && external:
		return fmt.Errorf("%s belongs to a cluster with embedded etcd; start it without --etcd", c.settings.Dir)
	case !external && options.EtcdCA+options.EtcdCert+options.EtcdKey != "":
		return errors.New("--etcd-ca, --etcd-cert and --etcd-key are for an external etcd, and need --etcd")
	}
	for _, endpoint := range options.Etcd {
		u, err := etcd.ParseEndpoint(endpoint)
		if err != nil {
			return err
		}
		if u.Scheme != "https" && !auth.IsLoopback(u.Hostname()) && !options.Insecure {
			return errs.Unsupported("the etcd at %s is not on loopback, so it needs https, or else --insecure", u.Host)
		}
	}
	if external {
		secured, err := auth.Overriding(c.certs.Dialing(), options.EtcdCA, options.EtcdCert, options.EtcdKey)
		if err != nil {
			return fmt.Errorf("the certificates for etcd: %w", err)
		}
		if c.external, err = etcd.Connect(options.Etcd, secured); err != nil {
			return err
		}
		c.atClose(c.external.Close)
	}
	identity.ExternalEtcd = external
	return c.store.Catalog().SaveIdentity(identity)
}

// checkEtcd refuses a new node whose etcd is not the cluster's.
func (c *cluster) checkEtcd(ctx context.Context, theirs uint64) error {
	switch {
	case c.external == nil && theirs == 0:
		return nil
	case c.external == nil:
		return errors.New("the cluster uses embedded etcd; join without --etcd")
	case theirs == 0:
		return errors.New("the cluster uses an external etcd; join with the same --etcd")
	}
	ours, err := c.external.ID(ctx)
	if err == nil && ours != theirs {
		return errors.New("the cluster uses another etcd; join with the same --etcd")
	}
	return err
}

// openMetadata sets n.shared. handedOver says that this is a first node whose layout has left its catalog.
func (c *cluster) openMetadata(handedOver bool) {
	// A catalog that has failed may have committed the last hand-over, which another would then destroy.
	prepare := func(context.Context) error { return c.store.Catalog().Err() }
	switch {
	case c.external != nil:
		c.shared = c.external.Router(c.name)
	case c.settings.Metadata != nil:
		c.shared = c.settings.Metadata
	default:
		c.embedEtcd()
		prepare = func(ctx context.Context) error {
			if err := c.store.Catalog().Err(); err != nil {
				return err
			}
			return c.seat.Found(ctx)
		}
	}
	if c.self == layout.FirstNode {
		c.handover = etcd.NewHandover(c.store.Catalog(), handedOver, c.shared, prepare)
		c.shared = c.handover
	}
}

func (c *cluster) etcdDir() string { return filepath.Join(c.settings.Dir, "etcd") }

func (c *cluster) embedEtcd() {
	c.seat = etcd.NewMember(etcd.Config{Dir: c.etcdDir(), Cluster: c.name, Self: c.self, Address: c.directory.address, Certs: c.certs, Logger: c.settings.Logger})
	c.atClose(c.seat.Close)
	c.steward = etcd.NewSteward(c.seat, seats{c})
	c.shared = &etcd.Router{Own: c.seat, Others: func() (voters []etcd.Voter) {
		for _, id := range c.otherVoters() {
			voters = append(voters, remoteVoter{&c.peer(id).pool})
		}
		return voters
	}}
}

// resumeEtcd starts the member of the embedded etcd that the node has had, if it has had one.
func (c *cluster) resumeEtcd(ctx context.Context) error {
	if c.seat == nil || c.resumed || c.handover != nil && !c.handover.Done() {
		return nil
	}
	c.resumed = true
	found, err := c.seat.Resume(ctx)
	if !c.votesAlone() {
		// The other voters serve a node whose own etcd fails.
		return ctx.Err()
	}
	if err == nil && !found {
		return errs.Corrupt(c.etcdDir(), 0, errors.New("the cluster's metadata is missing"))
	}
	return err
}

// votesAlone reports whether no other node can have a seat.
func (c *cluster) votesAlone() bool {
	return c.self == layout.FirstNode && len(c.directory.others()) < 2 && !c.needsOthers() && !c.store.Catalog().Identity().NoEtcdMember
}

func (c *cluster) roster() etcd.Roster {
	var own etcd.Roster
	if c.seat != nil {
		own = c.seat.Roster()
	}
	return c.directory.newest(own)
}

// Voters returns the nodes that run the embedded etcd, in order, as this node has last heard.
// There are none with an external etcd, or while a first node is alone.
func (c *cluster) Voters() []layout.NodeID { return slices.Clone(c.roster().Voters) }

// voterFailure returns why this node's etcd has failed, if it has. The node then uses the other voters.
func (c *cluster) voterFailure() error {
	if c.seat == nil {
		return nil
	}
	return c.seat.Failure()
}

// otherVoters returns every other node until this one has heard which of them vote.
func (c *cluster) otherVoters() []layout.NodeID {
	if voters := c.roster().Voters; len(voters) > 0 {
		return c.directory.withoutSelf(voters)
	}
	return c.directory.others()
}
