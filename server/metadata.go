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

// metadata is a node's access to the layout and the leader's lease: in the embedded etcd, or in an external etcd.
type metadata struct {
	*localNode
	peers *peerSet
	// shared is the store in use. If it is given from the start, no etcd is embedded.
	shared layout.Shared
	// member is nil unless etcd is embedded, external is nil unless the operator runs it, and handover is nil except on the first node.
	member   *etcd.Member
	external *etcd.External
	handover *etcd.Handover
	// resumed is set once member has been started from its files.
	resumed bool
}

// choose connects to the external etcd, if the options name one. A member of a cluster must keep the kind of etcd that it has had.
func (m *metadata) choose(options Options, isMember bool) error {
	identity, external := m.catalog.Identity(), len(options.Etcd) > 0
	switch {
	case isMember && identity.ExternalEtcd && !external:
		return fmt.Errorf("%s belongs to a cluster with an external etcd; start it with --etcd", m.dir)
	case isMember && !identity.ExternalEtcd && external:
		return fmt.Errorf("%s belongs to a cluster with embedded etcd; start it without --etcd", m.dir)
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
		secured, err := auth.Overriding(m.certs.Dialing(), options.EtcdCA, options.EtcdCert, options.EtcdKey)
		if err != nil {
			return fmt.Errorf("the certificates for etcd: %w", err)
		}
		if m.external, err = etcd.Connect(options.Etcd, secured); err != nil {
			return err
		}
	}
	identity.ExternalEtcd = external
	return m.catalog.SaveIdentity(identity)
}

// checkEtcd refuses a new node whose etcd is not the cluster's.
func (m *metadata) checkEtcd(ctx context.Context, theirs uint64) error {
	switch {
	case m.external == nil && theirs == 0:
		return nil
	case m.external == nil:
		return errors.New("the cluster uses embedded etcd; join without --etcd")
	case theirs == 0:
		return errors.New("the cluster uses an external etcd; join with the same --etcd")
	}
	ours, err := m.external.ID(ctx)
	if err == nil && ours != theirs {
		return errors.New("the cluster uses another etcd; join with the same --etcd")
	}
	return err
}

// open sets shared, once the node knows its cluster and its ID. It starts no etcd.
func (m *metadata) open() {
	switch {
	case m.external != nil:
		m.shared = m.external.Router(m.name)
	case m.shared == nil:
		m.member = etcd.NewMember(etcd.Config{Dir: m.etcdDir(), Cluster: m.name, Self: m.self, Address: m.book.addressOf, Certs: m.certs, Logger: m.logger})
		m.shared = &etcd.Router{Own: m.member, Others: func() (voters []etcd.Voter) {
			for _, id := range m.otherVoters() {
				voters = append(voters, remoteVoter{m.peers.pool(id)})
			}
			return voters
		}}
	}
}

// addHandover lets the first node keep the layout in its catalog while it is standalone. done is set if the layout has left the catalog.
func (m *metadata) addHandover(done bool) {
	m.handover = etcd.NewHandover(m.catalog, done, m.shared, func(ctx context.Context) error {
		// A catalog that has failed may have committed the last handover, which another would then destroy.
		if err := m.catalog.Err(); err != nil || m.member == nil {
			return err
		}
		return m.member.Bootstrap(ctx)
	})
	m.shared = m.handover
}

func (m *metadata) close() {
	if m.member != nil {
		m.member.Close()
	} else if m.external != nil {
		m.external.Close()
	}
}

func (m *metadata) etcdDir() string { return filepath.Join(m.dir, "etcd") }

// resume starts the node's member of the embedded etcd from its files, if it has any.
func (m *metadata) resume(ctx context.Context) error {
	if m.member == nil || m.resumed || m.handover != nil && !m.handover.Done() {
		return nil
	}
	m.resumed = true
	found, err := m.member.Resume(ctx)
	if !m.votesAlone() {
		// The other voters serve a node whose own etcd fails.
		return ctx.Err()
	}
	if err == nil && !found {
		return errs.Corrupt(m.etcdDir(), 0, errors.New("the cluster's metadata is missing"))
	}
	return err
}

// votesAlone reports whether this node is sure to be the only voter.
func (m *metadata) votesAlone() bool {
	return m.self == layout.FirstNode && len(m.book.others()) < 2 && !m.needsOthers() && !m.catalog.Identity().NoEtcdMember
}

func (m *metadata) memberList() etcd.MemberList {
	var own etcd.MemberList
	if m.member != nil {
		own = m.member.List()
	}
	return m.book.newest(own)
}

// voters returns the nodes that run the embedded etcd, in order, as this node has last heard. There are none
// with an external etcd, or while a first node is standalone.
func (m *metadata) voters() []layout.NodeID { return slices.Clone(m.memberList().Voters) }

// memberFailure returns why this node's etcd has failed, or nil. After a failure the node uses the other voters.
func (m *metadata) memberFailure() error {
	if m.member == nil {
		return nil
	}
	return m.member.Failure()
}

// otherVoters returns the voters but this node, or all other nodes while the voters are not known.
func (m *metadata) otherVoters() []layout.NodeID {
	if voters := m.memberList().Voters; len(voters) > 0 {
		return m.book.withoutSelf(voters)
	}
	return m.book.others()
}

// needsOthers reports whether the node could commit nothing without another node, and so loses nothing by waiting for one.
func (m *metadata) needsOthers() bool {
	identity := m.catalog.Identity()
	if m.member == nil {
		return len(identity.Members)-len(identity.Drained) > 2
	}
	return slices.ContainsFunc(identity.Voters, func(id layout.NodeID) bool { return id != m.self })
}
