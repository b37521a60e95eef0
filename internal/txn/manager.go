// Package txn runs transactions at three isolation levels, without a two-phase
// commit. Five roles share the work, after "Elastic scalable transaction
// processing in LeanXcale" by Jimenez-Peris, Burgos-Sancho, Ballesteros,
// Patiño-Martinez and Valduriez:
//
//   - a [Manager] on each node runs its clients' transactions
//   - the [sequencer.Sequencer] hands out commit timestamps
//   - a [conflict.Manager] on each node lets the first updater of a key win, validates reads and keeps locks
//   - a [logger.Logger] on each node makes write sets durable
//   - the [sequencer.SnapshotServer] publishes the newest timestamp below which all is applied
//
// A commit gets its timestamp, is checked, is logged and acknowledged, is
// applied to its partitions, and becomes visible when the snapshot passes it.
package txn

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi/internal/base/admission"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
	"github.com/kivi-engine/kivi/internal/store"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/logger"
	"github.com/kivi-engine/kivi/internal/txn/ownership"
	"github.com/kivi-engine/kivi/internal/txn/sequencer"
)

// Roles finds the roles of any node, this one too.
type Roles interface {
	// Sequencer, or else its calls, gives errs.ErrFenced for a node that does not lead.
	Sequencer(layout.NodeID) (sequencer.Service, error)
	Checker(layout.NodeID) conflict.Checker
	Owner(layout.NodeID) ownership.Owner
	LogReplica(layout.NodeID) logger.Replica
	StoreClient(layout.NodeID) store.StoreClient
}

// Config is what a manager works with.
type Config struct {
	Roles
	Node    layout.NodeID
	Layouts *layout.Keeper
	// Log and Conflicts are this node's own, which the manager tells what is no longer needed.
	Log       *logger.Logger
	Conflicts *conflict.Local
	// Unreachable returns the nodes that do not answer this one.
	Unreachable func() []layout.NodeID
	// Now is the time of day, which may be wrong.
	Now func() time.Time
	// Load starts leaves in this node's store. A load of fewer than LoadRows small rows is not worth that.
	Load     func(*row.View) *store.Loader
	LoadRows int
	// Draft makes a table that has no name yet. With old, it is that one's successor.
	Draft func(ctx context.Context, table, old *schema.Table) (Draft, error)
	// Unflushed returns the oldest timestamp that this node lacks on disk, or mvcc.Latest.
	Unflushed func() mvcc.Timestamp
	// Writable returns why this node's store wants no new commits, if it does not.
	Writable func() error
	// HasCapacity reports whether this node's store would take some writes without a pause.
	HasCapacity func() bool
	// Retain is the history to keep for snapshots by time.
	Retain time.Duration
	// SpillBytes bounds the memory in one transaction's writes, and twice that in those of all.
	SpillBytes int64
	// Admission is where large writes, and the commits that bring them back into memory, wait their turn.
	Admission *admission.Queue
	// OwnedBytes bounds the rows that the node keeps after Locking commits. With zero it keeps none.
	OwnedBytes int64
	// TempSpace is where queries merge their partial results.
	TempSpace *tempfile.Space
	// ReadOnly, if it is set, is what a write fails with.
	ReadOnly error
	Logger   *slog.Logger
}

// Manager is a node's local manager. It is safe for many goroutines.
type Manager struct {
	Config
	// ctx ends, with the cause, when the manager can't commit any more.
	ctx  context.Context
	fail context.CancelCauseFunc

	view      sharedView
	snapshots registry
	queue     chan *commit
	// spare has ended transactions, for Lend.
	spare   sync.Pool
	lastTxn atomic.Uint64
	// writeSetBytes is about the memory in the writes of open transactions.
	writeSetBytes atomic.Int64
	// epoch is nil between registrations.
	epoch atomic.Pointer[epoch]
	// needs is what the whole cluster needed at the last heartbeat.
	needs atomic.Pointer[sequencer.Needs]
	// exchanging is held by whoever sends a report, which keeps those in order.
	exchanging chan struct{}
	lease      nodeLease
	wallClock  sequencer.WallClock
	publisher  publisher
	withdrawn  withdrawn
	owned      *ownership.Rows
	retries    retries
	traffic    traffic
}

