package behaviour

import (
	"errors"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/test/check"
)

const ownedRows = 12

// own makes a table on the first node, whose rows the second owns. Each has n = id + 1.
func (f *fleet) own() (owner *deployment) {
	f.create("t", ownedRows)
	owner = f.on(f.machines[1])
	check.OK(f, f.Move(f.ctx, f.partitions("t")[0].ID, f.machines[0].address))
	owner.raiseEach()
	// Until the other nodes see those commits, a write there has a true conflict with them.
	time.Sleep(time.Second)
	return owner
}

func (d *deployment) raiseEach() {
	d.Helper()
	for id := range ownedRows {
		d.raiseLocked(id)
	}
}

// raisedBy checks, by a point read of each row and then by a query, how often each has been raised.
func (d *deployment) raisedBy(times int64) {
	d.Helper()
	check.OK(d, d.DB.Run(d.ctx, locking, func(tx *kivi.Txn) error {
		for id := range ownedRows {
			row, err := tx.Get("t", id)
			if err != nil {
				return err
			}
			check.Equal(d, row.Int64(1), int64(id)+times)
		}
		return nil
	}))
	check.Equal(d, d.query("SELECT min(n - id), max(n - id) FROM t"), ints(2, times, times))
}

// calls counts those of some names that are made while act runs.
func (f *fleet) calls(act func(), names ...string) int64 {
	var count atomic.Int64
	f.intercept(func(m message) fate {
		if !m.reply && slices.Contains(names, m.call) {
			count.Add(1)
		}
		return delivered
	})
	defer f.intercept(nil)
	act()
	return count.Load()
}

var lockAndReadCalls = []string{"conflict/Lock", "conflict/Release", "conflict/Transfer", "peer/Get"}

func TestANodeThatOwnsItsRowsSendsNoLockOrReadMessage(t *testing.T) {
	simulate(t, 3, 1, func(f *fleet) {
		owner, other := f.own(), f.on(f.machines[2])
		check.Equal(f, f.calls(owner.raiseEach, lockAndReadCalls...), 0)
		// Each row comes with its lock.
		var transfers int64
		check.Equal(f, f.calls(func() { other.raiseLocked(0) }, "peer/Get"), 0)
		for id := 1; id < ownedRows; id++ {
			transfers += f.calls(func() { other.raiseLocked(id) }, "conflict/Transfer")
		}
		check.Equal(f, transfers, ownedRows-1)
		check.Equal(f, f.calls(other.raiseEach, lockAndReadCalls...), 0)
		owner.raisedBy(4)

		// Rows that lie idle go back, so that others need not ask for them.
		owner.raiseEach()
		time.Sleep(time.Minute)
		check.Equal(f, f.calls(other.raiseEach, "conflict/Transfer"), 0)
		time.Sleep(time.Minute)
		check.Equal(f, f.calls(func() { owner.raisedBy(6) }, "peer/Get"), ownedRows)
	})
}

func TestEveryWriterTakesOwnershipBack(t *testing.T) {
	writers := map[string]func(*kivi.Txn) error{
		"rows": func(tx *kivi.Txn) (err error) {
			for id := 0; id < ownedRows && err == nil; id++ {
				err = tx.Put("t", id, id+100)
			}
			return err
		},
		"large": func(tx *kivi.Txn) (err error) {
			for id := 0; id < 3000 && err == nil; id++ {
				err = tx.Put("t", id, id+100)
			}
			return err
		},
		"range": func(tx *kivi.Txn) error { return tx.DeleteRange("t", nil, nil) },
	}
	simulate(t, 0, 1, func(f *fleet) {
		f.tune = func(s *config.Settings) { s.SpillBytes = 16 << 10 }
		for range 3 {
			f.boot(f.addMachine())
		}
		f.awaitBuckets()
		for _, level := range []kivi.Isolation{kivi.Snapshot, kivi.Serializable, kivi.Locking} {
			for name, write := range writers {
				for _, at := range f.machines[1:] {
					owner := f.own()
					options := kivi.TxnOptions{Isolation: level}
					tries := 0
					check.OK(f, f.on(at).DB.Run(f.ctx, options, func(tx *kivi.Txn) error { tries++; return write(tx) }))
					check.Equal(f, tries, 1)
					if name == "range" {
						tx := owner.beginLocking()
						_, err := tx.Get("t", 3)
						check.Is(f, err, kivi.ErrNotFound)
						check.OK(f, tx.Commit())
					} else {
						owner.raisedBy(100)
					}
					check.OK(f, f.DropTable(f.ctx, "t"))
				}
			}
		}
	})
}

