package txn

import (
	"errors"
	"iter"
	"strings"

	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/mvcc"
	"github.com/kivi-engine/kivi/internal/schema"
)

// Commit implements backend.Txn.
func (tx *Txn) Commit() (timestamp mvcc.Timestamp, err error) {
	defer tx.giveBack()
	defer tx.release()
	if tx.unwatch != nil && !tx.unwatch() {
		return 0, tx.endError()
	}
	if tx.doom == nil && tx.bulk != nil {
		timestamp, err = tx.commitBulk()
	}
	if timestamp == 0 && err == nil {
		timestamp, err = tx.commitWrites()
	}
	if tx.draft == nil {
		return timestamp, err
	}
	if errors.Is(err, fault.ErrCommitUnknown) {
		// The table is dropped whatever became of its rows.
		return 0, errors.New(strings.TrimPrefix(err.Error(), fault.ErrCommitUnknown.Error()+": "))
	}
	if err != nil {
		return 0, err
	}
	return timestamp, tx.draft.Publish(tx.ctx, timestamp)
}

func (tx *Txn) commitWrites() (mvcc.Timestamp, error) {
	if tx.doom != nil || tx.writes == nil {
		return 0, tx.doom
	}
	c := new(commit)
	err := tx.checkWritable(c, tx.writes.written())
	if err != nil {
		return 0, err
	}
	if ws := tx.writes; ws.spilledBytes+ws.bytes > tx.m.SpillBytes {
		c.large, err = tx.stage()
	} else {
		// If it has spilled, that was only to make room for others. It keeps the exact conflicts of a small transaction.
		err = ws.unspill()
	}
	if err != nil {
		return 0, err
	}
	c.Keys = tx.writes.encode()
	timestamp, err := tx.submit(c)
	if err != nil && c.large != nil {
		tx.m.unstage(c.large)
	}
	return timestamp, err
}

// checkWritable reports whether the tables are still those that the rows were made for, and notes in c as of when.
func (tx *Txn) checkWritable(c *commit, tables iter.Seq[schema.TableID]) error {
	l := tx.m.Layouts.Current()
	for id := range tables {
		if err := checkCurrent(l, tx.known(id)); err != nil {
			return err
		}
	}
	c.Revision = l.Revision
	return tx.m.Writable()
}

func (tx *Txn) submit(c *commit) (mvcc.Timestamp, error) {
	c.Txn, c.Snapshot, c.claimedIn = tx.id, tx.checkedFrom(), tx.claimedIn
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
	tx.giveBack()
}

func (tx *Txn) release() {
	if !tx.options.Deferred {
		tx.mu.Lock()
		defer tx.mu.Unlock()
	}
	if tx.ended {
		return
	}
	tx.ended = true
	tx.lease.close()
	tx.releaseClaims()
	if tx.writes != nil {
		tx.charge(0)
		tx.writes.release()
	}
	tx.bulk.close()
	if tx.draft != nil {
		tx.draft.Close()
	}
}

func (tx *Txn) releaseClaims() {
	if e := tx.claimedIn; e != nil {
		if err := tx.m.Hub.Release(e.ctx, e.Session, tx.id); err != nil {
			e.end(err)
		}
	}
	tx.claimedIn = nil
}
