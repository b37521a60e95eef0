package txn

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/store"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// reader reads a transaction's own writes laid over its snapshot, and records or locks what it reads as the isolation level requires.
type reader struct {
	*scope
	router   *Router
	snapshot *snapshot
	locks    *locker
	waiter   *waiter
	writes   *writeBuffer
	// reads is kept under Serializable, and for foreign keys. removals has the parents that the transaction has removed.
	reads, removals readSet
	// links has the foreign keys of the tables that have been written.
	links map[schema.TableID]*links
	// prefetched is set only while a chunk of rows is written.
	prefetched prefetched
	// unprotected is set only while a query reads candidates for its locks. Reads of those tables are neither recorded nor locked.
	unprotected []lockedTable
	// added says that some of the transaction's writes may be adds, whose rows depend on what others have written.
	added bool
}

// Get implements backend.Txn.
func (tx *Txn) Get(table *row.Format, k []byte, forUpdate bool) (row.Ref, error) {
	d, err := tx.open(table)
	switch {
	case err != nil || !forUpdate:
	case tx.options.Waits:
		err = tx.waiter.lock(lock.Exclusive, lock.KeySpan(d.ID, k))
	case tx.locking():
		err = tx.locks.lockKey(lock.Exclusive, d.ID, k)
	default:
		if err = tx.snapshot.take(); err == nil {
			span := lock.KeySpan(d.ID, k)
			tx.claims.forUpdate, err = tx.claims.forUpdate.Append(span), tx.claims.claim(span)
		}
	}
	if err != nil {
		return row.Ref{}, err
	}
	found, err := tx.reader.get(d, k)
	found.PrefetchStrings()
	return found, err
}

// claimRead claims or locks some keys whose rows have been read.
func (tx *Txn) claimRead(keys lock.Spans) error {
	if tx.locking() {
		return tx.locks.lock(lock.Exclusive, keys)
	}
	if tx.options.Waits {
		return tx.waiter.acquire(lock.Exclusive, keys, true)
	}
	defer func() { tx.claims.ahead = false }()
	tx.claims.forUpdate = append(tx.claims.forUpdate, keys...)
	return tx.claims.claimAhead(keys)
}

// getToWrite returns an encoded row, or nil, for a caller that is about to write its key.
func (r *reader) getToWrite(table *layout.Definition, k []byte) ([]byte, error) {
	if err := cmp.Or(r.locks.lockKey(lock.Exclusive, table.ID, k), r.waiter.lock(lock.Exclusive, lock.KeySpan(table.ID, k))); err != nil {
		return nil, err
	}
	found, err := r.get(table, k)
	return found.Encoded(table.Format), err
}

func (r *reader) get(table *layout.Definition, k []byte) (row.Ref, error) {
	if err := r.snapshot.take(); err != nil {
		return row.Ref{}, err
	}
	if data, written, err := r.writes.set.get(table.ID, k); written || err != nil {
		if r.added && r.options.Isolation == backend.Serializable {
			r.reads.add(lock.KeySpan(table.ID, k))
		}
		return row.Ref{Data: table.FromStored(data)}, err
	}
	switch r.isolationOf(table.ID) {
	case backend.Locking:
		return r.getLocked(table, k)
	case backend.Serializable:
		r.reads.add(lock.KeySpan(table.ID, k))
	case backend.Snapshot:
	}
	return r.fetch(table, k)
}

func (r *reader) getLocked(table *layout.Definition, k []byte) (found row.Ref, err error) {
	if err = r.locks.lockKey(lock.Shared, table.ID, k); err != nil {
		return found, err
	}
	held := r.locks.held.key(table.ID, k)
	if held != nil && held.row != nil && held.row.Generation == table.Generation {
		if len(held.row.Data) > 0 {
			found.Data = slices.Clone(held.row.Data)
		}
	} else if err = r.locks.catchUp(); err == nil {
		found, err = r.fetch(table, k)
	}
	if held != nil {
		held.found = found.Exists()
	}
	return found, err
}

func (r *reader) fetch(table *layout.Definition, k []byte) (found row.Ref, err error) {
	if r.prefetched != nil {
		if data, known := r.prefetched[table.ID][string(k)]; known {
			return row.Ref{Data: data}, nil
		}
	}
	err = r.route(r.ctx, table, func(t *layout.Table, read store.Read) error {
		client, err := r.storeClient(t, t.OwnerOf(k))
		if err == nil {
			found, err = client.Get(r.ctx, read, k)
		}
		return err
	})
	return found, err
}

// route is Router.Route for a read. It gives try the table's partitions and the header of the request.
func (r *reader) route(ctx context.Context, table *layout.Definition, try func(*layout.Table, store.Read) error) error {
	pin := &r.snapshot.pin
	return r.router.Route(ctx, pin.Revision, func(l *layout.Layout) error {
		t := l.Table(table.ID)
		if t == nil {
			return fmt.Errorf("%w %q: it has been dropped", errs.ErrNoTable, table.Name)
		}
		err := try(t, store.Read{Table: table.ID, View: layout.View{Snapshot: pin.Snapshot, Revision: l.Revision}, Generation: table.Generation})
		if err != nil && r.options.AsOf == 0 && errors.Is(err, errs.ErrSnapshotTooOld) && l.Clustered {
			return fmt.Errorf("%w: the cluster went on without this node, and let the snapshot go", errs.ErrConflict)
		}
		return err
	})
}

// storeClient returns the store of the node that owns some rows of a table, unless that node is down.
func (r *reader) storeClient(t *layout.Table, owner layout.NodeID) (store.Client, error) {
	if l := r.layouts.Current(); owner != r.self && !l.IsUp(owner) {
		if l.Table(t.ID) != t {
			return nil, errs.ErrRedirect
		}
		return nil, r.router.confirm(r.ctx, l, l.CheckOnline(t, owner))
	}
	if r.locking() {
		r.countCall(&r.calls.reads, owner)
	}
	return r.roles.StoreClient(owner), nil
}
