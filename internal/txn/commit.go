package txn

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/admission"
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/disk/sortedrun"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/lock"
	"github.com/kivi-engine/kivi/internal/txn/ownership"
)

// mostResubmissions bounds the new timestamps of a commit that keeps arriving late, or finding rows that other nodes own.
const mostResubmissions = 8

// Name gives the transaction's commit a ticket.
func (tx *Txn) Name(ticket backend.Ticket) { tx.ticket = ticket }

// Commit implements backend.Txn.
func (tx *Txn) Commit() (timestamp mvcc.Timestamp, err error) {
	defer tx.recycle()
	defer tx.release()
	if tx.unwatch != nil && !tx.unwatch() {
		return 0, tx.endError()
	}
	tx.snapshot.leaveStable()
	if tx.aborted == nil && tx.bulk != nil {
		timestamp, err = tx.commitBulk()
	}
	if timestamp == 0 && err == nil {
		timestamp, err = tx.commitWrites()
	}
	switch draft := tx.snapshot.schemas.draft; {
	case draft != nil && errors.Is(err, errs.ErrCommitUnknown):
		// The outcome is known after all: the new table is dropped, whatever became of its rows.
		return 0, errors.New(strings.TrimPrefix(err.Error(), errs.ErrCommitUnknown.Error()+": "))
	case err != nil:
		return 0, err
	case draft != nil:
		return timestamp, draft.Publish(tx.ctx, max(timestamp, tx.snapshot.pin.Snapshot))
	case tx.options.Strict:
		if err := tx.m.Session.Publish(tx.ctx, timestamp); err != nil {
			return timestamp, fmt.Errorf("%w: it is durable, but not every node may see it yet: %s", errs.ErrCommitUnknown, err.Error())
		}
	}
	return timestamp, nil
}

// commitWrites prepares a commit, reserves its memory, encodes it and submits it to the pipeline.
func (tx *Txn) commitWrites() (timestamp mvcc.Timestamp, _ error) {
	if tx.aborted != nil {
		return 0, tx.aborted
	}
	if tx.writes.set == nil {
		// A transaction without writes is serialized at its snapshot, which must include the rows that came with its locks.
		return 0, tx.locks.catchUp()
	}
	wait.NoteUrgent()
	c, l := tx.spareCommit, tx.layouts.Current()
	if tx.spareCommit = nil; c == nil {
		c = new(commit)
	}
	owned, err := tx.prepare(c, l)
	if err != nil {
		return 0, err
	}
	large, bytes := tx.writes.large()
	if bytes > admission.LargeBytes {
		leave, err := tx.Admit(bytes)
		if err != nil {
			return 0, err
		}
		defer func() { go tx.m.Snapshots.onceVisible(timestamp, leave) }()
	}
	if err = tx.encode(c, large); err == nil {
		timestamp, err = tx.submitOwning(c, l, owned)
	}
	if err != nil && c.large != nil {
		tx.m.stager.unstage(c.large)
	}
	tx.turn.note(err, lock.SpansOf(c.writes), c.reads)
	if err == nil {
		// The pipeline has answered, and is done with it.
		*c, tx.spareCommit = commit{}, c
	}
	return timestamp, err
}

// prepare completes the read set, checks the schemas, and returns the written rows that the node owns or should own.
func (tx *Txn) prepare(c *commit, l *layout.Layout) ([]ownership.Change, error) {
	if err := tx.adder.catchUp(); err != nil {
		return nil, err
	}
	if tx.locks.held != nil {
		tx.reader.reads.spans = tx.locks.held.reads()
	}
	owned, err := tx.locks.ownedChanges(l, tx.writes.set)
	if err != nil {
		return nil, err
	}
	return owned, tx.checkWritable(c, tx.writes.set.tables)
}

