package server

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/cluster/etcd"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
	"github.com/kivi-engine/kivi/internal/store/lineage"
)

const gossipCall wire.Method[gossipMessage, gossipMessage] = "/kivi/peer/Gossip"

const (
	gossipInterval = time.Second
	gossipTimeout  = 2 * time.Second
)

// gossipMessage is what nodes tell each other without the help of etcd.
type gossipMessage struct {
	Members     contacts        `cbor:"1,keyasint"`
	EtcdMembers etcd.MemberList `cbor:"2,keyasint,omitzero"`
	// EtcdStatus, From and Stamp describe the sender. Seen has the stamps that it knows of all nodes.
	EtcdStatus etcd.MemberStatus `cbor:"3,keyasint,omitzero"`
	From       layout.NodeID     `cbor:"4,keyasint,omitempty"`
	Stamp      lineage.Stamp     `cbor:"5,keyasint,omitzero"`
	Seen       lineage.Stamps    `cbor:"6,keyasint,omitempty"`
}

// gossiper spreads the addresses, the etcd members and the lineage stamps of the nodes.
type gossiper struct {
	*localNode
	trust    *trust
	peers    *peerSet
	metadata *metadata
}

// answerGossip also answers while the node is not trusted, since gossip is how a node learns that it is stale.
func (s *session) answerGossip(_ context.Context, heard gossipMessage) (gossipMessage, error) {
	if s.peer == nil {
		return gossipMessage{}, errNotPeer
	}
	s.cluster.gossip.receive(heard)
	return s.cluster.gossip.message(), s.cluster.trust.halted()
}

// run gossips with every node at once, and then at each interval with a random voter and a random node, until ctx ends.
func (g *gossiper) run(ctx context.Context) {
	var exchanges sync.WaitGroup
	defer exchanges.Wait()
	exchanges.Go(func() { g.exchange(ctx, g.book.others()) })
	for wait.Sleep(ctx, gossipInterval) == nil {
		ids := slices.Compact(append(anyOf(g.metadata.otherVoters()), anyOf(g.book.others())...))
		exchanges.Go(func() { g.exchange(ctx, ids) })
	}
}

func anyOf(ids []layout.NodeID) []layout.NodeID {
	if len(ids) == 0 {
		return nil
	}
	return []layout.NodeID{ids[rand.N(len(ids))]}
}

// exchange gossips with some nodes, and returns the etcd status of each node that answers.
func (g *gossiper) exchange(ctx context.Context, ids []layout.NodeID) map[layout.NodeID]etcd.MemberStatus {
	ctx, cancel := context.WithTimeout(ctx, gossipTimeout)
	defer cancel()
	var calls sync.WaitGroup
	var mu sync.Mutex
	own, statuses := g.message(), map[layout.NodeID]etcd.MemberStatus{}
	for _, id := range ids {
		calls.Go(func() {
			if heard, err := gossipCall.Do(ctx, g.peers.pool(id), own); err == nil {
				g.receive(heard)
				mu.Lock()
				defer mu.Unlock()
				statuses[id] = heard.EtcdStatus
			}
		})
	}
	calls.Wait()
	return statuses
}

func (g *gossiper) message() gossipMessage {
	own := gossipMessage{
		Members: g.book.contacts(), EtcdMembers: g.metadata.memberList(), From: g.self, Stamp: g.trust.lineage.Stamp(), Seen: g.trust.lineage.Seen(),
	}
	if member := g.metadata.member; member != nil {
		// A member that has not been resumed must not seem to have lost its files.
		unverified := g.trust.check() != nil
		own.EtcdStatus = member.Status()
		own.EtcdStatus.Failed = own.EtcdStatus.Failed || unverified
	}
	return own
}

func (g *gossiper) receive(heard gossipMessage) {
	if !g.trust.observePeer(heard.From, heard.Stamp) {
		return
	}
	if g.trust.observe(heard.Seen); g.trust.halted() != nil {
		return
	}
	g.book.newest(heard.EtcdMembers)
	moved := g.book.merge(heard.Members)
	if member := g.metadata.member; member != nil {
		if member.Observe(heard.EtcdMembers); moved {
			member.UpdateAddresses()
		}
	}
}
