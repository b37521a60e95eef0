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
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
	"github.com/kivi-engine/kivi/internal/store/lineage"
)

// probeCall asks who listens at an address. It changes nothing, and a node answers it while it is still starting.
const probeCall wire.Method[wire.None, profile] = "/kivi/peer/Probe"

// probeTime is how long a starting node waits for one that is frozen or cut off.
const probeTime = 2 * time.Second

// processID is drawn at random by each start of a node, which can so tell that an address leads back to itself.
type processID uint64

// profile answers a probe.
type profile struct {
	Process processID `cbor:"1,keyasint"`
	// Cluster and Node are empty while the node has neither joined a cluster nor founded one, and once it has halted.
	Cluster string        `cbor:"2,keyasint,omitempty"`
	Node    layout.NodeID `cbor:"3,keyasint,omitempty"`
	// Members, Voters and Seen are what it knows of its cluster.
	Members contacts        `cbor:"4,keyasint,omitempty"`
	Voters  []layout.NodeID `cbor:"5,keyasint,omitempty"`
	Seen    lineage.Stamps  `cbor:"6,keyasint,omitempty"`
	// Stale says that it knows its own directory to be an older copy.
	Stale bool `cbor:"7,keyasint,omitempty"`
	// Stamp is its own.
	Stamp lineage.Stamp `cbor:"8,keyasint,omitzero"`
}

func handleProbe(mux wire.Mux[*session]) {
	wire.Handle(mux, probeCall, auth.Node, func(s *session, _ context.Context, _ wire.None) (profile, error) { return s.cluster.profile(), nil })
}

func (c *cluster) profile() profile {
	identity, p := c.store.Catalog().Identity(), profile{Process: c.process}
	switch {
	case c.halted() != nil:
		return p
	case identity.Joined():
		p.Cluster, p.Node = identity.Cluster, identity.Node
	case c.founder.Load():
		p.Cluster, p.Node = identity.Store, layout.FirstNode
	}
	p.Members, p.Voters, p.Seen, p.Stale = identity.Members, identity.Voters, c.lineage.Seen(), c.lineage.Check(p.Node) != nil
	p.Stamp = c.lineage.Stamp()
	return p
}

// sighting is the result of a probe.
type sighting struct {
	address string
	profile
	err error
	// silent says that the probe ran out of time, so something may be listening.
	silent bool
}

// earlierRelease reports whether a node has answered that it does not know probes. It is in some cluster.
func (s sighting) earlierRelease() bool {
	return errors.Is(s.err, errors.ErrUnsupported) && !errors.Is(s.err, errs.ErrUnreachable)
}

// refused reports whether something has answered that will never let this node in, as for lack of a certificate.
func (s sighting) refused() bool {
	_, refused := errors.AsType[*wire.Refusal](s.err)
	return refused
}

func (c *cluster) poolTo(address string) *wire.Pool {
	return &wire.Pool{Addresses: func() []string { return []string{address} }, TLS: c.certs.Dialing(), Network: c.network}
}

// probe asks all addresses at once, and returns the results in their order.
func (c *cluster) probe(ctx context.Context, addresses []string) []sighting {
	ctx, cancel := context.WithTimeout(ctx, probeTime)
	defer cancel()
	sightings := make([]sighting, len(addresses))
	var calls sync.WaitGroup
	for i, address := range addresses {
		s := &sightings[i]
		if s.address = address; address == c.Addr() {
			s.Process = c.process
			continue
		}
		calls.Go(func() {
			pool := c.poolTo(address)
			defer pool.Close()
			if s.profile, s.err = probeCall.Do(ctx, pool, wire.None{}); s.err != nil && ctx.Err() != nil {
				s.silent, s.err = true, fmt.Errorf("%w from %s within %v", errs.ErrUnreachable, address, probeTime)
			}
		})
	}
	calls.Wait()
	return sightings
}

// whyNone says what became of probes that have found no cluster.
func (c *cluster) whyNone(sightings []sighting) error {
	var causes []error
	for _, s := range sightings {
		if s.err != nil {
			causes = append(causes, s.err)
		} else if s.Process != c.process {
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
