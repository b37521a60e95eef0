package behaviour

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
)

var locking = kivi.TxnOptions{Isolation: kivi.Locking}

func (d *deployment) beginLocking() *kivi.Txn {
	d.Helper()
	tx, err := d.Begin(d.ctx, locking)
	check.OK(d, err)
	d.Cleanup(func() { _ = tx.Rollback() })
	return tx
}

// raise adds one to a row of the table t. It reads before it writes, so its lock is upgraded.
func raise(tx *kivi.Txn, id int) error {
	row, err := tx.Get("t", id)
	if err != nil {
		return err
	}
	return tx.Put("t", id, row.Int64(1)+1)
}

func (d *deployment) raiseLocked(ids ...int) {
	d.Helper()
	check.OK(d, d.DB.Run(d.ctx, locking, func(tx *kivi.Txn) (err error) {
		for i := 0; i < len(ids) && err == nil; i++ {
			err = raise(tx, ids[i])
		}
		return err
	}))
}

func (d *deployment) expect(tx *kivi.Txn, id int, n int64) {
	d.Helper()
	row, err := tx.Get("t", id)
	check.OK(d, err)
	check.Equal(d, row.Int64(1), n)
}

// blocked starts a call that must not return by itself, and returns what waits for its result.
func (f *fleet) blocked(call func() error) (result func() error) {
	f.Helper()
	done := make(chan error, 1)
	go func() { done <- call() }()
	select {
	case err := <-done:
		f.Fatalf("a call that should have waited returned %v", err)
	case <-time.After(300 * time.Millisecond):
	}
	return func() error { return <-done }
}

func TestLockingReadsTheNewestRowsAndSharesItsReadLocks(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		d.create("t", 100)
		d.spread("t")
		first, second := d.beginLocking(), d.beginLocking()
		d.expect(first, 1, 1)
		d.expect(second, 1, 1)
		d.put("t", 90, -90)
		d.put("t", 200, 200)
		d.expect(first, 90, -90)
		d.put("t", 91, -91)
		check.Equal(d, d.all(second.Query("SELECT n FROM t WHERE id > 89 AND n NOT BETWEEN 92 AND 99")), ints(1, -90, -91, 200))
		check.Is(d, second.Put("t", 1, 0), kivi.ErrConflict, `table "t"`, "key (1)", "older")
		_, err := second.Get("t", 2)
		check.Is(d, err, kivi.ErrConflict)
		// The one that died has let go without a rollback.
		check.OK(d, errors.Join(first.Put("t", 1, -1), first.Put("t", 95, 0), first.Commit()))
		check.Is(d, second.Commit(), kivi.ErrConflict)
		check.Equal(d, d.query("SELECT n FROM t WHERE id = 1"), ints(1, -1))
	})
}

func TestAScanLocksAsFarAsItsLimitAndEveryWriterRespectsThat(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		d.create("t", 100)
		check.OK(d, d.CreateIndex(d.ctx, "t", kivi.Index{Name: "by_n", Columns: []string{"n"}}))
		d.update(func(tx *kivi.Txn) error { return tx.Delete("t", 11) })
		d.spread("t")
		reader := d.beginLocking()
		check.Equal(d, d.all(reader.Scan("t", kivi.Range{From: []any{10}, Limit: 2})), ints(2, 10, 10, 12, 12))
		check.Equal(d, d.all(reader.Scan("t", kivi.Range{Index: "by_n", To: []any{80}, Reverse: true, Limit: 1})), ints(2, 79, 79))
		for _, level := range []kivi.Isolation{kivi.Snapshot, kivi.Serializable, kivi.Locking} {
			try := func(write func(*kivi.Txn) error) error {
				tx, err := d.Begin(d.ctx, kivi.TxnOptions{Isolation: level})
				check.OK(d, err)
				defer func() { _ = tx.Rollback() }()
				if err = write(tx); err != nil {
					return err
				}
				return tx.Commit()
			}
			for _, refused := range [][2]int{{11, 11}, {12, 0}, {79, 0}, {500, 79}} {
				check.Is(d, try(func(tx *kivi.Txn) error { return tx.Put("t", refused[0], refused[1]) }), kivi.ErrConflict, "lock")
			}
			check.Is(d, try(func(tx *kivi.Txn) error { return tx.DeleteRange("t", []any{5}, []any{11}) }), kivi.ErrConflict, "lock")
			for _, free := range [][2]int{{9, 1}, {13, 78}, {600, 80}} {
				check.OK(d, try(func(tx *kivi.Txn) error { return tx.Put("t", free[0], free[1]) }))
			}
		}
		check.Equal(d, d.query("SELECT count(*) FROM t WHERE id BETWEEN 10 AND 12"), ints(1, 2))
		check.OK(d, reader.Commit())
		d.put("t", 11, 79)
	})
}

