package txn

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/store"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// Get implements backend.Txn.
func (tx *Txn) Get(table *row.Format, k []byte, forUpdate bool) (row.Ref, error) {
	d, err := tx.open(table)
	switch {
	case err != nil || !forUpdate:
	case tx.locking():
		err = tx.lockKey(lock.Exclusive, d.ID, k)
	default:
		if err = tx.takeSnapshot(); err == nil {
			tx.claimed, err = tx.claimed.Append(lock.KeySpan(d.ID, k)), tx.claim(d.ID, k)
		}
	}
	if err != nil {
		return row.Ref{}, err
	}
	return tx.lookUp(d, k)
}

// getToWrite returns an encoded row, or nil, for a caller that is about to write its key.
func (tx *Txn) getToWrite(table *layout.Definition, k []byte) ([]byte, error) {
	if err := tx.lockKey(lock.Exclusive, table.ID, k); err != nil {
		return nil, err
	}
	found, err := tx.lookUp(table, k)
	return found.Encoded(table.Format), err
}

func (tx *Txn) lookUp(table *layout.Definition, k []byte) (row.Ref, error) {
	if err := tx.takeSnapshot(); err != nil {
		return row.Ref{}, err
	}
	if data, written, err := tx.writes.get(table.ID, k); written || err != nil {
		return row.Ref{Data: table.FromStored(data)}, err
	}
	switch tx.options.Isolation {
	case backend.Locking:
		return tx.lookUpLocked(table, k)
	case backend.Serializable:
		tx.reads.add(lock.KeySpan(table.ID, k))
	case backend.Snapshot:
	}
	if tx.absent != nil && tx.absent[table.ID][string(k)] {
		return row.Ref{}, nil
	}
	return tx.fetch(table, k)
}

func (tx *Txn) lookUpLocked(table *layout.Definition, k []byte) (found row.Ref, err error) {
	if err = tx.lockKey(lock.Shared, table.ID, k); err != nil {
		return found, err
	}
	held := tx.locks.key(table.ID, k)
	if held != nil && held.row != nil && held.row.Generation == table.Generation {
		if len(held.row.Data) > 0 {
			found.Data = slices.Clone(held.row.Data)
		}
	} else if err = tx.catchUp(); err == nil {
		found, err = tx.fetch(table, k)
	}
	if held != nil {
		held.found = found.Exists()
	}
	return found, err
}

// fetch reads a key from its partition.
func (tx *Txn) fetch(table *layout.Definition, k []byte) (found row.Ref, err error) {
	err = tx.route(tx.ctx, table, func(t *layout.Table, read store.Read) error {
		site, err := tx.site(t, t.OwnerOf(k))
		if err == nil {
			found, err = site.Get(tx.ctx, read, k)
		}
		return err
	})
	return found, err
}
