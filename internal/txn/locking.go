package txn

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// A Locking transaction locks before it reads or writes, and keeps its locks until its commit has been checked. Its
// snapshot moves on whenever it has locked something that is newer: what it has read so far is the same in the later one.
// Its first snapshot stays open, which keeps the managers from forgetting, and a move of buckets from ending.

// lock takes locks on a set of keys and ranges. If it can't, the transaction is over.
func (tx *Txn) lock(mode lock.Mode, set lock.Spans) error {
	if tx.doom != nil {
		return tx.doom
	}
	if err := tx.takeSnapshot(); err != nil {
		return err
	}
	if tx.locks == nil {
		if err := tx.startLocking(); err != nil {
			return err
		}
	}
	missing := tx.locks.request(mode, set)
	if len(missing) == 0 {
		return nil
	}
	err := tx.acquire(mode, missing)
	if c := tx.locks.contested; tx.options.Deferred && isCause(err, conflict.Younger) {
		if len(c.keys)+len(missing) <= contestedBytes {
			c = contested{max(c.mode, mode), slices.Concat(c.keys, missing)}
		}
		tx.m.retries.put(tx.options.Age, c)
	}
	return tx.abandon(err)
}

// startLocking takes the locks that earlier tries have died of.
func (tx *Txn) startLocking() error {
	earlier := tx.m.retries.take(tx.options.Age)
	tx.locks = &lockSet{keys: map[lock.Name]*heldKey{}, tables: map[schema.TableID]*heldTable{}}
	err := tx.lock(earlier.mode, earlier.keys)
	tx.locks.contested = earlier
	return err
}

// lockKey is lock for one key. It does nothing at the other levels.
func (tx *Txn) lockKey(mode lock.Mode, table schema.TableID, k []byte) error {
	if !tx.locking() {
		return nil
	}
	if tx.locks != nil && tx.doom == nil {
		if held := tx.locks.key(table, k); held != nil && held.mode >= mode {
			return nil
		}
	}
	return tx.lock(mode, lock.Spans(nil).Append(lock.KeySpan(table, k)))
}

// abandon dooms the transaction if there is an error, and does not keep others waiting for its rollback.
func (tx *Txn) abandon(err error) error {
	if tx.doomBy(err) != nil {
		_ = tx.locked(func() error {
			tx.releaseClaims()
			return nil
		})
	}
	return err
}

func (tx *Txn) acquire(mode lock.Mode, set lock.Spans) error {
	l := tx.m.Layouts.Current()
	if err := tx.enlist(func() error {
		if tx.holds.pinned == 0 {
			tx.holds.pinned, tx.holds.lockedAt = tx.lease.kept, l.Revision
		}
		return nil
	}); err != nil {
		return err
	}
	shares := map[layout.NodeID]lock.Spans{}
	for span := range set.All() {
		if here, err := tx.lockHere(l, mode, span); err != nil {
			return err
		} else if !here {
			tx.locks.add(mode, span)
			for _, id := range checkersOf(l, span) {
				shares[id] = shares[id].Append(span)
			}
		}
	}
	for _, id := range slices.Sorted(maps.Keys(shares)) {
		owners, err := tx.lockAt(id, l.Revision, mode, shares[id])
		if err == nil {
			err = tx.takeOver(l, mode, owners)
		}
		if err != nil {
			return err
		}
	}
	return tx.checkLocks()
}

// request needs the transaction's mutex.
func (tx *Txn) request(mode lock.Mode, set lock.Spans) lock.Request[conflict.ID] {
	// One that is retried anyway gains nothing by dying while nobody can be waiting for it.
	return lock.Request[conflict.ID]{Txn: tx.id, Age: tx.options.Age, Mode: mode, Spans: set, WaitsForOlder: tx.options.Deferred && !tx.locks.holding}
}

// lockAt waits for locks at one manager, and returns the deeds among them.
func (tx *Txn) lockAt(id layout.NodeID, revision layout.Revision, mode lock.Mode, set lock.Spans) ([]conflict.OwnershipRecord, error) {
	// A rollback could only queue behind the call, so it is put off until that returns.
	if tx.unwatch != nil && tx.unwatch() {
		defer tx.watch()
	}
	for {
		var locks conflict.Locks
		err := tx.ask([]layout.NodeID{id}, func(ctx context.Context, checker conflict.Checker) (_ *conflict.Conflict, err error) {
			tx.m.count(&tx.m.traffic.locks, id)
			locks, err = checker.Lock(ctx, revision, conflict.Ask{Request: tx.request(mode, set), Snapshot: tx.lease.Snapshot})
			return locks.Conflict, err
		})
		if err != nil {
			return nil, err
		}
		if !locks.Queued {
			tx.locks.holding, tx.locks.last = true, max(tx.locks.last, locks.Last)
			return locks.Owners, nil
		}
		if err := tx.ctx.Err(); err != nil {
			return nil, errWaiting(err)
		}
	}
}

func errWaiting(cause error) error { return fmt.Errorf("waiting for a lock: %w", cause) }

// checkLocks reports whether every manager that the transaction has asked still knows of it.
func (tx *Txn) checkLocks() error {
	return tx.locked(func() error {
		l, e := tx.m.Layouts.Current(), tx.holds.epoch
		if e == nil || e.ctx.Err() != nil || e.clustered && l.Node(tx.m.Node).Epoch != e.Epoch || tx.holds.locksLost(l) {
			return errClaimsLost
		}
		return nil
	})
}

// catchUp moves the snapshot past the commits of all that is locked.
func (tx *Txn) catchUp() error {
	if tx.locks == nil || tx.locks.last <= tx.lease.Snapshot {
		return nil
	}
	err := tx.m.Await(tx.ctx, tx.locks.last)
	view := tx.lease.keepCurrent(&tx.m.view)
	if err == nil {
		err = tx.m.Route(tx.ctx, view.Revision, tx.adopt)
	}
	if err == nil {
		// Whoever has written under a lost lock has done so in a layout that says that it was lost.
		err = tx.checkLocks()
	}
	if err == nil {
		tx.lease.View = view
	}
	return tx.abandon(err)
}
