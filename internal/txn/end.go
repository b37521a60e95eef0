package txn

import (
	"errors"
	"iter"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/admission"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/lock"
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
	if err == nil && tx.options.Strict && tx.draft == nil {
		return timestamp, tx.m.strictly(tx.ctx, timestamp)
	}
	if tx.draft == nil {
		return timestamp, err
	}
	if errors.Is(err, errs.ErrCommitUnknown) {
		// The table is dropped whatever became of its rows.
		return 0, errors.New(strings.TrimPrefix(err.Error(), errs.ErrCommitUnknown.Error()+": "))
	}
	if err != nil {
		return 0, err
	}
	return timestamp, tx.draft.Publish(tx.ctx, max(timestamp, tx.lease.Snapshot))
}

func (tx *Txn) commitWrites() (mvcc.Timestamp, error) {
	if tx.doom != nil {
		return 0, tx.doom
	}
	if tx.writes == nil {
		// It takes its place in the serial order at its snapshot, which must have the rows that came with its locks.
		return 0, tx.catchUp()
	}
	if tx.locks != nil {
		tx.reads.set = tx.locks.reads()
	}
	c, l := new(commit), tx.m.Layouts.Current()
	changes, err := tx.changes(l)
	if err == nil {
		err = tx.checkWritable(c, tx.writes.written())
	}
	if err != nil {
		return 0, err
	}
	ws := tx.writes
	large := ws.spilledBytes+ws.bytes > tx.m.SpillBytes
	// A large commit reads its runs a row at a time. Any other is in memory until it has been applied, and what it reads back twice.
	bytes := ws.bytes + 2*ws.spilledBytes
	if large {
		bytes = int64(ws.largestRow)
	}
	var timestamp mvcc.Timestamp
	if bytes > admission.LargeBytes {
		leave, err := tx.Admit(bytes)
		if err != nil {
			return 0, err
		}
		defer func() { go tx.m.onceVisible(timestamp, leave) }()
	}
	if large {
		c.large, err = tx.stage()
	} else {
		// If it has spilled, that was only to make room for others. It keeps the exact conflicts of a small transaction.
		err = ws.unspill()
	}
	if err != nil {
		return 0, err
	}
	c.Keys = lock.SpansOf(tx.writes.encode())
	if err = tx.checkOnline(mvcc.Writes(c.Keys)); err == nil && tx.locking() && l.Clustered {
		c.Owns = tx.m.owned.Prepare(tx.id, l.Buckets.Since, changes)
		timestamp, err = tx.submit(c)
		tx.m.owned.Conclude(tx.id, timestamp, changes)
	} else if err == nil {
		timestamp, err = tx.submit(c)
	}
	if err != nil && c.large != nil {
		tx.m.unstage(c.large)
	}
	return timestamp, err
}

// onceVisible calls then when the snapshot has passed a commit, or the manager has stopped.
func (m *Manager) onceVisible(commit mvcc.Timestamp, then func()) {
	_ = m.Await(m.ctx, commit)
	then()
}

// checkWritable reports whether the tables are still those that the rows were made for, and notes in c as of when.
func (tx *Txn) checkWritable(c *commit, tables iter.Seq[schema.TableID]) error {
	l := tx.m.Layouts.Current()
	for id := range tables {
		if err := checkCurrent(l, tx.known(id)); err != nil {
			return err
		}
		if err := l.Table(id).CheckOpen(); err != nil {
			return err
		}
	}
	// Nobody would write to an index that has been dropped, and so conflict with a read of it.
	for i := 0; i < len(tx.used) && len(tx.reads.set) > 0; i++ {
		if err := checkCurrent(l, tx.used[i]); err != nil {
			return err
		}
	}
	c.revision = l.Revision
	return tx.m.Writable()
}

// checkOnline refuses writes that no node could take now. They would only pile up in the logs.
func (tx *Txn) checkOnline(writes mvcc.Writes) error {
	if !tx.m.Layouts.Current().HasOffline() {
		return nil
	}
	if err := tx.m.AwaitLease(tx.ctx); err != nil {
		return err
	}
	return tx.m.Route(tx.ctx, 0, func(l *layout.Layout) error {
		for w := range writes.All() {
			if t := l.Table(w.Table); t != nil {
				if err := t.Divide(w, func(_ mvcc.Write, p *layout.Partition) error { return l.CheckOnline(t, p.Owner) }); err != nil {
					return tx.m.confirm(tx.ctx, l, err)
				}
			}
		}
		return nil
	})
}

// mostResubmissions bounds the new timestamps of a commit that keeps coming late, or finding rows that others own.
const mostResubmissions = 8

func (tx *Txn) submit(c *commit) (mvcc.Timestamp, error) {
	for tries := 0; ; tries++ {
		c.Txn, c.Snapshot, c.Reads, c.holds, c.ticket = tx.id, tx.checkedFrom(), tx.reads.set, tx.holds, tx.ticket
		c.Locking = tx.locking()
		timestamp, err := tx.m.submit(tx.ctx, c)
		if err == nil {
			// The check has released them.
			tx.holds = holds{}
		}
		owners := deedsOf(err)
		if err := tx.takeBack(owners); err != nil {
			return 0, err
		}
		// Locks and fences end with the check.
		mended, whole := owners != nil || isCause(err, conflict.Late), !c.Locking && c.holds.fenced == nil
		if !mended || !whole || tries == mostResubmissions {
			return timestamp, err
		}
		// The keys that it writes are checked again anyway.
		for w := range tx.claimed.All() {
			if err := tx.claim(w.Table, w.Key); err != nil {
				return 0, err
			}
		}
		c = &commit{Claim: conflict.Claim{Keys: c.Keys}, revision: c.revision}
	}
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