func TestALargeLockingTransactionLocksItsTable(t *testing.T) {
	everywhere(t, flushOften, func(d *deployment) {
		d.create("t", 10)
		d.raiseLocked(1, 2, 3, 4)
		const rows = 5000
		check.OK(d, d.DB.Run(d.ctx, locking, func(tx *kivi.Txn) (err error) {
			for id := 0; id < rows && err == nil; id++ {
				err = tx.Put("t", id, -1)
			}
			if _, err := tx.Get("t", 0); err != nil {
				return err
			}
			_, refused := d.beginLocking().Get("t", 2*rows)
			check.Is(d, refused, kivi.ErrConflict)
			return err
		}))
		d.raiseLocked(1, 2, 3, 4)
		check.Equal(d, d.query("SELECT sum(n) FROM t"), ints(1, 4-rows))
	})
}

func TestHotRowsLoseNoUpdateAndStarveNobody(t *testing.T) {
	simulate(t, 3, 1, func(f *fleet) {
		f.create("t", 3)
		const clients, rounds = 12, 10
		var all sync.WaitGroup
		for i := range clients {
			d := f.on(f.machines[i%3])
			all.Go(func() {
				for round := range rounds {
					d.raiseLocked((i+round)%3, (i+round+1+i%2)%3)
				}
			})
		}
		all.Wait()
		check.Equal(f, f.all(f.beginLocking().Query("SELECT sum(n) FROM t")), ints(1, 3+2*clients*rounds))
	})
}

func TestTheOlderWaitsUntilTheLockOrItsContextEnds(t *testing.T) {
	simulate(t, 2, 1, func(f *fleet) {
		f.create("t", 10)
		for id := range 4 {
			user, _ := f.connect(f.machines[id%2])
			ctx, cancel := context.WithCancel(f.ctx)
			impatient, err := user.Begin(ctx, locking)
			check.OK(f, err)
			older, holder := user.beginLocking(), f.beginLocking()
			check.OK(f, holder.Put("t", id, 50))
			gaveUp := f.blocked(func() error { return impatient.Put("t", id, 0) })
			cancel()
			check.Is(f, gaveUp(), context.Canceled)
			time.Sleep(time.Second)
			raised := f.blocked(func() error { return raise(older, id) })
			check.OK(f, holder.Commit())
			check.OK(f, errors.Join(raised(), older.Commit()))
			check.Equal(f, user.query("SELECT n FROM t WHERE id = ?", id), ints(1, 51))
		}
	})
}

func TestARetryKeepsItsAge(t *testing.T) {
	simulate(t, 1, 1, func(f *fleet) {
		f.create("t", 10)
		older, tries := f.beginLocking(), 0
		check.OK(f, older.Put("t", 2, 20))
		var younger *kivi.Txn
		result := f.blocked(func() error {
			return f.DB.Run(f.ctx, locking, func(tx *kivi.Txn) error {
				if tries++; tries == 1 {
					younger = f.beginLocking()
					check.OK(f, younger.Put("t", 3, 30))
				}
				return errors.Join(raise(tx, 1), raise(tx, 2), raise(tx, 3))
			})
		})
		check.OK(f, older.Commit())
		time.Sleep(time.Second)
		check.OK(f, errors.Join(younger.Commit(), result()))
		check.Equal(f, tries, 2)
		check.Equal(f, f.query("SELECT n FROM t WHERE id BETWEEN 1 AND 3"), ints(1, 2, 21, 31))
	})
}

