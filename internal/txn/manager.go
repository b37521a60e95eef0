// Package txn runs transactions at three isolation levels, without a two-phase commit. Five roles share the work, after
// "Elastic scalable transaction processing in LeanXcale" by Jimenez-Peris, Burgos-Sancho, Ballesteros, Patiño-Martinez and Valduriez:
//
//   - a [Manager] on each node runs its clients' transactions
//   - the [sequencer.Sequencer] hands out commit timestamps
//   - a [conflict.Manager] on each node lets the first updater of a key win, validates reads and keeps locks
//   - a [logger.Logger] on each node makes write sets durable
//   - the [sequencer.SnapshotServer] publishes the newest timestamp through which every commit is applied
//
// A [Txn] reads at a snapshot and keeps its writes private. Its commit joins a group, gets a timestamp, is checked for conflicts,
// is logged and acknowledged, is applied to its partitions, and becomes visible when the snapshot passes it.
// Start with txn.go for the parts of a transaction, and with commit.go and pipeline.go for the commit path.
package txn

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/admission"
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
	"github.com/kivi-engine/kivi/internal/store"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/logger"
	"github.com/kivi-engine/kivi/internal/txn/ownership"
	"github.com/kivi-engine/kivi/internal/txn/sequencer"
	"github.com/kivi-engine/kivi/operators"
)

// Roles finds the roles of any node, including this one.
type Roles interface {
	// Sequencer gives errs.ErrFenced for a node that does not lead, either at once or from the calls of the service.
	Sequencer(layout.NodeID) (sequencer.Service, error)
	Checker(layout.NodeID) conflict.Checker
	Owner(layout.NodeID) ownership.Owner
	LogReplica(layout.NodeID) logger.Replica
	StoreClient(layout.NodeID) store.Client
}

// Config is what a manager works with.
type Config struct {
	Roles   Roles
	Node    layout.NodeID
	Layouts *layout.Keeper
	// Log and Conflicts are this node's own. The manager tells them which history they can drop.
	Log       *logger.Logger
	Conflicts *conflict.Local
	// Unreachable returns the nodes that do not answer this one.
	Unreachable func() []layout.NodeID
	// Now is the time of day, which may be wrong.
	Now func() time.Time
	// Load starts a bulk load into this node's store. Fewer than LoadRows small rows are written one by one instead.
	Load     func(*row.View) *store.Loader
	LoadRows int
	// Draft makes a table that has no name yet. If old is set, the new table will replace it.
	Draft func(ctx context.Context, table, old *schema.Table) (Draft, error)
	// Unflushed returns the oldest timestamp that this node's trees lack, or mvcc.Latest.
	Unflushed func() mvcc.Timestamp
	// Writable returns why this node's store wants no new commits, or nil.
	Writable func() error
	// HasCapacity reports whether this node's store would take some writes without a pause.
	HasCapacity func() bool
	// Retain is the history to keep for snapshots by time.
	Retain time.Duration
	// SpillBytes bounds the memory of one transaction's writes. All transactions together may use twice as much.
	SpillBytes int64
	// Admission makes large writes, and the commits that read them back from disk, wait for memory.
	Admission *admission.Queue
	// OwnedBytes bounds the rows that the node owns after Locking commits. With zero it owns none.
	OwnedBytes int64
	// TempSpace is where queries merge their partial results.
	TempSpace *tempfile.Space
	// QueryTimeout, unless it is zero, bounds the time of a statement.
	QueryTimeout time.Duration
	// ReadOnly, if it is set, is the error of every write.
	ReadOnly error
	Logger   *slog.Logger
}

// Manager is a node's transaction manager. It starts transactions, and runs the parts that they share. It is safe for many goroutines.
type Manager struct {
	Config
	Router    *Router
	Snapshots *Snapshots
	Session   *Session
	Applier   *Applier
	Tickets   *Tickets

	node      *node
	queries   *operators.Engine
	committer *committer
	stager    *stager
	owners    *rowOwners
	memory    *writeMemory
	contested retries[backend.Age, contested]
	losses    retries[backend.RunID, losses]
	// spare has ended transactions for Lend to reuse.
	spare sync.Pool
}

// drainTimeout bounds how long a stop waits for a node that is down. What could not be applied by then is still in the log.
const drainTimeout = 5 * time.Second

