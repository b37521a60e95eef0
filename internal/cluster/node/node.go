package node

import (
	"context"
	"errors"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/cluster/balancer"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/cluster/leader"
	"github.com/kivi-engine/kivi/internal/store"
)

// Config is what a node is made of.
type Config struct {
	config.Settings
	ID      layout.NodeID
	Store   *store.Store
	Layouts *layout.Keeper
	// Cluster and Shared are nil for an embedded store.
	Cluster Cluster
	Shared  layout.Shared
}

// Cluster is a served node's connection to the other nodes.
type Cluster interface {
	// Rejoin loads the layout. It is the first step of recovery, and is repeated until it succeeds.
	Rejoin(ctx context.Context) error
	// KeepsStaleCopies reports, after Rejoin, whether the node goes on with the trees of an older copy of its directory.
	KeepsStaleCopies() bool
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

// Node is a running node. It is safe for many goroutines.
type Node struct {
	*env
	schemaChanger
	placer
	collector
	checker
	administrator
	recovery
	repairer
	watchdog  watchdog
	candidate *leader.Candidate
	balancer  *balancer.Balancer

	close   context.CancelCauseFunc
	stopped chan struct{}
}

// Start returns at once. The node recovers in the background, since the nodes of a cluster need each other for that.
func Start(config Config) *Node {
	e := &env{config: config}
	n := &Node{env: e, stopped: make(chan struct{}), checker: checker{e}, placer: placer{e}, watchdog: watchdog{env: e}, repairer: repairer{env: e}}
	n.schemaChanger.env = e
	n.collector = collector{env: e, schemas: &n.schemaChanger, expirer: expirer{e}}
	n.recovery = recovery{env: e, rejoined: make(chan struct{}), stopped: n.stopped}
	n.administrator = administrator{env: e, recovery: &n.recovery, watchdog: &n.watchdog}
	e.open, n.close = context.WithCancelCause(context.Background())
	e.ctx, e.stop = context.WithCancelCause(e.open)
	e.local = &localPeer{failover: failover{config.Store, e}, node: n}
	e.manager = n.newManager()
	n.candidate, n.balancer = n.newCandidate(), n.newBalancer()
	config.Store.Start(config.ID, config.Layouts, e.manager.Snapshots)
	if config.Opened != nil {
		config.Opened(n)
	}
	go n.run()
	return n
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
	serving, stop := context.WithCancel(n.ctx)
	defer stop()
	if n.config.Cluster != nil {
		background.Go(func() { n.runAsMember(ctx) })
		background.Go(func() { n.balancer.Run(serving) })
		background.Go(func() { n.repairer.run(serving) })
	}
	if !n.config.ReadOnly {
		// No writer must meet an index that was left unfinished. If this fails, the collector tries again.
		_ = n.dropAbandoned(n.ctx)
		background.Go(func() { n.collector.run(serving) })
	}
	n.manager.Run(n.ctx, func() {
		if n.config.ReadOnly || n.ctx.Err() == nil {
			return
		}
		// A last flush lets the log be cut, so that the next start has little to replay.
		if err := n.config.Store.Flush(ctx); err != nil {
			n.config.Logger.Warn("the last flush failed; the log has every commit", "cause", err)
		}
		n.manager.Session.Heartbeat(ctx)
	})
}

// runAsMember does what a member of a cluster does besides its transactions. It first waits for there to be a cluster.
func (n *Node) runAsMember(ctx context.Context) {
	if _, err := n.config.Layouts.Await(ctx, func(l *layout.Layout) bool { return l.Clustered }); err != nil {
		return
	}
	var duties sync.WaitGroup
	duties.Go(func() { n.recovery.run(ctx) })
	duties.Go(func() { n.watchdog.run(ctx) })
	duties.Go(func() { n.leaveWhenDrained(ctx) })
	duties.Go(func() { n.candidate.Run(ctx) })
	duties.Wait()
}

// Stop returns once the node has applied and flushed its commits and handed over its roles, or has given up on that.
// It does not close the store.
func (n *Node) Stop() (err error) {
	n.close(errs.ErrDatabaseClosed)
	<-n.stopped
	if standalone := n.standalone.Load(); standalone != nil {
		_, err = standalone.Close()
	}
	return err
}

// Halt ends the node's part in the cluster and refuses all transactions, also those that only read, until it is started again.
func (n *Node) Halt(cause error) {
	n.manager.Fail(cause)
	n.stop(cause)
}

// Flush merges this node's caches into its trees, and drops the versions that nobody can read by now.
func (n *Node) Flush(ctx context.Context) error {
	n.manager.Session.Heartbeat(ctx)
	return n.config.Store.Flush(ctx)
}

// Failure returns why the node can't work until it is started again, if it can't.
func (n *Node) Failure() error { return n.manager.Failure() }

// Leaving reports whether the node has failed, or is stopping.
func (n *Node) Leaving() bool { return n.ctx.Err() != nil || n.Failure() != nil }

// Serving reports whether a transaction could begin now without waiting.
func (n *Node) Serving() bool {
	return !n.Leaving() && n.manager.Snapshot() > 0 && n.manager.Session.Leased()
}

// Drained reports whether the node has left its cluster for a drain.
func (n *Node) Drained() bool { return errors.Is(context.Cause(n.ctx), errDrained) }
