// Package leader elects the node that runs a cluster's single roles, and does that node's duties:
// it admits nodes and takes them for down, settles what ended epochs have left in their logs,
// moves conflict buckets, and has missing copies rebuilt.
//
// The leader's lease is one record in the shared metadata. Its holder rewrites it at each beat, and
// with it the sequencer's ceiling. Another node may take it once it has seen it unchanged for the
// length of a lease. The leader in turn gives each node a lease that ends before its own. Only
// monotonic clocks measure those, so they hold as long as no clock runs a tenth faster than another.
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

// Timing is the pace of a cluster.
type Timing struct {
	// Lease is how long a silent node is waited for, and Beat how often the leader renews its own.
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
	// Agreed is the time of day by the last leader that this node has heard, or zero.
	Agreed func() mvcc.Timestamp
	// Snapshot is the newest that this node has heard of, in whichever term.
	Snapshot func() mvcc.Timestamp
	// StandaloneCeiling ends the timestamps of a first node that was alone, and returns the last.
	StandaloneCeiling func() mvcc.Timestamp
	// Apply sends committed writes to their partitions.
	Apply func(context.Context, ...mvcc.Writes) error
	// Move has a partition's owner carry out an order.
	Move func(ctx context.Context, owner layout.NodeID, m layout.Move) error
	// Verify has a node test the checksums of its copy of some keys.
	Verify func(ctx context.Context, on layout.NodeID, revision layout.Revision, table schema.TableID, keys key.Range) error
	// Unreachable returns the nodes that do not answer this one.
	Unreachable func() []layout.NodeID
	Logger      *slog.Logger
}

// Candidate is a node's part in the elections.
type Candidate struct {
	Config
	leader atomic.Pointer[leader]
}

// New returns a candidate that does nothing until Run.
func New(config Config) *Candidate { return &Candidate{Config: config} }

// Sequencer returns the single roles, or nil unless this node leads.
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
	var failures trouble
	for wait := time.Duration(0); pace(ctx, wait, nil); wait = c.Beat {
		data, held, err := c.read(ctx)
		if err != nil {
			continue
		}
		if since.IsZero() || !bytes.Equal(data, seen) {
			seen, since, failures = data, time.Now(), trouble{}
		}
		if held.Term != c.Layouts.Current().Term {
			// The node's manager finds the leader there.
			_, _ = c.Layouts.Refresh(ctx)
		}
		if patience, may := c.patience(held); may && time.Since(since) >= patience {
			failures.note(&c.Config, metadataRefuses, c.campaign(ctx, data, held))
		}
	}
}

func (c *Config) read(ctx context.Context) (data []byte, held record, err error) {
	if data, err = c.Shared.Lease(ctx); err == nil && len(data) > 0 {
		err = codec.Decode(data, &held)
	}
	return data, held, err
}

// patience returns for how long a lease must have stayed the same before this node takes it, if it may at all.
func (c *Candidate) patience(held record) (wait time.Duration, may bool) {
	l := c.Layouts.Current()
	if !l.IsUp(c.Node) && len(l.Up()) > 0 || c.hasHeir(l) {
		// A node that has kept up, and is staying, should have the first try.
		wait = 2 * c.Beat
	}
	switch {
	case held.Term == 0:
		// Only the first node knows how far its timestamps had got.
		return 0, c.Node == layout.FirstNode
	case held.Holder == c.Node:
		// The directory's lock says that the process that wrote it is gone, if it is not this one.
		return 0, true
	case held.Holder == 0:
		return wait, true
	case !l.IsUp(held.Holder) || slices.Contains(c.Unreachable(), held.Holder):
		return wait + held.Lease, true
	default:
		// It answers, so it may only have been waiting for the metadata, as this node has.
		return wait + 2*held.Lease, true
	}
}

// hasHeir reports whether this node is being drained, and another could lead.
func (c *Candidate) hasHeir(l *layout.Layout) bool {
	return l.Node(c.Node).Stage != layout.Working && slices.ContainsFunc(l.Working(), func(id layout.NodeID) bool { return !slices.Contains(c.Unreachable(), id) })
}

// campaign leads until the lease is lost or ctx ends, or returns why it can't replace the one that it has seen.
func (c *Candidate) campaign(ctx context.Context, seen []byte, held record) error {
	first := record{Holder: c.Node, Term: held.Term + 1, Lease: c.Lease, Ceiling: held.Ceiling}
	if held.Term == 0 {
		first.Ceiling = c.StandaloneCeiling()
	}
	t := newTerm(&c.Config, seen)
	if err := t.write(ctx, first); err != nil {
		return err
	}
	during, end := context.WithCancel(ctx)
	l := newLeader(during, &c.Config, t, held.Holder)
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
	reluctant := c.hasHeir(c.Layouts.Current())
	duties.Go(func() {
		// One that has won in spite of its heirs leads for long enough to find out that they are down.
		if !reluctant || pace(during, 2*c.Lease, nil) {
			for pace(during, c.Beat, nil) {
				if c.hasHeir(c.Layouts.Current()) {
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

// pace returns after an interval, or at a nudge, and reports whether ctx has lasted.
func pace(ctx context.Context, interval time.Duration, nudged <-chan struct{}) bool {
	timer := time.NewTimer(interval)
	defer timer.Stop()
	select {
	case <-ctx.Done():
	case <-timer.C:
	case <-nudged:
	}
	return ctx.Err() == nil
}

func nudge(due chan<- struct{}) {
	select {
	case due <- struct{}{}:
	default:
	}
}
