package txn

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// locker takes the locks of a Locking transaction, and keeps them until its commit has been checked. The snapshot moves forward whenever
// something newer is locked: what has been read so far is locked, and so the same in the later snapshot. The first snapshot stays pinned,
// which keeps the conflict history from being dropped and a move of buckets from ending.
type locker struct {
	*scope
	snapshot *snapshot
	claims   *claims
	retries  *retries[backend.Age, contested]
	// held is nil until the first lock.
	held *lockSet
}

// lock aborts the transaction if it can't lock all the spans.
func (k *locker) lock(mode lock.Mode, spans lock.Spans) error {
	if k.aborted != nil {
		return k.aborted
	}
	if err := k.snapshot.take(); err != nil {
		return err
	}
	if k.held == nil {
		if err := k.start(); err != nil {
			return err
		}
	}
	missing := k.held.missing(mode, spans)
	if len(missing) == 0 {
		return nil
	}
	err := k.acquire(mode, missing)
	if c := k.held.contested; k.options.Deferred && conflictOf(err).Cause == conflict.Younger {
		if len(c.spans)+len(missing) <= contestedBytes {
			c = contested{max(c.mode, mode), slices.Concat(c.spans, missing)}
		}
		k.retries.put(k.options.Age, c)
	}
	return k.abortAndUnlock(err)
}

// start takes the locks for which earlier tries of the transaction were aborted.
func (k *locker) start() error {
	earlier := k.retries.take(k.options.Age)
	k.held = newLockSet()
	err := k.lock(earlier.mode, earlier.spans)
	k.held.contested = earlier
	return err
}

// lockKey is lock for one key. It does nothing at the other isolation levels.
func (k *locker) lockKey(mode lock.Mode, table schema.TableID, rowKey []byte) error {
	if !k.locking() {
		return nil
	}
	if k.held != nil && k.aborted == nil {
		if held := k.held.key(table, rowKey); held != nil && held.mode >= mode {
			return nil
		}
	}
	return k.lock(mode, lock.Spans(nil).Append(lock.KeySpan(table, rowKey)))
}

// lockToDelete locks even a single key as a range, which takes it from this node's owned rows too.
func (k *locker) lockToDelete(table schema.TableID, keys key.Range) error {
	if !k.locking() || keys.Empty() {
		return nil
	}
	return k.lock(lock.Exclusive, lock.Spans(nil).Append(lock.Span{Table: table, Key: keys.From, Range: &keys}))
}

// abortAndUnlock is abort that also releases the locks, so that others need not wait for the rollback.
func (k *locker) abortAndUnlock(err error) error {
	if k.abort(err) != nil {
		_ = k.guard(func() error {
			k.claims.release()
			return nil
		})
	}
	return err
}

// acquire locks each span among the node's owned rows, or else at its conflict managers.
func (k *locker) acquire(mode lock.Mode, spans lock.Spans) error {
	l := k.layouts.Current()
	if err := k.claims.withID(func() error {
		k.pinLocks(l.Revision)
		return nil
	}); err != nil {
		return err
	}
	shares := map[layout.NodeID]lock.Spans{}
	for span := range spans.All() {
		if owned, err := k.lockOwned(l, mode, span); err != nil {
			return err
		} else if !owned {
			k.held.add(mode, span)
			for _, id := range checkersOf(l, span) {
				shares[id] = shares[id].Append(span)
			}
		}
	}
	for _, id := range slices.Sorted(maps.Keys(shares)) {
		owned, err := k.lockAt(id, l.Revision, mode, shares[id])
		if err == nil {
			err = k.takeOver(l, mode, owned)
		}
		if err != nil {
			return err
		}
	}
	return k.checkHeld()
}

// pinLocks notes what the first lock relies on. It must be called within guard.
func (k *locker) pinLocks(revision layout.Revision) {
	if held := &k.claims.held; held.pinned == 0 {
		held.pinned, held.lockedAt = k.snapshot.pin.first, revision
	}
}

// request must be called within guard.
func (k *locker) request(mode lock.Mode, spans lock.Spans) lock.Request[conflict.ID] {
	// A transaction that holds no lock can't be part of a deadlock. If it would only be retried, it may as well wait.
	mayWait := k.options.Deferred && !k.held.holding
	return lock.Request[conflict.ID]{Txn: k.claims.id, Age: k.options.Age, Mode: mode, Spans: spans, WaitsForOlder: mayWait}
}

// lockAt waits for locks at one conflict manager, and returns the owned rows among them.
func (k *locker) lockAt(id layout.NodeID, revision layout.Revision, mode lock.Mode, spans lock.Spans) ([]conflict.OwnershipRecord, error) {
	// A rollback could only queue behind the call, so it is put off until the call returns.
	if k.unwatch != nil && k.unwatch() {
		defer k.watch()
	}
	for {
		var locks conflict.Locks
		err := k.claims.ask([]layout.NodeID{id}, func(ctx context.Context, checker conflict.Checker) (_ *conflict.Conflict, err error) {
			k.countCall(&k.calls.locks, id)
			locks, err = checker.Lock(ctx, revision, conflict.Ask{Request: k.request(mode, spans), Snapshot: k.snapshot.pin.Snapshot})
			return locks.Conflict, err
		})
		if err != nil {
			return nil, err
		}
		if !locks.Queued {
			k.held.holding, k.held.lastCommit = true, max(k.held.lastCommit, locks.Last)
			return locks.Owners, nil
		}
		if err := k.ctx.Err(); err != nil {
			return nil, errWaiting(err)
		}
	}
}

func errWaiting(cause error) error { return fmt.Errorf("waiting for a lock: %w", cause) }

// checkHeld returns an error if a conflict manager may have lost the transaction's locks.
func (k *locker) checkHeld() error {
	return k.guard(func() error {
		l, e := k.layouts.Current(), k.claims.held.epoch
		if e == nil || e.ctx.Err() != nil || e.clustered && l.Node(k.self).Epoch != e.Epoch || k.claims.held.locksLost(l) {
			return errClaimsLost
		}
		return nil
	})
}

// catchUp moves the snapshot past the last commit of everything that is locked.
func (k *locker) catchUp() error {
	if k.held == nil || k.held.lastCommit <= k.snapshot.pin.Snapshot {
		return nil
	}
	// If the new snapshot has a write that was made under a lost lock, its layout shows the loss.
	return k.abortAndUnlock(k.snapshot.advance(k.held.lastCommit, k.checkHeld))
}

// refresh moves the snapshot to the newest, for a read that looks at rows before it locks them.
func (k *locker) refresh() error {
	if err := k.lock(lock.Shared, nil); err != nil {
		return err
	}
	newest, check := max(k.held.lastCommit, k.snapshot.snapshots.Snapshot()), k.checkHeld
	if newest <= k.snapshot.pin.Snapshot {
		return nil
	}
	if !k.held.holding {
		check = func() error { return nil }
	}
	return k.abortAndUnlock(k.snapshot.advance(newest, check))
}

// conflictsAbove returns the timestamp above which other commits conflict with the transaction, at any isolation level.
func (k *locker) conflictsAbove() mvcc.Timestamp {
	switch snapshot := k.snapshot.pin.Snapshot; {
	case snapshot == 0:
		return mvcc.Latest
	case k.held != nil:
		// A blind write takes its lock without catching up.
		return max(snapshot, k.held.lastCommit)
	default:
		return snapshot
	}
}
