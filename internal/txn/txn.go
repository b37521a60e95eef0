package txn

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/store"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// Txn is a backend.Txn.
type Txn struct {
	m       *Manager
	ctx     context.Context
	options backend.TxnOptions
	// lease.Snapshot is zero until the transaction first needs one.
	lease lease
	// layout is nil until it first names a table, and goes with its snapshot from then on. used is what it has taken from there.
	layout    *layout.Layout
	used      []*layout.Definition
	usedSpace [2]*layout.Definition
	writes    *writeSet
	// reads is kept under Serializable. claimed is the keys that it has claimed with a read.
	reads   readSet
	claimed lock.Spans
	// locks is nil until a Locking transaction first needs one.
	locks *lockSet
	// bulk is a load that is all that the transaction has written so far, and draft a table that it has made.
	bulk *bulk
	// absent is set only during a load.
	absent absences
	draft  Draft
	// doom is the conflict or the failure that a write has met. Committing the other writes would be half a transaction.
	doom error
	// unwatch stops the rollback that the end of ctx would bring, if there is one.
	unwatch func() bool

	// ticket names its commit, for a client that may lose the answer.
	ticket backend.Ticket

	// lent says that it goes back to the manager when it ends.
	lent bool

	// mu guards the lease's links, changes to the writes, and these from that rollback. A deferred transaction has none.
	mu    sync.Mutex
	ended bool
	id    conflict.ID
	holds holds
	// charged is what the manager has counted of the writes' memory.
	charged int64
	_       rawbytes.Gap
}

// Begin starts a transaction.
func (m *Manager) Begin(ctx context.Context, options backend.TxnOptions) (*Txn, error) {
	tx := &Txn{m: m, ctx: ctx, options: options}
	if tx.used = tx.usedSpace[:0]; options.Deferred {
		return tx, nil
	}
	if err := tx.takeSnapshot(); err != nil {
		return nil, err
	}
	if ctx.Done() != nil {
		tx.watch()
	}
	return tx, nil
}

func (tx *Txn) watch() { tx.unwatch = context.AfterFunc(tx.ctx, tx.release) }

// Lend is Begin for a deferred transaction that is not touched after its one call of Commit or Rollback.
func (m *Manager) Lend(ctx context.Context, options backend.TxnOptions) *Txn {
	tx, _ := m.spare.Get().(*Txn)
	if tx == nil {
		tx = new(Txn)
	}
	tx.m, tx.ctx, tx.options, tx.used, tx.lent = m, ctx, options, tx.usedSpace[:0], true
	return tx
}

func (tx *Txn) giveBack() {
	if m := tx.m; tx.lent {
		// The pool keeps it near one processor, and so its shard too.
		*tx = Txn{lease: lease{home: tx.lease.home}}
		m.spare.Put(tx)
	}
}

func (tx *Txn) takeSnapshot() error {
	if tx.lease.Snapshot != 0 {
		return nil
	}
	// Below the floor, no write could commit.
	needed := max(tx.options.After, tx.m.Layouts.Current().Buckets.Floor, 1)
	if asOf := tx.options.AsOf; asOf > tx.m.Snapshot() {
		if err := tx.m.pass(tx.ctx, asOf); err != nil {
			return err
		}
		needed = asOf
	}
	// The lease is checked first, so the snapshot is no older than the last moment at which the node surely had one.
	if err := tx.m.AwaitLease(tx.ctx); err != nil {
		return err
	}
	if err := tx.m.checkRetained(tx.options.AsOf); err != nil {
		return err
	}
	if err := tx.m.Await(tx.ctx, needed); err != nil {
		return err
	}
	tx.m.snapshots.open(&tx.lease, &tx.m.view, tx.options.AsOf)
	err := tx.m.Route(tx.ctx, tx.lease.Revision, tx.adopt)
	if err != nil {
		tx.dropSnapshot()
	}
	return err
}

func (tx *Txn) dropSnapshot() {
	tx.lease.close()
	tx.lease.View = layout.View{}
}

func (tx *Txn) locking() bool { return tx.options.Isolation == backend.Locking }

// Snapshot implements backend.Txn.
func (tx *Txn) Snapshot() (mvcc.Timestamp, error) {
	err := tx.takeSnapshot()
	return tx.lease.Snapshot, err
}

// route calls try with a table as the newest layout known has it, and with what a read of it says.
func (tx *Txn) route(ctx context.Context, table *layout.Definition, try func(*layout.Table, store.Read) error) error {
	return tx.m.Route(ctx, tx.lease.Revision, func(l *layout.Layout) error {
		t := l.Table(table.ID)
		if t == nil {
			return fmt.Errorf("%w %q: it has been dropped", errs.ErrNoTable, table.Name)
		}
		err := try(t, store.Read{Table: table.ID, View: layout.View{Snapshot: tx.lease.Snapshot, Revision: l.Revision}, Generation: table.Generation})
		if err != nil && tx.options.AsOf == 0 && errors.Is(err, errs.ErrSnapshotTooOld) && l.Clustered {
			return fmt.Errorf("%w: the cluster went on without this node, and let the snapshot go", errs.ErrConflict)
		}
		return err
	})
}

// site returns the owner of some rows of a table, unless that is down.
func (tx *Txn) site(t *layout.Table, owner layout.NodeID) (store.StoreClient, error) {
	if l := tx.m.Layouts.Current(); owner != tx.m.Node && !l.IsUp(owner) {
		if l.Table(t.ID) != t {
			return nil, errs.ErrRedirect
		}
		return nil, tx.m.confirm(tx.ctx, l, l.CheckOnline(t, owner))
	}
	if tx.locking() {
		tx.m.count(&tx.m.traffic.reads, owner)
	}
	return tx.m.StoreClient(owner), nil
}

// locked runs act unless the transaction has ended, and keeps it from ending meanwhile.
func (tx *Txn) locked(act func() error) error {
	if !tx.options.Deferred {
		tx.mu.Lock()
		defer tx.mu.Unlock()
	}
	if tx.ended {
		return tx.endError()
	}
	return act()
}

func (tx *Txn) endError() error {
	if err := tx.ctx.Err(); err != nil {
		return err
	}
	return fmt.Errorf("the transaction is %w", errs.ErrClosed)
}
