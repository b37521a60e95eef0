package txn

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func (h *harness) begin(ctx context.Context, options backend.TxnOptions) *Txn {
	tx, err := h.m.Begin(ctx, options)
	check.OK(h, err)
	return tx
}

func (h *harness) put(tx *Txn, id int64) error {
	return tx.Put(h.table.Format, keyOf(id), []byte("row"))
}

func (h *harness) exists(tx *Txn, id int64) bool {
	found, err := tx.Get(h.table.Format, keyOf(id), false)
	check.OK(h, err)
	return found.Exists()
}

func TestWriteSkewCommitsOnlyUnderSnapshotIsolation(t *testing.T) {
	for isolation, commits := range map[backend.Isolation]bool{backend.Snapshot: true, backend.Serializable: false} {
		t.Run(fmt.Sprint("isolation ", isolation), func(t *testing.T) {
			h, options := running(t), backend.TxnOptions{Isolation: isolation}
			a, b := h.begin(t.Context(), options), h.begin(t.Context(), options)
			check.Equal(t, h.exists(a, 1) || h.exists(b, 2), false)
			check.OK(t, h.put(a, 2))
			check.OK(t, h.put(b, 1))
			_, err := a.Commit()
			check.OK(t, err)
			if _, err = b.Commit(); commits {
				check.OK(t, err)
			} else {
				check.Is(t, err, errs.ErrConflict, "since this one read it")
			}
		})
	}
}

func TestTheEndOfAContextReleasesClaimsAndSnapshot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := running(t)
		ctx, cancel := context.WithCancel(t.Context())
		holder, loser := h.begin(ctx, backend.TxnOptions{}), h.begin(t.Context(), backend.TxnOptions{})
		check.OK(t, h.put(holder, 1))
		check.Is(t, h.put(loser, 1), errs.ErrConflict)
		// The refused write has aborted the transaction, whatever else it writes.
		check.OK(t, h.put(loser, 2))
		_, err := loser.Commit()
		check.Is(t, err, errs.ErrConflict)

		cancel()
		synctest.Wait()
		check.Equal(t, len(h.m.Snapshots.pins.all()), 0)
		_, err = holder.Commit()
		check.Is(t, err, context.Canceled)
		next := h.begin(t.Context(), backend.TxnOptions{})
		check.OK(t, h.put(next, 1))
		timestamp, err := next.Commit()
		check.OK(t, err)
		check.Equal(t, h.store.applied(), map[int64]mvcc.Timestamp{1: timestamp})
	})
}

func TestALockMovesTheSnapshotPastTheLastCommitOfItsKey(t *testing.T) {
	h := running(t)
	locking := h.begin(t.Context(), backend.TxnOptions{Isolation: backend.Locking, Age: 1})
	plain := h.begin(t.Context(), backend.TxnOptions{})
	_, err := h.m.Do(t.Context(), 0, func(tx *Txn) error { return h.put(tx, 1) })
	check.OK(t, err)
	check.Equal(t, []bool{h.exists(locking, 1), h.exists(plain, 1)}, []bool{true, false})
	check.Is(t, h.put(h.begin(t.Context(), backend.TxnOptions{}), 1), errs.ErrConflict, "locked")
}

func TestALentTransactionIsAsGoodAsNewOnceItHasEnded(t *testing.T) {
	h := running(t)
	for _, isolation := range []backend.Isolation{backend.Snapshot, backend.Serializable, backend.Locking} {
		for _, commits := range []bool{false, true} {
			tx := h.m.Lend(t.Context(), backend.TxnOptions{Deferred: true, Isolation: isolation, Age: 1})
			tx.Name(backend.Ticket{Name: 7, Revision: tx.Revision()})
			_, err := tx.Get(h.table.Format, keyOf(1), true)
			check.OK(t, err)
			check.OK(t, tx.Put(h.table.Format, keyOf(2), make([]byte, 2*chargeBytes)))
			if commits {
				timestamp, err := tx.Commit()
				check.OK(t, errors.Join(err, h.m.Snapshots.Await(t.Context(), timestamp)))
			} else {
				tx.aborted, tx.bulk = errDisk, new(bulkLoad)
				tx.Rollback()
			}
			want := h.m.newTxn()
			want.lent, want.snapshot.pin.home = true, tx.snapshot.pin.home
			// The pool may hand out a transaction of an earlier round, with what that has left.
			if tx.writes.spare != nil {
				want.writes.spare = &writeSet{tables: []*tableWrites{}}
			}
			if commits || tx.spareCommit != nil {
				want.spareCommit = new(commit)
			}
			check.Equal(t, tx, want)
		}
	}
}

func TestALentTransactionReadsWithoutAllocating(t *testing.T) {
	h, options, k := running(t), backend.TxnOptions{Deferred: true}, keyOf(1)
	allocations := testing.AllocsPerRun(200, func() {
		tx := h.m.Lend(t.Context(), options)
		defer tx.Rollback()
		if found, err := tx.Get(h.table.Format, k, false); found.Exists() || err != nil {
			t.Errorf("got %v and the error %v, want no row", found, err)
		}
	})
	check.Equal(t, allocations, 0)
}
