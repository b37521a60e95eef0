package server

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/store/catalog"
	"github.com/kivi-engine/kivi/internal/store/lineage"
)

// A node takes no part in its cluster until the other nodes have said how far its directory had got, and the
// directory reaches that (see package lineage). One that does not gives up all its copies, and gets new ones.

var errUnverified = fmt.Errorf("%w: the node has yet to learn that its directory is up to date", errs.ErrFenced)

// standing is how far a node's directory is trusted.
type standing struct {
	lineage *lineage.Tracker
	// trusted is set once the node has begun its run, and haltCause if it had to stop.
	trusted   atomic.Bool
	haltCause atomic.Pointer[error]
	// discarded says that the directory was stale at this start.
	discarded atomic.Bool

	// The rest is only for the start and the recovery, which follow each other.
	acceptsLoss bool
	// vouched says that another node has told what it has seen of this one, or that the cluster may have no other that is up.
	vouched bool
	// sound has the nodes that have answered a probe, and says of each that it is not stale itself.
	sound      map[layout.NodeID]bool
	staleSince time.Time
	// predatesCluster says that the directory is a copy of the first node from when that was alone.
	predatesCluster bool
}

// halted returns why the node has stopped taking part, if it has.
func (s *standing) halted() error {
	if cause := s.haltCause.Load(); cause != nil {
		return *cause
	}
	return nil
}

// checkTrusted returns a errs.ErrFenced unless other nodes may rely on this one.
func (s *standing) checkTrusted() error {
	if !s.trusted.Load() {
		return errUnverified
	}
	if cause := s.halted(); cause != nil {
		return fmt.Errorf("%w: %s", errs.ErrFenced, cause.Error())
	}
	return nil
}

// halt stops the node's transactions, its votes and its answers to other nodes. Before the node is trusted, it fails the start.
func (c *cluster) halt(cause error) {
	if !c.haltCause.CompareAndSwap(nil, &cause) || !c.trusted.Load() || c.awaitAssembly() != nil {
		return
	}
	c.node.Halt(cause)
	c.close()
	if c.seat != nil {
		go c.seat.Close()
	}
}

// checkSingle refuses a copy of a directory whose node is running.
func (c *cluster) checkSingle(sightings []sighting) error {
	for _, s := range sightings {
		if s.Cluster == c.name && s.Node == c.self && s.Process != c.process {
			return fmt.Errorf("%s is a copy of the directory of node %d, which is running at %s; stop that one first, or join with an empty directory",
				c.settings.Dir, c.self, s.address)
		}
	}
	return nil
}

// consider takes in what the members that have answered a probe know.
func (c *cluster) consider(sightings []sighting) error {
	for _, s := range sightings {
		for id, contact := range c.directory.contacts() {
			if s.earlierRelease() && contact.Address == s.address {
				c.vouched, c.sound[id] = true, true
			}
		}
		if s.Cluster != c.name || s.Node == c.self {
			continue
		}
		c.observe(lineage.Stamps{s.Node: s.Stamp})
		c.hear(news{Members: s.Members, Seen: s.Seen})
		c.vouched, c.sound[s.Node] = true, !s.Stale
		if !s.Stale && len(s.Voters) > 0 && c.lineage.Check(c.self) != nil {
			c.directory.amend(func(identity *catalog.Identity) { identity.Voters = s.Voters })
		}
	}
	c.vouched = c.vouched || !c.needsOthers()
	return c.halted()
}

// needsOthers reports whether the node could commit nothing without another, and so loses nothing by waiting for one.
func (c *cluster) needsOthers() bool {
	identity := c.store.Catalog().Identity()
	if c.external != nil || c.settings.Metadata != nil {
		return len(identity.Members)-len(identity.Drained) > 2
	}
	return slices.ContainsFunc(identity.Voters, func(id layout.NodeID) bool { return id != c.self })
}

// verify ends what enter could not. It gives a errs.ErrUnreachable while it has to wait for other nodes.
func (c *cluster) verify(ctx context.Context) error {
	if c.trusted.Load() {
		return nil
	}
	_, sightings := c.survey(ctx, nil)
	if err := cmp.Or(c.checkSingle(sightings), c.consider(sightings)); err != nil {
		return err
	}
	if !c.vouched && !c.acceptsLoss {
		return fmt.Errorf("%w from any other node, so it is not known whether the directory is up to date", errs.ErrUnreachable)
	}
	if cause := c.lineage.Check(c.self); cause != nil {
		if err := c.discard(ctx, fmt.Errorf("%s is an older copy of the directory of node %d: %w", c.settings.Dir, c.self, cause)); err != nil {
			return err
		}
	}
	if err := c.begin(ctx); err != nil {
		return err
	}
	// Gossip has gone on meanwhile.
	c.haltIfStale()
	return c.halted()
}

// begin starts the node's run, and with it its votes and its answers to other nodes.
func (c *cluster) begin(ctx context.Context) error {
	if err := c.lineage.Begin(c.self, c.discarded.Load()); err != nil {
		return err
	}
	if err := c.resumeEtcd(ctx); err != nil {
		return err
	}
	c.trusted.Store(true)
	for _, id := range c.directory.others() {
		// A greeting names the run, so the connections from before it are of no more use.
		c.Abandon(id)
	}
	return nil
}

// observe takes in stamps of any nodes. That a node has been started again is written down at once.
func (c *cluster) observe(stamps lineage.Stamps) {
	restarted, forked := c.lineage.Observe(stamps)
	if forked != 0 && forked != c.self && (!c.trusted.Load() || c.awaitAssembly() == nil && !c.node.Serving()) {
		// To go on would have its copies replaced by those of the stale node.
		c.halt(fmt.Errorf("%w: node %d has run from an older copy of its directory while this node was away, so %s may hold commits that the cluster lacks; "+
			"to go on without them, keep that directory and start this node on an empty one", errs.ErrCorrupt, forked, c.settings.Dir))
	}
	if restarted && c.checkTrusted() == nil {
		// If this fails the store takes no more writes, and says so.
		_ = c.lineage.Save()
		c.haltIfStale()
	}
}

func (c *cluster) haltIfStale() {
	if cause := c.lineage.Check(c.self); cause != nil {
		c.halt(fmt.Errorf("%w: %s is not the newest copy of the directory of node %d: %w; start the node again, and it gets new copies of its data",
			errs.ErrCorrupt, c.settings.Dir, c.self, cause))
	}
}

// witness takes the stamp that a node gives of itself, and reports whether that node is still the one to listen to.
func (c *cluster) witness(id layout.NodeID, stamp lineage.Stamp) bool {
	if c.lineage.Superseded(id, stamp.Run) {
		return false
	}
	c.observe(lineage.Stamps{id: stamp})
	return true
}
