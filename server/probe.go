package server

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
	"github.com/kivi-engine/kivi/internal/store/catalog"
	"github.com/kivi-engine/kivi/internal/store/lineage"
)

// probeCall asks who listens at an address. It changes nothing, and a node answers it while it is still starting.
const probeCall wire.Method[wire.None, probeReply] = "/kivi/peer/Probe"

// probeTime is how long a starting node waits for one that is frozen or cut off.
const probeTime = 2 * time.Second

// processID is drawn at random at each start, so that a node can tell when an address leads back to itself.
type processID uint64

// probeReply answers a probe.
type probeReply struct {
	Process processID `cbor:"1,keyasint"`
	// Cluster and Node are empty while the node has neither joined a cluster nor founded one, and once it has halted.
	Cluster string        `cbor:"2,keyasint,omitempty"`
	Node    layout.NodeID `cbor:"3,keyasint,omitempty"`
	// Members, Voters and Seen are what the answering node knows of its cluster.
	Members contacts        `cbor:"4,keyasint,omitempty"`
	Voters  []layout.NodeID `cbor:"5,keyasint,omitempty"`
	Seen    lineage.Stamps  `cbor:"6,keyasint,omitempty"`
	// Stale is set if the answering node knows that its directory is an older copy. Stamp is that node's own stamp.
	Stale bool          `cbor:"7,keyasint,omitempty"`
	Stamp lineage.Stamp `cbor:"8,keyasint,omitzero"`
}

func (s *session) answerProbe(context.Context, wire.None) (probeReply, error) {
	c := s.cluster
	identity, reply := c.catalog.Identity(), probeReply{Process: c.prober.process}
	if c.trust.halted() != nil {
		return reply, nil
	}
	if identity.Joined() || c.joiner.founder.Load() {
		reply.Cluster, reply.Node = membershipOf(identity)
	}
	reply.Members, reply.Voters, reply.Seen = identity.Members, identity.Voters, c.trust.lineage.Seen()
	reply.Stale, reply.Stamp = c.trust.lineage.Check(reply.Node) != nil, c.trust.lineage.Stamp()
	return reply, nil
}

type probeResult struct {
	address string
	probeReply
	err error
	// silent is set if the probe timed out, so that something may be listening.
	silent bool
}

// refused reports whether the other side has answered but will never let this node in, for example for lack of a certificate.
func (s probeResult) refused() bool {
	_, refused := errors.AsType[*wire.Refusal](s.err)
	return refused
}

// prober asks who listens at an address, which a starting node must know before it can greet any peer.
type prober struct {
	*localNode
	process processID
}

func (p *prober) poolTo(address string) *wire.Pool {
	return &wire.Pool{Dial: func(ctx context.Context) (*wire.Conn, error) { return p.dialAsNode(ctx, address) }}
}

// probe asks all addresses at once, and returns the results in their order.
func (p *prober) probe(ctx context.Context, addresses []string) []probeResult {
	ctx, cancel := context.WithTimeout(ctx, probeTime)
	defer cancel()
	results := make([]probeResult, len(addresses))
	var calls sync.WaitGroup
	for i, address := range addresses {
		s := &results[i]
		if s.address = address; address == p.address {
			s.Process = p.process
			continue
		}
		calls.Go(func() {
			pool := p.poolTo(address)
			defer pool.Close()
			if s.probeReply, s.err = probeCall.Do(ctx, pool, wire.None{}); s.err != nil && ctx.Err() != nil {
				s.silent, s.err = true, fmt.Errorf("%w from %s within %v", errs.ErrUnreachable, address, probeTime)
			}
		})
	}
	calls.Wait()
	return results
}

// probeMembers probes a list, and the last known address of every member, this node included. It returns the list's results, and all results.
func (p *prober) probeMembers(ctx context.Context, list []string) (listed, all []probeResult) {
	addresses := withMembers(list, p.catalog.Identity())
	all = p.probe(ctx, addresses)
	for _, s := range all {
		if s.Cluster == p.name {
			addresses = withContact(addresses, s.Members[p.self])
		}
	}
	return all[:len(list)], append(all, p.probe(ctx, addresses[len(all):])...)
}

// withMembers returns a list, followed by the last known addresses of the members that it lacks.
func withMembers(list []string, identity catalog.Identity) []string {
	addresses := slices.Clone(list)
	for id, contact := range identity.Members {
		if !slices.Contains(identity.Drained, id) {
			addresses = withContact(addresses, contact)
		}
	}
	return addresses
}

func withContact(addresses []string, contact catalog.Contact) []string {
	if contact.Address == "" || slices.Contains(addresses, contact.Address) {
		return addresses
	}
	return append(addresses, contact.Address)
}

// whyNoCluster explains why each of the probes found no cluster.
func (p *prober) whyNoCluster(results []probeResult) error {
	var causes []error
	for _, s := range results {
		if s.err != nil {
			causes = append(causes, s.err)
		} else if s.Process != p.process {
			causes = append(causes, fmt.Errorf("%w: %s is in no cluster, or has stopped serving", errs.ErrUnreachable, s.address))
		}
	}
	return errors.Join(causes...)
}

// splitAddresses returns the distinct addresses of a list with commas.
func splitAddresses(list string) (addresses []string) {
	for address := range strings.SplitSeq(list, ",") {
		if address = strings.TrimPrefix(strings.TrimSpace(address), "kivi://"); address != "" && !slices.Contains(addresses, address) {
			addresses = append(addresses, address)
		}
	}
	return addresses
}
