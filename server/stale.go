package server

import (
	"cmp"
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/store"
	"github.com/kivi-engine/kivi/internal/store/catalog"
	"github.com/kivi-engine/kivi/internal/store/lineage"
)

// verifier finds out at the start whether the node's directory is a stale copy. The node takes no part in its cluster until
// other nodes have said how far its directory had got (see package lineage). A directory that is behind is discarded.
// Only the start and then the recovery use a verifier, so it has no lock. Metrics may call wasStale at any time.
type verifier struct {
	*localNode
	store       *store.Store
	trust       *trust
	prober      *prober
	peers       *peerSet
	metadata    *metadata
	gossip      *gossiper
	acceptsLoss bool

	// confirmed is set once another node has said what it knows of this directory, or if no other node need be up.
	confirmed bool
	// upToDate has an entry for each node that has answered a probe, which is false if that node is stale itself.
	upToDate map[layout.NodeID]bool
	// staleSince is when the directory was found to be stale, or nil.
	staleSince atomic.Pointer[time.Time]
	// predatesCluster is set if the directory is a copy of the first node from when that node was standalone.
	predatesCluster bool
}

func (v *verifier) wasStale() bool { return v.staleSince.Load() != nil }

// checkNotRunning refuses to start a copy of a directory whose node is running elsewhere.
func (v *verifier) checkNotRunning(results []probeResult) error {
	for _, s := range results {
		if s.Cluster == v.name && s.Node == v.self && s.Process != v.prober.process {
			return fmt.Errorf("%s is a copy of the directory of node %d, which is running at %s; stop that one first, or join with an empty directory",
				v.dir, v.self, s.address)
		}
	}
	return nil
}

// observeProbes records what the members that have answered a probe know about this node and the others.
func (v *verifier) observeProbes(results []probeResult) error {
	for _, s := range results {
		if s.Cluster != v.name || s.Node == v.self {
			continue
		}
		v.trust.observe(lineage.Stamps{s.Node: s.Stamp})
		v.gossip.receive(gossipMessage{Members: s.Members, Seen: s.Seen})
		v.confirmed, v.upToDate[s.Node] = true, !s.Stale
		if !s.Stale && len(s.Voters) > 0 && v.trust.lineage.Check(v.self) != nil {
			v.book.updateIdentity(func(identity *catalog.Identity) { identity.Voters = s.Voters })
		}
	}
	v.confirmed = v.confirmed || !v.metadata.needsOthers()
	return v.trust.halted()
}

// verify finishes the verification that cluster.enter began. It returns an errs.ErrUnreachable while it has to wait for other nodes.
func (v *verifier) verify(ctx context.Context) error {
	if v.trust.verified.Load() {
		return nil
	}
	_, results := v.prober.probeMembers(ctx, nil)
	if err := cmp.Or(v.checkNotRunning(results), v.observeProbes(results)); err != nil {
		return err
	}
	if !v.confirmed && !v.acceptsLoss {
		return fmt.Errorf("%w from any other node, so it is not known whether the directory is up to date", errs.ErrUnreachable)
	}
	if cause := v.trust.lineage.Check(v.self); cause != nil {
		if err := v.discard(ctx, fmt.Errorf("%s is an older copy of the directory of node %d: %w", v.dir, v.self, cause)); err != nil {
			return err
		}
	}
	if err := v.beginRun(ctx); err != nil {
		return err
	}
	// Gossip has gone on meanwhile.
	v.trust.haltIfStale()
	return v.trust.halted()
}

// beginRun starts a new run of the directory. From then on the node votes, and answers other nodes.
func (v *verifier) beginRun(ctx context.Context) error {
	if err := v.trust.lineage.Begin(v.self, v.wasStale()); err != nil {
		return err
	}
	if err := v.metadata.resume(ctx); err != nil {
		return err
	}
	v.trust.verified.Store(true)
	for _, id := range v.book.others() {
		// A greeting names the run, so earlier connections must be dialled anew.
		v.peers.pool(id).Reset()
	}
	return nil
}