var errClosed = fmt.Errorf("the database is %w", errs.ErrClosed)

// NewManager returns a manager whose transactions wait until Run has registered it.
func NewManager(config Config) *Manager {
	m := &Manager{Config: config, queue: make(chan *commit, largestGroup), exchanging: make(chan struct{}, 1), owned: ownership.New(config.OwnedBytes)}
	m.ctx, m.fail = context.WithCancelCause(context.Background())
	m.needs.Store(new(sequencer.Needs))
	m.wallClock.Own = config.Now
	m.lease.since, m.publisher.turn = time.Now(), make(chan struct{}, 1)
	return m
}

// Fail ends every wait and every later commit with err.
func (m *Manager) Fail(err error) {
	if !errors.Is(err, errs.ErrClosed) && m.ctx.Err() == nil {
		m.Logger.Error("no more commits until the store is opened again", "cause", err)
	}
	m.fail(err)
}

// Failure returns what Fail was given, or nil.
func (m *Manager) Failure() error { return context.Cause(m.ctx) }

// Snapshot returns the newest snapshot that the manager has heard of, or zero.
func (m *Manager) Snapshot() mvcc.Timestamp { return m.view.load().Snapshot }

// advance takes a view from the hub. The store must hear first of a revision in which it was left out.
func (m *Manager) advance(ctx context.Context, view layout.View) error {
	_, err := m.Layouts.Reach(ctx, view.Revision)
	if err == nil {
		m.view.advance(view)
	}
	return err
}

// Await waits until the manager's snapshot includes a timestamp that has been given out.
func (m *Manager) Await(ctx context.Context, timestamp mvcc.Timestamp) error {
	for m.Snapshot() < timestamp {
		advanced := m.view.advanced.Next()
		if m.Snapshot() >= timestamp {
			break
		}
		if err := m.wait(ctx, advanced, "earlier commits to reach every node"); err != nil {
			return err
		}
	}
	return nil
}

func (m *Manager) wait(ctx context.Context, event <-chan struct{}, what string) error {
	select {
	case <-event:
		return nil
	case <-ctx.Done():
		return fmt.Errorf("waiting for %s: %w", what, ctx.Err())
	case <-m.ctx.Done():
		return context.Cause(m.ctx)
	}
}

// withEpoch repeats a call to the hub, in whichever epoch, until it is answered.
func (m *Manager) withEpoch(ctx context.Context, call func(context.Context, *epoch) error) error {
	return m.Route(ctx, 0, func(*layout.Layout) error {
		e := m.epoch.Load()
		if e == nil {
			return errUnregistered
		}
		during, cancel := context.WithCancel(ctx)
		defer cancel()
		if e.clustered {
			defer context.AfterFunc(e.ctx, cancel)()
		}
		err := call(during, e)
		if err != nil && ctx.Err() == nil && during.Err() != nil {
			return errUnregistered
		}
		return err
	})
}

// Reserve returns the last of count numbers that are above all timestamps and reservations so far.
// The commits above it, and the snapshots from it on, have the layout that this node has now.
func (m *Manager) Reserve(ctx context.Context, count int) (last mvcc.Timestamp, err error) {
	err = m.withEpoch(ctx, func(ctx context.Context, e *epoch) error {
		last, err = e.hub.Reserve(ctx, e.Session, sequencer.Reservation{Count: count, Revision: m.Layouts.Current().Revision})
		return err
	})
	return last, err
}

// Barrier waits until every commit that has a timestamp by now is visible here, or is void.
func (m *Manager) Barrier(ctx context.Context) error {
	last, err := m.Reserve(ctx, 1)
	if err != nil {
		return err
	}
	return m.Await(ctx, last)
}