// checkWritable returns an error unless the tables still have the schemas that the rows were made for. It records the revision in c.
func (tx *Txn) checkWritable(c *commit, written []*tableWrites) error {
	l, schemas := tx.layouts.Current(), &tx.snapshot.schemas
	for _, t := range written {
		if err := checkCurrent(l, schemas.get(t.table)); err != nil {
			return err
		}
		if err := l.Table(t.table).CheckOpen(); err != nil {
			return err
		}
	}
	// Nobody writes to an index that has been dropped, so validation would miss the conflicts with a read of it.
	if len(tx.reader.reads.spans) > 0 {
		if err := checkCurrent(l, schemas.used...); err != nil {
			return err
		}
	}
	c.revision = l.Revision
	return tx.m.Writable()
}

// encode puts the writes in the form that the log takes. A large commit's run is staged and fenced.
func (tx *Txn) encode(c *commit, large bool) (err error) {
	if large {
		var run *sortedrun.Run
		if run, err = tx.writes.set.seal(tx.ctx, tx.m.memory.runs); err == nil {
			c.large, err = tx.m.stager.stage(tx.ctx, run)
		}
		if err == nil {
			err = tx.claims.fenceRun(run, tx.locks.conflictsAbove())
		}
	} else {
		// If the writes have spilled, that was only to free memory for others. Reading them back keeps the conflict checks exact.
		err = tx.writes.set.unspill()
	}
	if err != nil {
		return err
	}
	c.writes = tx.adder.encode()
	return checkOnline(tx.ctx, tx.m.Session, c.writes)
}

// checkOnline refuses writes that no node could take now. They would only pile up in the logs.
func checkOnline(ctx context.Context, s *Session, writes mvcc.Writes) error {
	if !s.layouts.Current().HasOffline() {
		return nil
	}
	if err := s.AwaitLease(ctx); err != nil {
		return err
	}
	return s.router.Route(ctx, 0, func(l *layout.Layout) error {
		for w := range writes.All() {
			if t := l.Table(w.Table); t != nil {
				if err := t.Divide(w, func(_ mvcc.Write, p *layout.Partition) error { return l.CheckOnline(t, p.Owner) }); err != nil {
					return s.router.confirm(ctx, l, err)
				}
			}
		}
		return nil
	})
}

// submitOwning is submit that also updates the node's owned rows.
func (tx *Txn) submitOwning(c *commit, l *layout.Layout, owned []ownership.Change) (mvcc.Timestamp, error) {
	if tx.locks.held == nil || !l.Clustered {
		return tx.submit(c)
	}
	c.owns = tx.m.owners.rows.Prepare(tx.claims.id, l.Buckets.Since, owned)
	timestamp, err := tx.submit(c)
	tx.m.owners.rows.Conclude(tx.claims.id, timestamp, owned)
	return timestamp, err
}

// submit sends a commit through the pipeline, and again if a new timestamp or taking rows back resolves its conflict.
func (tx *Txn) submit(c *commit) (mvcc.Timestamp, error) {
	for tries := 0; ; tries++ {
		c.txn, c.held, c.ticket, c.yields = tx.claims.id, tx.claims.held, tx.ticket, tx.yields()
		c.snapshot, c.reads, c.locking = tx.locks.conflictsAbove(), tx.reader.reads.spans, tx.locks.held != nil
		c.removals = tx.reader.removals.spans
		if tx.waiter.held != nil {
			c.locking, c.removals = true, append(tx.waiter.unwritten(), c.removals...)
		}
		timestamp, err := tx.m.committer.submit(tx.ctx, c)
		if err == nil {
			// The conflict check has released the claims.
			tx.claims.held = heldClaims{}
		}
		owned := conflictOf(err).Owners
		if err := tx.claims.takeBack(owned); err != nil {
			return 0, err
		}
		// Locks and fences end with the conflict check, so a commit that relied on them can't be resubmitted.
		resolved, repeatable := owned != nil || conflictOf(err).Cause == conflict.Late, !c.locking && c.held.fenced == nil
		if !resolved || !repeatable || tries == mostResubmissions {
			return timestamp, err
		}
		// The written keys are checked again anyway. Keys that were only read for update must be claimed anew.
		for span := range tx.claims.forUpdate.All() {
			if err := tx.claims.claim(span); err != nil {
				return 0, err
			}
		}
		c = &commit{writes: c.writes, revision: c.revision}
	}
}
