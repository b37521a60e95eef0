package server

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
	"github.com/kivi-engine/kivi/internal/store/catalog"
	"github.com/kivi-engine/kivi/internal/store/lineage"
)

// helloCall follows wire.Hello on every connection between two nodes.
const helloCall wire.Method[peerGreeting, wire.None] = "/kivi/peer/Hello"

type peerGreeting struct {
	Cluster string        `cbor:"1,keyasint"`
	From    layout.NodeID `cbor:"2,keyasint"`
	To      layout.NodeID `cbor:"3,keyasint"`
	// Contact and Stamp are the caller's.
	Contact catalog.Contact `cbor:"4,keyasint"`
	Stamp   lineage.Stamp   `cbor:"5,keyasint,omitzero"`
	// Drained is set if node To has left the caller's cluster, so that another node may rightly have its address.
	Drained bool `cbor:"6,keyasint,omitempty"`
}

// peerSet has a pool of connections to each other node.
type peerSet struct {
	*localNode
	trust *trust

	mu     sync.Mutex
	byID   map[layout.NodeID]*peer
	closed bool
}

func (s *peerSet) get(id layout.NodeID) *peer {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byID[id] == nil {
		s.byID[id] = &peer{pool: s.newPool(id), id: id, trust: s.trust}
		if s.closed {
			s.byID[id].pool.Close()
		}
	}
	return s.byID[id]
}

func (s *peerSet) pool(id layout.NodeID) *wire.Pool { return &s.get(id).pool }

// newPool returns a pool that dials wherever the node was last heard of.
func (s *peerSet) newPool(id layout.NodeID) wire.Pool {
	addresses := func() []string {
		// Gossip is likelier to be up to date than the layout.
		known := []string{s.book.address(id), s.layouts.Current().Address(id)}
		return slices.Compact(slices.DeleteFunc(known, func(address string) bool { return address == "" }))
	}
	greet := func(ctx context.Context, conn *wire.Conn) error {
		_, err := helloCall.Call(ctx, conn, peerGreeting{
			Cluster: s.name, From: s.self, To: id, Contact: s.book.own(), Stamp: s.trust.lineage.Stamp(),
			Drained: slices.Contains(s.catalog.Identity().Drained, id),
		})
		if err != nil && ctx.Err() == nil && !errors.Is(err, errs.ErrUnreachable) {
			return fmt.Errorf("%w from node %d at %s: %w", errs.ErrUnreachable, id, strings.Join(addresses(), " or "), err)
		}
		return err
	}
	return wire.Pool{Addresses: addresses, Greet: greet, TLS: s.certs.Dialing(), Network: s.network}
}

func (s *peerSet) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	for _, p := range s.byID {
		p.pool.Close()
	}
}

// peerHello checks that another node has reached the node that it meant to, and marks the session as that node's.
func (s *session) peerHello(_ context.Context, g peerGreeting) (none wire.None, _ error) {
	c := s.cluster
	// A port that the system has picked can't have been a lost member's.
	if g.Cluster != c.name && !g.Drained && !s.anyPort && c.joiner.mayHaveFoundedByMistake() {
		c.trust.halt(fmt.Errorf("node %d at %s is of another cluster, which lists %s as its node %d. If this node is meant to be that one, "+
			"start it again on an empty directory, with a --join that lists that node; if not, give it another address, or drain node %d there",
			g.From, g.Contact.Address, c.address, g.To, g.To))
	}
	if g.Cluster != c.name || g.To != c.self {
		return none, errors.New("another node listens there now")
	}
	c.gossip.receive(gossipMessage{From: g.From, Stamp: g.Stamp, Members: contacts{g.From: g.Contact}})
	if cause := c.trust.halted(); cause != nil {
		// Only the text is sent: the caller would take an ErrCorrupt for damage to the data that it wanted.
		return none, errors.New(cause.Error())
	}
	s.peer = &g
	return none, nil
}
