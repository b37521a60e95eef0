// Package node puts a store, a log and the roles together, brings them back
// after a crash, and offers them as a database. An embedded store is a node
// with no peers, so both run the same code.
package node

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/admission"
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/cluster/balancer"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/cluster/leader"
	"github.com/kivi-engine/kivi/internal/disk/wal"
	"github.com/kivi-engine/kivi/internal/txn"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/logger"
	"github.com/kivi-engine/kivi/internal/txn/sequencer"
)

// Config is the parts of a node.
type Config struct {
	config.Settings
	ID       layout.NodeID
	Store    Store
	Layouts  *layout.Keeper
	Log      *wal.Log
	Ceilings sequencer.Ceilings
	// Cluster and Shared are nil for an embedded store.
	Cluster Cluster
	Shared  layout.Shared
}

// Cluster is the rest of the world.
type Cluster interface {
	// Rejoin loads the layout. It is the first step of recovery, and is repeated until it succeeds.
	Rejoin(ctx context.Context) error
	// Peer returns another node.
	Peer(id layout.NodeID) Peer
	// Abandon ends the calls to a node that are under way.
	Abandon(id layout.NodeID)
	// Move carries out an order for a partition that this node owns.
	Move(ctx context.Context, order layout.Move) error
	// Voters returns the nodes that run the embedded etcd.
	Voters() []layout.NodeID
	// Usage measures this node, and Refer sends some of its clients to another.
	Usage() backend.Usage
	Refer(r backend.Referral)
}

// Node is safe for many goroutines.
type Node struct {
	config    Config
	manager   *txn.Manager
	candidate *leader.Candidate
	balancer  *balancer.Balancer
	// lone is the hub while the node is no cluster.
	lone     atomic.Pointer[sequencer.Standalone]
	local    *local
	watchdog watchdog
	repairer repairer
	// making is shared by whoever fills an index or a draft here.
	making sync.RWMutex
	past   past
	// ctx ends when the node closes, or has been drained.
	ctx  context.Context
	stop context.CancelCauseFunc
	// rejoined is closed once the node has the layout.
	rejoined, stopped chan struct{}
	// open ends only at Stop.
	open  context.Context
	close context.CancelCauseFunc
}

var (
	errClosed   = fmt.Errorf("the database is %w", errs.ErrClosed)
	errReadOnly = errors.New("the store was opened read-only")
)

// Start returns at once, and recovers in the background: nodes need each other for that.
func Start(config Config) *Node {
	n := &Node{config: config, rejoined: make(chan struct{}), stopped: make(chan struct{})}
	n.open, n.close = context.WithCancelCause(context.Background())
	n.ctx, n.stop = context.WithCancelCause(n.open)
	n.local = &local{Owner: config.Store, node: n}
	incarnation := layout.Incarnation(config.Log.Opening())
	n.manager = txn.NewManager(txn.Config{
		Roles:       roles{n},
		Node:        config.ID,
		Layouts:     config.Layouts,
		Log:         logger.New(logger.Config{Node: config.ID, Incarnation: incarnation, Layouts: config.Layouts, Files: config.Log, Run: config.Store.StagedRun}),
		Conflicts:   conflict.NewLocal(config.ID, incarnation, config.Layouts, config.ConflictBytes()),
		Unreachable: n.misses,
		Now:         config.Now,
		HasCapacity: config.Store.HasCapacity,
		Load:        config.Store.Load,
		LoadRows:    config.Shape.LeafRows / 2,
		Draft:       n.draft,
		Unflushed:   config.Store.Unflushed,
		Writable:    config.Store.Writable,
		Retain:      config.Retain,
		SpillBytes:  config.WriteSetBytes(),
		Admission:   admission.NewQueue(config.RequestBytes()),
		OwnedBytes:  config.OwnedBytes(),
		TempSpace:   config.Store.TempSpace(),
		Logger:      config.Logger,
	})
	if config.Counted != nil {
		config.Counted(n.manager.Concurrency)
	}
	if config.ReadOnly {
		n.manager.ReadOnly = errReadOnly
	}
	n.candidate = leader.New(leader.Config{
		Timing:            leader.Timing{Lease: config.Lease, Beat: config.Beat, ReplaceAfter: config.ReplaceAfter},
		Node:              config.ID,
		Layouts:           config.Layouts,
		Shared:            config.Shared,
		Logs:              n.manager.Logs(),
		Now:               config.Now,
		Agreed:            n.manager.AgreedTime,
		Snapshot:          n.manager.Snapshot,
		StandaloneCeiling: n.loneCeiling,
		Apply:             n.manager.Apply,
		Move: func(ctx context.Context, owner layout.NodeID, order layout.Move) error {
			return n.peer(owner).Move(ctx, order)
		},
		Verify: func(ctx context.Context, on layout.NodeID, revision layout.Revision, table schema.TableID, keys key.Range) error {
			return n.peer(on).Verify(ctx, revision, table, keys)
		},
		Unreachable: n.misses,
		Logger:      config.Logger,
	})
	n.balancer = n.newBalancer()
	config.Store.Start(config.ID, config.Layouts, n.manager, roles{n}.StoreClient)
	if config.Opened != nil {
		config.Opened(n)
	}
	go n.run()
	return n
}

func (n *Node) loneCeiling() mvcc.Timestamp {
	lone := n.lone.Load()
	if lone == nil {
		return n.config.Ceilings.Ceiling()
	}
	// The catalog's ceiling is never read again, so it does not matter if it stays too high.
	last, _ := lone.Close()
	return last
}

func (n *Node) run() {
	defer close(n.stopped)
	if err := n.rejoin(); err != nil {
		n.manager.Fail(err)
		return
	}
	// The node's part in the cluster outlasts its last commit.
	ctx, end := context.WithCancel(context.Background())
	var background sync.WaitGroup
	defer background.Wait()
	defer end()
	if n.config.Cluster != nil {
		background.Go(func() { n.takePart(ctx) })
		serving, stop := context.WithCancel(n.ctx)
		defer stop()
		background.Go(func() { n.balancer.Run(serving) })
		background.Go(func() { n.keepRepairing(serving) })
	}
	if !n.config.ReadOnly {
		// No writer must meet an index that was left unfinished. If this fails, the janitor tries again.
		_ = n.dropAbandoned(n.ctx)
		background.Go(func() { n.keepHouse(ctx) })
	}
	n.manager.Run(n.ctx, func() {
		if n.config.ReadOnly || n.ctx.Err() == nil {
			return
		}
		// A last flush lets the log be cut, so that the next start has little to replay.
		if err := n.config.Store.Flush(ctx); err != nil {
			n.config.Logger.Warn("the last flush failed; the log has every commit", "cause", err)
		}
		n.manager.Heartbeat(ctx)
	})
}

// takePart does what a member of a cluster does besides its transactions, from when there is one.
func (n *Node) takePart(ctx context.Context) {
	if _, err := n.config.Layouts.Await(ctx, func(l *layout.Layout) bool { return l.Clustered }); err != nil {
		return
	}
	var duties sync.WaitGroup
	duties.Go(func() { n.keepRecovered(ctx) })
	duties.Go(func() { n.keepWatching(ctx) })
	duties.Go(func() { n.retireWhenDue(ctx) })
	duties.Go(func() { n.candidate.Run(ctx) })
	duties.Wait()
}

// Stop returns once the node's commits are applied and flushed and its roles are handed
// over, or it has given up on that. It closes none of the parts.
func (n *Node) Stop() (err error) {
	n.close(errClosed)
	<-n.stopped
	if lone := n.lone.Load(); lone != nil {
		_, err = lone.Close()
	}
	return err
}