func TestALockAtTheOwnerIsAsGoodAsOneAtTheManager(t *testing.T) {
	simulate(t, 3, 1, func(f *fleet) {
		owner, other := f.own(), f.on(f.machines[2])
		older, holder, younger := other.beginLocking(), owner.beginLocking(), other.beginLocking()
		f.expect(holder, 1, 2)
		f.expect(younger, 1, 2)
		check.OK(f, raise(holder, 2))
		check.Is(f, other.begin().Put("t", 2, 0), kivi.ErrConflict, "locked")
		_, err := younger.Get("t", 2)
		check.Is(f, err, kivi.ErrConflict, "key (2)", "older")
		raised := f.blocked(func() error { return raise(older, 2) })
		check.OK(f, errors.Join(raise(holder, 1), holder.Commit(), raised(), older.Commit()))
		check.Equal(f, other.query("SELECT n FROM t WHERE id IN (1, 2)"), ints(1, 3, 5))
	})
}

func TestLostMessagesOfATransferLoseNothing(t *testing.T) {
	for _, call := range []string{"conflict/Lock", "conflict/Transfer", "conflict/Cede", "conflict/Commit"} {
		for _, reply := range []bool{false, true} {
			simulate(t, 3, 2, func(f *fleet) {
				owner, other := f.own(), f.on(f.machines[2])
				var seen atomic.Int64
				f.intercept(func(m message) fate {
					if m.call == call && m.reply == reply && seen.Add(1)%3 == 1 {
						return lost
					}
					return delivered
				})
				for range 2 {
					other.raiseEach()
					time.Sleep(time.Second)
					owner.raiseEach()
				}
				f.intercept(nil)
				check.Equal(f, seen.Load() > 1, true)
				other.raisedBy(5)
				owner.raisedBy(5)
			})
		}
	}
}

func TestAnOwnerThatDiesOrIsCutOffLosesNothing(t *testing.T) {
	simulate(t, 3, 2, func(f *fleet) {
		m, other := f.machines[1], f.on(f.machines[2])
		owner := f.own()
		f.isolate(m, true)
		other.raiseEach()
		f.isolate(m, false)
		owner.raiseEach()
		owner.raiseEach()
		f.awaitWhole()
		f.awaitBuckets()
		owner.raiseEach()
		f.kill(m)
		other.raiseEach()
		f.boot(m)
		f.on(m).raisedBy(6)
	})
}

func TestOwnershipEndsWhenBucketsMoveOrTheTableChanges(t *testing.T) {
	simulate(t, 2, 1, func(f *fleet) {
		owner := f.own()
		f.boot(f.addMachine())
		f.on(f.machines[2]).raiseEach()
		owner.raiseEach()
		f.awaitBuckets()
		f.on(f.machines[2]).raiseEach()
		owner.raiseEach()
		check.OK(f, owner.AddColumn(f.ctx, "t", kivi.Column{Name: "note", Type: kivi.String}))
		tx := owner.beginLocking()
		row, err := tx.Get("t", 1)
		check.OK(f, err)
		check.Equal(f, []any{row.Value(1), row.Value(2)}, []any{int64(6), nil})
	})
}

// The owner is kept from dropping its rows, and from hearing that the move has ended.
func TestARowThatIsHandedOverAsBucketsMoveIsNotTrusted(t *testing.T) {
	simulate(t, 2, 1, func(f *fleet) {
		m := f.machines[1]
		const rows = 60
		f.create("t", rows)
		owner, before := f.on(m), f.layout()
		for id := range rows {
			owner.raiseLocked(id)
		}
		moved := func() bool { b := f.layout().Buckets; return b.Since > before.Buckets.Since && b.Former == nil }
		var ceding atomic.Bool
		f.intercept(func(call message) fate {
			news := call.reply && (call.call == "hub/Watch" || call.call == "hub/Exchange")
			if call.caller == m.host && (call.call == "conflict/Cede" && !ceding.Swap(true) || news && moved()) {
				return held
			}
			return delivered
		})
		for id := rows / 2; id < rows; id++ {
			f.raiseLocked(id)
		}
		f.eventually("a stuck review", ceding.Load)
		f.boot(f.addMachine())
		f.eventually("the move", moved)
		table, err := before.Named("t")
		check.OK(f, err)
		id := -1
		for former, manager := layout.NodeID(0), layout.NodeID(0); former != 2 || manager != 3; {
			id++
			k := key.Append(nil, value.OfInt(int64(id)))
			former, _ = before.Buckets.Of(table.ID, k)
			manager, _ = f.layout().Buckets.Of(table.ID, k)
		}
		check.Equal(f, id < rows/2, true)
		f.put("t", id, 1000)
		time.AfterFunc(300*time.Millisecond, f.heal)
		owner.raiseLocked(id)
		check.Equal(f, owner.query("SELECT n FROM t WHERE id = ?", id), ints(1, 1001))
	})
}

func TestALargeWriteTakesBackOnlyItsOwnRows(t *testing.T) {
	simulate(t, 0, 1, func(f *fleet) {
		f.tune = func(s *config.Settings) { s.SpillBytes = 16 << 10 }
		f.boot(f.addMachine())
		f.boot(f.addMachine())
		f.awaitBuckets()
		f.expect(f.own().beginLocking(), 5, 6)
		tx := f.begin()
		for id := 1500; id >= 0; id-- {
			if id != 5 {
				check.OK(f, tx.Put("t", id, 0))
			}
		}
		check.OK(f, tx.Commit())
	})
}
