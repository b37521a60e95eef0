// Package txn runs transactions under snapshot isolation, without a two-phase
// commit. Five roles share the work, after "Elastic scalable transaction
// processing in LeanXcale" by Jimenez-Peris, Burgos-Sancho, Ballesteros,
// Patiño-Martinez and Valduriez:
//
//   - a [Manager] on each node runs its clients' transactions
//   - the [ConflictManager] lets the first updater of a key win
//   - the [Sequencer] hands out commit timestamps
//   - a logger on each node, package wal, makes write sets durable
//   - the [SnapshotServer] publishes the newest timestamp below which all is applied
//
// A commit is checked, gets its timestamp, is logged and acknowledged, is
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

	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/layout"
	"github.com/kivi-engine/kivi/internal/mvcc"
	"github.com/kivi-engine/kivi/internal/row"
	"github.com/kivi-engine/kivi/internal/schema"
	"github.com/kivi-engine/kivi/internal/scratch"
	"github.com/kivi-engine/kivi/internal/wal"
)

// Config is what a manager works with.
type Config struct {
	Node    layout.NodeID
	Layouts *layout.Keeper
	Log     *wal.Log
	Hub     Hub
	Site    func(layout.NodeID) Site
	// Load starts leaves in this node's store. A load of fewer than LoadRows small rows is not worth that.
	Load     func(*row.View) Loader
	LoadRows int
	// Draft makes a table that has no name yet.
	Draft func(context.Context, *schema.Table) (Draft, error)
	// Unflushed returns the oldest timestamp that this node has only in memory, or mvcc.Latest.
	Unflushed func() mvcc.Timestamp
	// Writable returns why this node's store wants no new commits, if it does not.
	Writable func() error
	// Roomy reports whether this node's store would take some writes without a pause.
	Roomy func() bool
	// Retain is the history to keep for snapshots by time.
	Retain time.Duration
	// SpillBytes bounds the memory in one transaction's writes, and twice that in those of all.
	SpillBytes int64
	// Scratch is where queries merge their partial results.
	Scratch *scratch.Space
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
	// oldest is the least Report.Oldest of all nodes.
	oldest atomic.Uint64
	// exchanging keeps reports in order.
	exchanging sync.Mutex
}

var errClosed = fmt.Errorf("the database is %w", fault.ErrClosed)

// NewManager returns a manager whose transactions wait until Run has registered it.
func NewManager(config Config) *Manager {
	m := &Manager{Config: config, queue: make(chan *commit, largestGroup)}
	m.ctx, m.fail = context.WithCancelCause(context.Background())
	return m
}

// Fail ends every wait and every later commit with err.
func (m *Manager) Fail(err error) {
	if !errors.Is(err, fault.ErrClosed) && m.ctx.Err() == nil {
		m.Logger.Error("no more commits until the store is opened again", "cause", err)
	}
	m.fail(err)
}

// Failure returns what Fail was given, or nil.
func (m *Manager) Failure() error { return context.Cause(m.ctx) }

// Snapshot returns the newest snapshot that the manager has heard of, or zero.
func (m *Manager) Snapshot() mvcc.Timestamp { return m.view.load().Snapshot }

// Await waits until the manager's snapshot includes a timestamp that has been given out.
func (m *Manager) Await(ctx context.Context, timestamp mvcc.Timestamp) error {
	for m.Snapshot() < timestamp {
		advanced := m.view.advanced()
		if m.Snapshot() >= timestamp {
			break
		}
		select {
		case <-advanced:
		case <-ctx.Done():
			return fmt.Errorf("waiting for earlier commits to reach every node: %w", ctx.Err())
		case <-m.ctx.Done():
			return context.Cause(m.ctx)
		}
	}
	return nil
}

// Reserve returns the last of count numbers that are above all timestamps and reservations so far.
func (m *Manager) Reserve(ctx context.Context, count int) (last mvcc.Timestamp, err error) {
	err = m.Route(ctx, 0, func(*layout.Layout) error {
		e := m.epoch.Load()
		if e == nil {
			return errUnregistered
		}
		last, err = m.Hub.Reserve(ctx, e.Session, count)
		return err
	})
	return last, err
}

// Horizon returns a timestamp at or below every snapshot that any node may still read.
func (m *Manager) Horizon(ctx context.Context) mvcc.Timestamp {
	if e := m.epoch.Load(); e != nil {
		// The last report that got through is still true.
		_ = m.exchange(ctx, e)
	}
	horizon := mvcc.Timestamp(m.oldest.Load())
	if m.Retain > 0 {
		horizon = min(horizon, mvcc.At(time.Now().Add(-m.Retain)))
	}
	return horizon
}

func (m *Manager) report() Report {
	// The snapshot is read first: whatever begins or arrives later lies above it.
	snapshot := m.Snapshot()
	return Report{
		Oldest:   min(snapshot, m.snapshots.oldest()),
		Durable:  min(snapshot, m.Unflushed()-1),
		Revision: m.Layouts.Current().Revision,
	}
}

// exchangeTimeout keeps a flush from waiting long for a hub that is gone.
const exchangeTimeout = 2 * time.Second

// exchange swaps reports with the hub, and cuts the log.
func (m *Manager) exchange(ctx context.Context, e *epoch) error {
	m.exchanging.Lock()
	defer m.exchanging.Unlock()
	ctx, cancel := context.WithTimeout(ctx, exchangeTimeout)
	defer cancel()
	least, err := m.Hub.Exchange(ctx, e.Session, m.report())
	if err != nil {
		return err
	}
	m.oldest.Store(uint64(least.Oldest))
	if err := m.Log.Cut(least.Durable); err != nil {
		return err
	}
	_, err = m.Layouts.Reach(ctx, least.Revision)
	return err
}
