package server

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi/internal/catalog"
	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/layout"
	"github.com/kivi-engine/kivi/internal/lineage"
)

// A node takes no part in its cluster until the other nodes have said how far its directory had got, and the
// directory reaches that (see package lineage). One that does not gives up all its copies, and gets new ones.

// quorumTime is how long a node that accepts the loss of data waits for the other voters, before it uses its own stale etcd.
const quorumTime = 10 * time.Second

var errUnverified = fmt.Errorf("%w: the node has yet to learn that its directory is up to date", fault.ErrFenced)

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
	// sound has the nodes that have answered the last probes, and are not stale themselves.
	sound      []layout.NodeID
	staleSince time.Time
}

// halted returns why the node has stopped taking part, if it has.
func (s *standing) halted() error {
	if cause := s.haltCause.Load(); cause != nil {
		return fmt.Errorf("%w: %w", fault.ErrFenced, *cause)
	}
	return nil
}

// checkTrusted returns a fault.ErrFenced unless other nodes may rely on this one.
func (s *standing) checkTrusted() error {
	if !s.trusted.Load() {
		return errUnverified
	}
	return s.halted()
}

// halt stops the node's transactions, its votes and its answers to other nodes.
func (c *cluster) halt(cause error) {
	if !c.haltCause.CompareAndSwap(nil, &cause) {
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
func (c *cluster) consider(sightings []sighting) {
	c.sound = nil
	for _, s := range sightings {
		if s.Cluster == c.name && s.Node != c.self {
			c.hear(news{Members: s.Members, Seen: s.Seen})
			if c.vouched = true; s.Stale {
				continue
			}
			if c.sound = append(c.sound, s.Node); len(s.Voters) > 0 && c.lineage.Check(c.self) != nil {
				c.directory.amend(func(identity *catalog.Identity) { identity.Voters = s.Voters })
			}
		}
		c.vouched = c.vouched || s.earlierRelease()
	}
	c.vouched = c.vouched || !c.needsOthers()
}

// needsOthers reports whether the node could commit nothing without another, and so loses nothing by waiting for one.
func (c *cluster) needsOthers() bool {
	identity := c.store.Catalog().Identity()
	if c.external != nil || c.settings.Metadata != nil {
		return len(identity.Members)-len(identity.Drained) > 2
	}
	return slices.ContainsFunc(identity.Voters, func(id layout.NodeID) bool { return id != c.self })
}

// verify ends what enter could not. It gives a fault.ErrUnreachable while it has to wait for other nodes.
func (c *cluster) verify(ctx context.Context) error {
	if c.trusted.Load() {
		return nil
	}
	_, sightings := c.survey(ctx, nil)
	if c.consider(sightings); !c.vouched && !c.acceptsLoss {
		return fmt.Errorf("%w from any other node, so it is not known whether the directory is up to date", fault.ErrUnreachable)
	}
	if cause := c.lineage.Check(c.self); cause != nil {
		if err := c.discard(ctx, fmt.Errorf("%s is an older copy of the directory of node %d: %w", c.settings.Dir, c.self, cause)); err != nil {
			return err
		}
	}
	err := c.begin(ctx)
	if err == nil {
		// Gossip has gone on meanwhile.
		c.haltIfStale()
	}
	return err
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

// discard makes the cluster expect nothing more of a stale directory. It gives up no data that it can't get back, unless the operator accepts that.
func (c *cluster) discard(ctx context.Context, stale error) error {
	if c.staleSince.IsZero() {
		c.staleSince = time.Now()
		c.discarded.Store(true)
		c.settings.Logger.Error("the directory is stale, so the node serves nothing until it has given up its copies", "cause", stale)
	}
	refuse := func(what string) error {
		return fmt.Errorf("%w: %w. It has the only copy of %.200s; start the node on its newest directory, or once with --accept-data-loss", fault.ErrCorrupt, stale, what)
	}
	onlyVoter := c.seat != nil && slices.Equal(c.store.Catalog().Identity().Voters, []layout.NodeID{c.self})
	if onlyVoter && !c.acceptsLoss {
		return refuse("the cluster's metadata")
	}
	if c.acceptsLoss && (onlyVoter || time.Since(c.staleSince) > quorumTime) {
		if err := c.resumeEtcd(ctx); err != nil {
			return err
		}
	}
	_, err := c.layouts.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) {
		if c.acceptsLoss {
			return l.WithoutCopiesOn(c.self, func(id layout.NodeID) bool { return slices.Contains(c.sound, id) }), nil
		}
		if tables := l.OnlyCopies(c.self); len(tables) > 0 {
			return nil, refuse("rows of " + strings.Join(tables, ", "))
		}
		return l.WithoutCopiesOn(c.self, l.IsUp), l.CheckSpare(c.self)
	})
	if err != nil {
		return err
	}
	// Only without those copies does the cluster let go of any log.
	_, err = c.layouts.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) {
		if err := l.CheckLogsSpare(c.self); err != nil && !c.acceptsLoss {
			return nil, err
		}
		return l.Reset(c.self), nil
	})
	if err == nil && c.seat != nil && !c.resumed {
		err = c.seat.Discard()
	}
	if err == nil {
		c.settings.Logger.Warn("the node has given up the copies of its stale directory, and gets new ones", "accepted_loss", c.acceptsLoss)
	}
	return err
}

// observe takes in stamps of any nodes. That a node has been started again is written down at once.
func (c *cluster) observe(stamps lineage.Stamps) {
	if c.lineage.Observe(stamps) && c.checkTrusted() == nil {
		// If this fails the store takes no more writes, and says so.
		_ = c.lineage.Save()
		c.haltIfStale()
	}
}

func (c *cluster) haltIfStale() {
	if cause := c.lineage.Check(c.self); cause != nil {
		c.halt(fmt.Errorf("%w: %s is not the newest copy of the directory of node %d: %w; start the node again, and it gets new copies of its data",
			fault.ErrCorrupt, c.settings.Dir, c.self, cause))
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
