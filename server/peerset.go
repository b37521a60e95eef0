package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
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
		dial := func(ctx context.Context) (*wire.Conn, error) { return s.dial(ctx, id) }
		s.byID[id] = &peer{pool: wire.Pool{Dial: dial}, id: id, trust: s.trust}
		if s.closed {
			s.byID[id].pool.Close()
		}
	}
	return s.byID[id]
}

func (s *peerSet) pool(id layout.NodeID) *wire.Pool { return &s.get(id).pool }

// dial connects to a node where it was last heard of, or else where the layout lists it. The error is always an errs.ErrUnreachable.
func (s *peerSet) dial(ctx context.Context, id layout.NodeID) (_ *wire.Conn, failures error) {
	for _, address := range slices.Compact([]string{s.book.addressOf(id), s.layouts.Current().Address(id)}) {
		if address == "" {
			continue
		}
		conn, err := s.greetAt(ctx, id, address)
		if err == nil {
			return conn, nil
		}
		failures = wire.AppendError(failures, err)
	}
	return nil, cmp.Or(failures, fmt.Errorf("%w: the address of node %d is not known", errs.ErrUnreachable, id))
}

func (s *peerSet) greetAt(ctx context.Context, id layout.NodeID, address string) (*wire.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, wire.DialTimeout)
	defer cancel()
	conn, err := s.dialAsNode(ctx, address)
	if err != nil {
		return nil, err
	}
	_, err = helloCall.Call(ctx, conn, peerGreeting{
		Cluster: s.name, From: s.self, To: id, Contact: s.book.own(), Stamp: s.trust.lineage.Stamp(),
		Drained: slices.Contains(s.catalog.Identity().Drained, id),
	})
	if err == nil {
		return conn, nil
	}
	if conn.Close(); ctx.Err() != nil || errors.Is(err, errs.ErrUnreachable) {
		// The dial's own timeout must not look like the end of the caller's context.
		err = errors.New("it does not answer the greeting")
	}
	return nil, fmt.Errorf("%w from node %d at %s: %w", errs.ErrUnreachable, id, address, err)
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
