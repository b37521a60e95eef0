package behaviour

import (
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// enoughKeys has some in the buckets of every node.
const enoughKeys = 24

// beginMany returns a transaction for each key. Each has its snapshot, and has claimed nothing.
func (d *deployment) beginMany() (txns []*kivi.Txn) {
	d.Helper()
	for id := range enoughKeys {
		tx := d.begin()
		_, err := tx.Get("t", id)
		check.OK(d, err)
		txns = append(txns, tx)
	}
	return txns
}

func putAndCommit(tx *kivi.Txn, id, n int) error {
	if err := tx.Put("t", id, n); err != nil {
		_ = tx.Rollback()
		return err
	}
	return tx.Commit()
}

func (d *deployment) overwrite(from, to, n int) {
	d.Helper()
	for id := from; id < to; id++ {
		d.put("t", id, n)
	}
}

func TestOneClientInALoopNeverWaitsForATimer(t *testing.T) {
	simulate(t, 3, 2, func(f *fleet) {
		f.create("t", 1)
		// Every node has committed, and two of them are idle from then on.
		for _, m := range f.machines {
			f.on(m).update(increment)
		}
		user, _ := f.connect(f.machines[2])
		start := time.Now()
		for i := range 100 {
			check.OK(f, user.DB.Run(f.ctx, kivi.TxnOptions{Strict: i%2 == 0}, increment))
		}
		check.Equal(f, user.query("SELECT n FROM t"), ints(1, 103))
		check.Equal(f, time.Since(start), 0)
	})
}

func TestAStrictCommitWaitsForANodeThatLags(t *testing.T) {
	simulate(t, 3, 2, func(f *fleet) {
		f.create("t", 1)
		writer, laggard := f.on(f.machines[1]), f.machines[2]
		f.intercept(func(m message) fate {
			if m.caller == laggard.host && m.reply && (m.call == "hub/Watch" || m.call == "hub/Exchange") {
				return held
			}
			return delivered
		})
		writer.put("t", 0, 1)
		check.Equal(f, writer.query("SELECT n FROM t"), ints(1, 1))
		check.Equal(f, f.on(laggard).query("SELECT n FROM t"), ints(1, 0))

		time.AfterFunc(f.usual.Beat, f.heal)
		writer.strictly(increment)
		check.Equal(f, f.on(laggard).query("SELECT n FROM t"), ints(1, 2))
	})
}

func TestATransactionConflictsWithAnEarlierCommitThatItCannotSeeYet(t *testing.T) {
	simulate(t, 3, 2, func(f *fleet) {
		f.create("t", 1)
		first, second := f.on(f.machines[1]), f.on(f.machines[2])
		f.intercept(func(m message) fate {
			if m.caller == f.machines[1].host && m.call == "hub/Finish" {
				return held
			}
			return delivered
		})
		first.put("t", 0, 1)
		// Meanwhile the conflict managers forget what they may.
		time.Sleep(f.usual.Lease / 2)
		check.Equal(f, second.query("SELECT n FROM t"), ints(1, 0))
		check.Is(f, putAndCommit(second.begin(), 0, 2), kivi.ErrConflict)
		f.heal()
		second.update(increment)
		check.Equal(f, second.query("SELECT n FROM t"), ints(1, 2))
	})
}

func TestConflictsOutliveTheOwnerOfTheirBucket(t *testing.T) {
	for name, then := range map[string]func(*fleet, *machine){
		"it lives and forgets": func(f *fleet, _ *machine) { time.Sleep(f.usual.ReplaceAfter) },
		"it dies":              func(f *fleet, m *machine) { f.kill(m); f.awaitDown(m) },
		"it restarts":          func(f *fleet, m *machine) { f.shutDown(m); f.boot(m) },
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, 3, 2, func(f *fleet) {
				f.create("t", enoughKeys)
				late := f.beginMany()
				f.on(f.machines[1]).overwrite(0, enoughKeys, -1)
				then(f, f.machines[2])
				for id, tx := range late {
					check.Is(f, putAndCommit(tx, id, -2), kivi.ErrConflict)
				}
				f.update(increment)
				check.Equal(f, f.query("SELECT sum(n) FROM t"), ints(1, 1-enoughKeys))
			})
		})
	}
}

func TestBucketsMoveWithNoAbortAndNoMissedConflict(t *testing.T) {
	simulate(t, 2, 1, func(f *fleet) {
		f.create("t", enoughKeys)
		winners, losers := f.beginMany(), f.beginMany()
		other, half := f.on(f.machines[1]), enoughKeys/2
		other.overwrite(0, half, -1)

		f.boot(f.addMachine())
		time.Sleep(f.usual.Lease)
		// The open snapshots are older than what the new owner knows.
		check.Equal(f, f.layout().Buckets.Former != nil, true)
		other.overwrite(half, enoughKeys, -1)
		for id := range enoughKeys {
			check.Is(f, putAndCommit(losers[id], id, -2), kivi.ErrConflict, "wrote it first")
			check.OK(f, putAndCommit(winners[id], farSide+id, 1))
		}

		// Some transaction is open at each moment until the move has ended.
		open := f.begin()
		for id, after := 2*farSide, 0; after < 3; id++ {
			next := f.begin()
			time.Sleep(f.usual.Beat / 4)
			check.OK(f, putAndCommit(open, id, 0))
			if open = next; f.layout().Buckets.Former == nil {
				after++
			}
		}
		check.OK(f, open.Rollback())
		check.Equal(f, f.layout().Buckets.Counts()[3], 341)
		check.Equal(f, f.query("SELECT sum(n) FROM t"), ints(1, 0))
	})
}

func TestOldVersionsAreKeptForASnapshotOnAnotherNodeUntilItsClientIsLost(t *testing.T) {
	simulate(t, 3, 1, func(f *fleet) {
		f.create("t", enoughKeys)
		check.OK(f, f.Move(f.ctx, f.partitions("t")[0].ID, f.machines[1].address))
		user, itsHost := f.connect(f.machines[2])
		old := user.begin()
		_, err := old.GetForUpdate("t", 0)
		check.OK(f, err)
		f.overwrite(1, enoughKeys, 0)
		time.Sleep(f.usual.ReplaceAfter)
		check.OK(f, f.Compact(f.ctx))
		check.Equal(f, f.all(old.Query("SELECT sum(n) FROM t")), ints(1, enoughKeys*(enoughKeys-1)/2))
		kept := f.partitions("t")[0].Bytes
		check.Is(f, putAndCommit(f.begin(), 0, 1), kivi.ErrConflict)

		// Its connections stay open, and nothing more comes of them.
		f.intercept(func(m message) fate {
			if m.caller == itsHost {
				return held
			}
			return delivered
		})
		f.put("t", 0, 1)
		check.OK(f, f.Compact(f.ctx))
		check.Equal(f, f.partitions("t")[0].Bytes < kept, true)
		f.heal()
		check.Is(f, putAndCommit(old, 0, 2), kivi.ErrConflict)
	})
}
