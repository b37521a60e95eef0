package txn

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/backend"
	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/layout"
	"github.com/kivi-engine/kivi/internal/mvcc"
	"github.com/kivi-engine/kivi/internal/row"
)

// Txn is a backend.Txn.
type Txn struct {
	m       *Manager
	ctx     context.Context
	options backend.TxnOptions
	// lease.Snapshot is zero until the transaction first needs one.
	lease  lease
	writes *writeSet
	// doom is the conflict that a write has met. Committing the other writes would be half a transaction.
	doom error
	// unwatch stops the rollback that the end of ctx would bring, if there is one.
	unwatch func() bool

	// mu guards the lease's links and these from that rollback.
	mu        sync.Mutex
	ended     bool
	id        ID
	claimedIn *epoch
}

// Begin starts a transaction.
func (m *Manager) Begin(ctx context.Context, options backend.TxnOptions) (*Txn, error) {
	tx := &Txn{m: m, ctx: ctx, options: options}
	if options.Deferred {
		return tx, nil
	}
	if err := tx.takeSnapshot(); err != nil {
		return nil, err
	}
	if ctx.Done() != nil {
		tx.unwatch = context.AfterFunc(ctx, tx.release)
	}
	return tx, nil
}

func (tx *Txn) takeSnapshot() error {
	if tx.lease.Snapshot != 0 {
		return nil
	}
	needed := max(tx.options.After, 1)
	if asOf := tx.options.AsOf; asOf > tx.m.Snapshot() {
		if err := tx.m.pass(tx.ctx, asOf); err != nil {
			return err
		}
		needed = asOf
	}
	if err := tx.m.Await(tx.ctx, needed); err != nil {
		return err
	}
	tx.m.snapshots.open(&tx.lease, &tx.m.view, tx.options.AsOf)
	return nil
}

// pass waits for a time, and makes sure that no later commit lies at or below it.
func (m *Manager) pass(ctx context.Context, timestamp mvcc.Timestamp) error {
	for {
		select {
		case <-time.After(time.Until(time.Unix(0, int64(timestamp)))):
		case <-ctx.Done():
			return fmt.Errorf("waiting for the time of the snapshot, which is in the future: %w", ctx.Err())
		case <-m.ctx.Done():
			return context.Cause(m.ctx)
		}
		if reserved, err := m.Reserve(ctx, 1); err != nil || reserved >= timestamp {
			return err
		}
	}
}

// Table implements backend.Txn.
func (tx *Txn) Table(name string) (*row.Format, error) {
	t, err := tx.m.Table(tx.ctx, name)
	if err != nil {
		return nil, err
	}
	return t.Format, nil
}

// route calls try with a table as the newest layout known has it, and with what a read of it says.
func (tx *Txn) route(table *row.Format, try func(*layout.Table, Read) error) error {
	return tx.m.Route(tx.ctx, tx.lease.Revision, func(l *layout.Layout) error {
		t := l.Table(table.ID)
		if t == nil {
			return fmt.Errorf("%w %q: it has been dropped", fault.ErrNoTable, table.Name)
		}
		return try(t, Read{table.ID, View{tx.lease.Snapshot, l.Revision}})
	})
}

// Get implements backend.Txn.
func (tx *Txn) Get(table *row.Format, k []byte, lock bool) (data []byte, err error) {
	if err = tx.takeSnapshot(); err == nil && lock {
		err = tx.claim(table, k)
	}
	if err != nil {
		return nil, err
	}
	if data, written := tx.writes.get(table.ID, k); written {
		return data, nil
	}
	err = tx.route(table, func(t *layout.Table, read Read) error {
		data, err = tx.m.Site(t.Locate(k).Owner).Get(tx.ctx, read, k)
		return err
	})
	return data, err
}

// Insert implements backend.Txn.
func (tx *Txn) Insert(table *row.Format, k, data []byte) error {
	existing, err := tx.Get(table, k, false)
	if err != nil {
		return err
	}
	if existing != nil {
		return table.Duplicate(k)
	}
	return tx.Put(table, k, data)
}

// Put implements backend.Txn.
func (tx *Txn) Put(table *row.Format, k, data []byte) error {
	if tx.writes == nil {
		tx.writes = new(writeSet)
	}
	if limit := tx.m.WriteSetBytes; tx.writes.bytes+int64(len(k)+len(data)) > limit {
		return fmt.Errorf("%w: the transaction's writes pass %d MiB; commit them in parts, or raise the memory budget", fault.ErrTooLarge, limit>>20)
	}
	if !tx.options.Deferred {
		if err := tx.claim(table, k); err != nil {
			return err
		}
	}
	tx.writes.put(table, k, data)
	return nil
}

// claim makes the transaction the active writer of a key. It dooms the transaction if it fails.
func (tx *Txn) claim(table *row.Format, k []byte) error {
	tx.mu.Lock()
	defer tx.mu.Unlock()
	if tx.ended {
		return tx.endError()
	}
	if tx.claimedIn == nil {
		tx.claimedIn, tx.id = tx.m.epoch.Load(), ID{tx.m.Node, tx.m.lastTxn.Add(1)}
	}
	err := errClaimsLost
	if e := tx.claimedIn; e != nil && e.ctx.Err() == nil {
		// Not under the transaction's context: a call that is given up could arrive after the release.
		conflict, callErr := tx.m.Hub.Claim(e.ctx, e.Session, Claim{tx.id, tx.lease.Snapshot, mvcc.Writes(nil).AppendWrite(table.ID, k, nil)})
		switch {
		case callErr != nil:
			e.end(callErr)
		case conflict != nil:
			err = tx.m.explain(conflict)
		default:
			return nil
		}
	}
	if tx.m.ctx.Err() != nil {
		err = context.Cause(tx.m.ctx)
	}
	tx.doom = err
	return err
}

func (tx *Txn) endError() error {
	if err := tx.ctx.Err(); err != nil {
		return err
	}
	return fmt.Errorf("the transaction is %w", fault.ErrClosed)
}

// Commit implements backend.Txn.
func (tx *Txn) Commit() (mvcc.Timestamp, error) {
	defer tx.release()
	if tx.unwatch != nil && !tx.unwatch() {
		return 0, tx.endError()
	}
	if tx.doom != nil || tx.writes == nil {
		return 0, tx.doom
	}
	if err := tx.m.Writable(); err != nil {
		return 0, err
	}
	writes, err := tx.writes.encode(tx.m.Layouts.Current())
	if err != nil {
		return 0, err
	}
	c := &commit{Claim: Claim{tx.id, tx.lease.Snapshot, writes}, claimedIn: tx.claimedIn}
	if c.Snapshot == 0 {
		c.Snapshot = mvcc.Latest
	}
	timestamp, err := tx.m.submit(tx.ctx, c)
	if err == nil {
		// The grant has released them.
		tx.claimedIn = nil
	}
	return timestamp, err
}

// Rollback implements backend.Txn.
func (tx *Txn) Rollback() {
	if tx.unwatch != nil {
		tx.unwatch()
	}
	tx.release()
}

func (tx *Txn) release() {
	tx.mu.Lock()
	defer tx.mu.Unlock()
	tx.lease.close()
	if e := tx.claimedIn; e != nil && !tx.ended {
		if err := tx.m.Hub.Release(e.ctx, e.Session, tx.id); err != nil {
			e.end(err)
		}
	}
	tx.ended = true
}
