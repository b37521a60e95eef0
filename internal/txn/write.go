package txn

import (
	"github.com/kivi-engine/kivi/internal/base/admission"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// chargeBytes is the steps in which the manager counts a transaction's memory, and the least that is worth a run.
const chargeBytes = 128 << 10

// Insert implements backend.Txn.
func (tx *Txn) Insert(table *row.Format, k, data []byte) error {
	d, err := tx.open(table)
	if err != nil {
		return err
	}
	return tx.insert(d, k, data)
}

func (tx *Txn) insert(table *layout.Definition, k, data []byte) error {
	existing, err := tx.getToWrite(table, k)
	if err != nil {
		return err
	}
	if existing != nil {
		return table.Duplicate(k)
	}
	return tx.replace(table, k, nil, data)
}

// Put implements backend.Txn.
func (tx *Txn) Put(table *row.Format, k, data []byte) error {
	d, err := tx.open(table)
	var old []byte
	if err == nil && len(d.Indexes) > 0 {
		old, err = tx.getToWrite(d, k)
	}
	if err != nil {
		return err
	}
	return tx.replace(d, k, old, data)
}

// write stores a row or a tombstone, and takes no notice of indexes.
func (tx *Txn) write(table *layout.Definition, k, data []byte) error {
	if tx.m.ReadOnly != nil {
		return tx.m.ReadOnly
	}
	if tx.locking() {
		if err := tx.lockKey(lock.Exclusive, table.ID, k); err != nil {
			return err
		}
		if held := tx.locks.key(table.ID, k); held != nil {
			held.written = true
		}
	} else if !tx.options.Deferred && !tx.writes.spilled() {
		// Claims are kept in memory, so a large transaction stops making them.
		if err := tx.claim(table.ID, k); err != nil {
			return err
		}
	}
	return tx.keep(table.ID, k, table.ToStored(data))
}

// keep adds to the write set.
func (tx *Txn) keep(table schema.TableID, k, data []byte) error {
	return tx.locked(func() error {
		if tx.writes == nil {
			tx.writes = new(writeSet)
		}
		var err error
		if len(data) > admission.LargeBytes && tx.exceeds(tx.writes.bytes+int64(len(data))) {
			err = tx.writes.putOnDisk(tx.ctx, tx.m.Log.Files.Runs(), mvcc.Write{Table: table, Version: mvcc.Version{Key: k, Row: data}})
		} else if tx.writes.put(table, k, data); tx.exceeds(tx.writes.bytes) {
			err = tx.writes.spill(tx.ctx, tx.m.Log.Files.Runs())
		} else {
			return nil
		}
		if tx.charge(tx.writes.bytes); err != nil {
			tx.doom = err
		}
		return err
	})
}

// Admit implements backend.Budgeted.
func (tx *Txn) Admit(bytes int64) (leave func(), _ error) {
	if bytes <= admission.LargeBytes {
		return func() {}, nil
	}
	return tx.m.Admission.Enter(tx.ctx, bytes)
}

// exceeds reports whether writes of some size take too much memory, alone or with those of others.
func (tx *Txn) exceeds(bytes int64) bool {
	return bytes > tx.m.SpillBytes || bytes >= tx.charged+chargeBytes && tx.charge(bytes) > 2*tx.m.SpillBytes
}

// charge returns the memory in the writes of all transactions.
func (tx *Txn) charge(bytes int64) int64 {
	grown := bytes - tx.charged
	if tx.charged = bytes; grown == 0 {
		return 0
	}
	return tx.m.writeSetBytes.Add(grown)
}

// checkedFrom returns the timestamp above which other commits are in the way.
func (tx *Txn) checkedFrom() mvcc.Timestamp {
	if tx.lease.Snapshot == 0 {
		return mvcc.Latest
	}
	if tx.locks != nil {
		// A write that needs no read does not wait for the snapshot.
		return max(tx.lease.Snapshot, tx.locks.last)
	}
	return tx.lease.Snapshot
}