// NewManager returns a manager whose transactions wait until Run has registered it.
func NewManager(c Config) *Manager {
	n := &node{self: c.Node, layouts: c.Layouts, roles: c.Roles, unreachable: c.Unreachable, logger: c.Logger, calls: new(callCounts)}
	n.running, n.stop = context.WithCancelCause(context.Background())
	m := &Manager{Config: c, node: n, Router: &Router{n}, Snapshots: newSnapshots(n, c.Now, c.Retain)}
	m.Session = newSession(m.Router, m.Snapshots, c.Log, c.Conflicts, c.Unflushed)
	m.queries = &operators.Engine{Space: c.TempSpace, Now: c.Now}
	m.Tickets = &Tickets{router: m.Router, session: m.Session}
	m.stager = &stager{node: n, router: m.Router, session: m.Session}
	m.Applier = &Applier{node: n, router: m.Router, snapshots: m.Snapshots, stager: m.stager}
	m.owners = &rowOwners{node: n, rows: ownership.New(c.OwnedBytes)}
	m.memory = &writeMemory{limit: c.SpillBytes, runs: c.Log.Files.Runs()}
	m.committer = &committer{
		node: n, queue: make(chan *commit, largestGroup), applier: m.Applier, owned: m.owners.rows, hasCapacity: c.HasCapacity,
		checker: groupChecker{node: n, local: c.Conflicts},
		log:     groupLog{node: n, local: c.Log, snapshots: m.Snapshots, withdrawn: &m.Tickets.withdrawn},
	}
	return m
}

// Fail ends every wait and every later commit with err.
func (m *Manager) Fail(err error) {
	if !errors.Is(err, errs.ErrClosed) && m.Failure() == nil {
		m.Logger.Error("no more commits until the store is opened again", "cause", err)
	}
	m.node.stop(err)
}

// Failure returns the error that Fail was given, or nil.
func (m *Manager) Failure() error { return m.node.failure() }

// Snapshot is short for Snapshots.Snapshot.
func (m *Manager) Snapshot() mvcc.Timestamp { return m.Snapshots.Snapshot() }

// Logs returns the logs of the cluster.
func (m *Manager) Logs() logger.Logs { return m.node.logs() }

// Owned returns the rows that the node owns, for its peers to call.
func (m *Manager) Owned() ownership.Owner { return m.owners.rows }

// Concurrency returns the counts of conflicts and calls since the node started.
func (m *Manager) Concurrency() backend.Concurrency {
	tally, calls := m.Conflicts.Tally(), m.node.calls
	return backend.Concurrency{
		Refused: tally.Refused, Spurious: tally.Spurious, Undecided: tally.Undecided, OwnedRows: m.owners.rows.Count(),
		LockCalls: calls.locks.Load(), ReadCalls: calls.reads.Load(), TransferCalls: calls.transfers.Load(),
	}
}

// Run commits until ctx ends or the manager fails, and then leaves the cluster. Before it leaves, once every logged
// commit is applied, it calls beforeLeaving. A standalone node must have replayed its log before Run.
func (m *Manager) Run(ctx context.Context, beforeLeaving func()) {
	defer m.Fail(errs.ErrDatabaseClosed)
	defer context.AfterFunc(ctx, func() {
		if wait.Sleep(m.node.running, drainTimeout) == nil {
			m.Fail(errs.ErrDatabaseClosed)
		}
	})()
	beforeLeaving = sync.OnceFunc(beforeLeaving)
	defer beforeLeaving()
	wasStandalone := !m.Layouts.Current().Clustered
	for backoff := new(wait.Backoff); ctx.Err() == nil && m.Failure() == nil; {
		start := time.Now()
		e, err := m.Session.register(ctx, wasStandalone)
		if err == nil {
			err = m.serve(ctx, e, beforeLeaving)
			if e.clustered && ctx.Err() == nil {
				m.Logger.Info("the node's epoch has ended, and it registers again", "cause", err)
			}
		}
		if time.Since(start) > registerTimeout {
			backoff = new(wait.Backoff)
		}
		_ = backoff.Wait(ctx, err)
	}
	beforeLeaving()
	m.Session.retire()
}

// serve commits until the epoch ends, and returns the cause once nothing is in flight.
func (m *Manager) serve(stop context.Context, e *epoch, beforeLeaving func()) error {
	m.Session.epoch.Store(e)
	defer m.Session.epoch.Store(nil)
	var background sync.WaitGroup
	m.Session.maintain(e, &background)
	if e.clustered && m.OwnedBytes > 0 {
		background.Go(func() { m.owners.maintain(e) })
	}

	logged, applied := make(chan loggedGroup, appliesInFlight), make(chan struct{})
	go func() {
		defer close(applied)
		if err := m.Applier.run(e, logged); err != nil {
			m.Fail(err)
		}
	}()
	groups := pipeline{committer: m.committer, epoch: e, toApplier: logged, fail: m.Fail}
	if err := groups.run(stop); err != nil {
		m.Fail(err)
	}
	close(logged)
	<-applied
	if stop.Err() != nil {
		// The last flush may be long, so it runs while the lease is still being renewed.
		beforeLeaving()
	}
	if stop.Err() != nil || m.Failure() != nil {
		m.Session.leave(e)
	}
	e.end(stop.Err())
	background.Wait()
	return context.Cause(e.ctx)
}
