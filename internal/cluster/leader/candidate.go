// Package leader elects the node that runs a cluster's sequencer, and does that node's other duties: it registers nodes
// and detects their failures (leader.go, detector.go), recovers the logs of ended epochs and moves conflict buckets
// (recovery.go), and has missing copies rebuilt (repair.go). Start at [Candidate].
//
// The leader's lease is one record in the shared metadata. The leader rewrites it at each beat, together with the sequencer's timestamp
// ceiling. Another node may take it after seeing it unchanged for the length of a lease. The leader in turn gives each node a lease that ends
// before its own. Leases are measured by monotonic clocks, so they hold as long as no clock runs a tenth faster than another.
package leader

import (
	"bytes"
	"context"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/txn/logger"
	"github.com/kivi-engine/kivi/internal/txn/sequencer"
)

// Timing has the intervals and timeouts of a cluster.
type Timing struct {
	// Lease is how long a silent node is waited for, and Beat is how often the leader renews its own lease.
	Lease, Beat time.Duration
	// ReplaceAfter is how long a node may be down before its copies are rebuilt elsewhere.
	ReplaceAfter time.Duration
}

// Config is what a candidate works with.
type Config struct {
	Timing
	Node    layout.NodeID
	Layouts *layout.Keeper
	Shared  layout.Shared
	Logs    logger.Logs
	// Now is the time of day, which may be wrong.
	Now func() time.Time
	// Agreed returns the cluster's time of day according to the last leader that this node has heard, or zero.
	Agreed func() mvcc.Timestamp
	// Snapshot returns the newest snapshot that this node has heard of, in any term.
	Snapshot func() mvcc.Timestamp
	// StandaloneCeiling stops the standalone sequencer of a first node, and returns its last timestamp.
	StandaloneCeiling func() mvcc.Timestamp
	// Apply sends committed writes to their partitions.
	Apply func(context.Context, ...mvcc.Writes) error
	// Move asks a partition's owner to move or copy it.
	Move func(ctx context.Context, owner layout.NodeID, m layout.Move) error
	// Verify has a node test the checksums of its copy of some keys.
	Verify func(ctx context.Context, on layout.NodeID, revision layout.Revision, table schema.TableID, keys key.Range) error
	// Unreachable returns the nodes that do not answer this one.
	Unreachable func() []layout.NodeID
	Logger      *slog.Logger
}

// Candidate takes part in the elections for one node, and leads when it wins.
type Candidate struct {
	Config
	leader atomic.Pointer[leader]
}

// New returns a candidate that does nothing until Run.
func New(config Config) *Candidate { return &Candidate{Config: config} }

// Sequencer returns the cluster's sequencer, or nil unless this node leads.
func (c *Candidate) Sequencer() sequencer.Service {
	if l := c.leader.Load(); l != nil {
		return l
	}
	return nil
}

// Run leads whenever the lease can be had, until ctx ends. It then resigns.
func (c *Candidate) Run(ctx context.Context) {
	var seen []byte
	var since time.Time
	var failures failureLog
	for wait := time.Duration(0); sleep(ctx, wait, nil); wait = c.Beat {
		data, held, err := c.read(ctx)
		if err != nil {
			continue
		}
		if since.IsZero() || !bytes.Equal(data, seen) {
			seen, since, failures = data, time.Now(), failureLog{}
		}
		if held.Term != c.Layouts.Current().Term {
			// The node's transaction manager finds the leader in the layout.
			_, _ = c.Layouts.Refresh(ctx)
		}
		if replaceAfter, may := c.replaceAfter(held); may && time.Since(since) >= replaceAfter {
			failures.note(&c.Config, metadataRefuses, c.campaign(ctx, data, held))
		}
	}
}

func (c *Config) read(ctx context.Context) (data []byte, held leaseRecord, err error) {
	if data, err = c.Shared.Lease(ctx); err == nil && len(data) > 0 {
		err = codec.Decode(data, &held)
	}
	return data, held, err
}

// takeoverDelay returns how long the lease must stay unchanged before this node takes it, and whether it may take it at all.
func (c *Candidate) replaceAfter(held leaseRecord) (wait time.Duration, may bool) {
	l := c.Layouts.Current()
	if !l.IsUp(c.Node) && len(l.Up()) > 0 || c.hasSuccessor(l) {
		// A node that has kept up, and is staying, should have the first try.
		wait = 2 * c.Beat
	}
	switch {
	case held.Term == 0:
		// Only the first node knows how far its timestamps had got.
		return 0, c.Node == layout.FirstNode
	case held.Leader == c.Node:
		// This process holds the directory's lock, so an earlier process that wrote the lease is gone.
		return 0, true
	case held.Leader == 0:
		return wait, true
	case !l.IsUp(held.Leader) || slices.Contains(c.Unreachable(), held.Leader):
		return wait + held.Lease, true
	default:
		// The leader still answers, so it may only have been waiting for the metadata, as this node has.
		return wait + 2*held.Lease, true
	}
}

// hasSuccessor reports whether this node is being drained, and another could lead.
func (c *Candidate) hasSuccessor(l *layout.Layout) bool {
	return l.Node(c.Node).Stage != layout.Working && slices.ContainsFunc(l.Working(), func(id layout.NodeID) bool { return !slices.Contains(c.Unreachable(), id) })
}

// campaign replaces the lease that was seen, and leads until it loses the lease or ctx ends. It returns an error if it can't take the lease.
func (c *Candidate) campaign(ctx context.Context, seen []byte, held leaseRecord) error {
	first := leaseRecord{Leader: c.Node, Term: held.Term + 1, Lease: c.Lease, Ceiling: held.Ceiling}
	if held.Term == 0 {
		first.Ceiling = c.StandaloneCeiling()
	}
	t := newTerm(&c.Config, seen)
	if err := t.write(ctx, first); err != nil {
		return err
	}
	during, end := context.WithCancel(ctx)
	l := newLeader(during, &c.Config, t, held.Leader)
	var duties sync.WaitGroup
	duties.Go(func() {
		defer end()
		if l.takeOver() != nil {
			return
		}
		c.Logger.Info("this node leads the cluster", "term", first.Term)
		c.leader.Store(l)
		l.run()
	})
	reluctant := c.hasSuccessor(c.Layouts.Current())
	duties.Go(func() {
		// A draining node that has won although it has successors leads for long enough to find out that they are down.
		if !reluctant || sleep(during, 2*c.Lease, nil) {
			for sleep(during, c.Beat, nil) {
				if c.hasSuccessor(c.Layouts.Current()) {
					end()
				}
			}
		}
	})
	t.keepRenewing(during)
	end()
	last := l.Close()
	duties.Wait()
	c.leader.Store(nil)
	t.resign(last)
	c.Logger.Info("this node no longer leads the cluster", "term", first.Term)
	return nil
}

// sleep waits for an interval, or until wake is called on woken. It reports whether ctx is still live.
func sleep(ctx context.Context, interval time.Duration, woken <-chan struct{}) bool {
	timer := time.NewTimer(interval)
	defer timer.Stop()
	select {
	case <-ctx.Done():
	case <-timer.C:
	case <-woken:
	}
	return ctx.Err() == nil
}

func wake(due chan<- struct{}) {
	select {
	case due <- struct{}{}:
	default:
	}
}