func TestLocksFollowTheirBuckets(t *testing.T) {
	simulate(t, 2, 1, func(f *fleet) {
		const rows = 20
		f.create("t", rows)
		holder := f.beginLocking()
		for id := range rows {
			check.OK(f, raise(holder, id))
		}
		f.boot(f.addMachine())
		time.Sleep(5 * time.Second)
		for id := range rows {
			_, err := f.on(f.machines[2]).beginLocking().Get("t", id)
			check.Is(f, err, kivi.ErrConflict, fmt.Sprintf("key (%d)", id))
		}
		check.OK(f, holder.Commit())
		check.Equal(f, f.query("SELECT sum(n - id) FROM t"), ints(1, rows))
	})
}

func TestLocksEndWithTheirClientOrNode(t *testing.T) {
	simulate(t, 3, 2, func(f *fleet) {
		const rows = 12
		f.create("t", rows)
		hold := func(d *deployment) *kivi.Txn {
			tx := d.beginLocking()
			for id := range rows {
				check.OK(f, tx.Put("t", id, -1))
			}
			return tx
		}
		raiseAll := func() {
			for id := range rows {
				f.raiseLocked(id)
			}
		}
		user, host := f.connect(f.machines[1])
		hold(user)
		f.change(func() { host.dead = true })
		raiseAll()

		cutOff := f.machines[2]
		tx := hold(f.on(cutOff))
		f.isolate(cutOff, true)
		raiseAll()
		f.isolate(cutOff, false)
		check.Is(f, tx.Commit(), kivi.ErrConflict)
		check.Equal(f, f.query("SELECT sum(n - id) FROM t"), ints(1, 2*rows))
	})
}

func TestATransactionDoesNotOutliveTheManagerOfItsLocks(t *testing.T) {
	simulate(t, 3, 2, func(f *fleet) {
		const rows = 12
		f.create("t", rows+1)
		reader, writer := f.beginLocking(), f.beginLocking()
		for id := range rows {
			f.expect(reader, id, int64(id))
			f.expect(writer, id, int64(id))
		}
		f.kill(f.machines[2])
		f.awaitDown(f.machines[2])
		f.put("t", rows, -1)
		_, err := reader.Get("t", rows)
		check.Is(f, err, kivi.ErrConflict)
		check.Is(f, errors.Join(writer.Put("t", rows, 0), writer.Commit()), kivi.ErrConflict)
	})
}

func TestARemoteWriteGivesUpItsWaitAndAHintTakesNoLock(t *testing.T) {
	simulate(t, 1, 1, func(f *fleet) {
		f.create("t", 10)
		user, _ := f.connect(f.machines[0])
		holder := f.beginLocking()
		check.OK(f, holder.Put("t", 1, 50))
		tx := user.beginLocking()
		check.OK(f, tx.Prefetch("t", 1))
		check.OK(f, errors.Join(raise(tx, 2), tx.Commit()))

		time.AfterFunc(500*time.Millisecond, func() { _ = holder.Rollback() })
		ctx, cancel := context.WithTimeout(f.ctx, 100*time.Millisecond)
		defer cancel()
		check.Is(f, user.DB.Run(ctx, locking, func(tx *kivi.Txn) error { return tx.Put("t", 1, 7) }), context.DeadlineExceeded)
		time.Sleep(time.Second)
		check.Equal(f, f.query("SELECT n FROM t WHERE id = 1"), ints(1, 1))
	})
}

func TestNewClaimsDoNotPassAWaitingScan(t *testing.T) {
	simulate(t, 1, 1, func(f *fleet) {
		f.create("t", 10)
		claimer, reader := f.begin(), f.beginLocking()
		check.OK(f, claimer.Put("t", 0, 5))
		scanned := f.blocked(func() error { _, err := reader.Scan("t", kivi.Range{}); return err })
		check.Is(f, f.begin().Put("t", 1, 0), kivi.ErrConflict, "waiting")
		check.OK(f, errors.Join(claimer.Put("t", 2, 0), claimer.Commit(), scanned()))
		f.expect(reader, 0, 5)
	})
}
