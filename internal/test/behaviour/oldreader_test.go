package behaviour

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/test/check"
)

const hotRowBytes = 10_000

var hotSchema = kivi.Schema{Name: "hot", Key: []string{"id"}, Columns: []kivi.Column{
	{Name: "id", Type: kivi.Int64}, {Name: "n", Type: kivi.Int64}, {Name: "data", Type: kivi.Bytes},
}}

// hotData is what a row holds after the update n. It does not compress.
func hotData(n int) []byte {
	data := make([]byte, hotRowBytes)
	_, _ = rand.NewChaCha8([32]byte{byte(n), byte(n >> 8)}).Read(data)
	return data
}

// updateHot commits the updates from from up to to, each to all of so many rows.
func (d *deployment) updateHot(rows, from, to int) {
	d.Helper()
	for n := from; n < to; n++ {
		d.update(func(tx *kivi.Txn) (err error) {
			for id := range rows {
				err = errors.Join(err, tx.Put("hot", id, n, hotData(n)))
			}
			return err
		})
	}
}

// reader returns a transaction that has taken its snapshot.
func (d *deployment) reader(options kivi.TxnOptions) *kivi.Txn {
	d.Helper()
	tx, err := d.Begin(d.ctx, options)
	check.OK(d, err)
	d.Cleanup(func() { _ = tx.Rollback() })
	d.all(tx.Query("SELECT count(*) FROM hot WHERE id = -1"))
	return tx
}

func (d *deployment) seesUpdate(tx *kivi.Txn, rows, n int) {
	d.Helper()
	row, err := tx.Get("hot", 0)
	check.OK(d, err)
	check.Equal(d, row.Bytes(2), hotData(n))
	check.Equal(d, d.all(tx.Query("SELECT count(*), min(n), max(n) FROM hot")), ints(3, int64(rows), int64(n), int64(n)))
}

// holdsAtMost checks the size of the table's leaves and caches, in versions.
func (d *deployment) holdsAtMost(versions int64) {
	d.Helper()
	var bytes int64
	for _, p := range d.partitions("hot") {
		bytes += p.Bytes
	}
	if bytes > versions*hotRowBytes*11/10 {
		d.Fatalf("the table holds about %d versions, and %d would do", bytes/hotRowBytes, versions)
	}
}

func TestOldReadersKeepOnlyTheVersionsThatTheySee(t *testing.T) {
	everywhere(t, standard, func(d *deployment) {
		const rows, readers, updates = 3, 3, 30
		check.OK(d, d.CreateTable(d.ctx, hotSchema))
		d.updateHot(rows, 0, 1)
		d.spread("hot")
		var open []*kivi.Txn
		for i := range readers {
			open = append(open, d.reader(kivi.TxnOptions{ReadOnly: true}))
			d.updateHot(rows, i*updates+1, (i+1)*updates+1)
		}
		check.OK(d, d.Compact(d.ctx))
		d.holdsAtMost(rows * (readers + 1))

		// What was kept for a reader goes with it, although an older one stays.
		check.OK(d, open[1].Rollback())
		check.OK(d, d.Compact(d.ctx))
		d.holdsAtMost(rows * readers)
		check.OK(d, d.Merge(d.ctx, d.partitions("hot")[0].ID))
		d.seesUpdate(open[0], rows, 0)
		d.seesUpdate(open[2], rows, 2*updates)
	})
}

func TestFlushesPruneAHotRowUnderAnOldReader(t *testing.T) {
	const memory = 1 << 20
	everywhere(t, func(s *config.Settings) { s.MemoryBytes = memory }, func(d *deployment) {
		check.OK(d, d.CreateTable(d.ctx, hotSchema))
		d.updateHot(1, 0, 1)
		old := d.reader(kivi.TxnOptions{ReadOnly: true})
		// A flush knows of another node's snapshots as of that node's last report, so the updates pause for one.
		d.updateHot(1, 1, 600)
		time.Sleep(300 * time.Millisecond)
		d.updateHot(1, 600, 700)
		d.holdsAtMost(200)
		d.seesUpdate(old, 1, 0)
	})
}

func TestRowsAndIndexEntriesThatComeAndGoUnderAnOldReaderLeaveNothing(t *testing.T) {
	everywhere(t, standard, func(d *deployment) {
		check.OK(d, d.CreateTable(d.ctx, kivi.Schema{
			Name: "hot", Key: []string{"id"}, Columns: []kivi.Column{{Name: "id", Type: kivi.Int64}, {Name: "name", Type: kivi.String}},
			Indexes: []kivi.Index{{Name: "by_name", Columns: []string{"name"}}},
		}))
		name := func(n int) string { return fmt.Sprintf("%x", hotData(n)[:400]) }
		d.put("hot", 0, name(0))
		old := d.reader(kivi.TxnOptions{ReadOnly: true})
		for n := 1; n <= 100; n++ {
			d.update(func(tx *kivi.Txn) error { return errors.Join(tx.Delete("hot", n-1), tx.Put("hot", n, name(n))) })
		}
		check.OK(d, d.Compact(d.ctx))
		checked, err := d.Check(d.ctx)
		check.OK(d, err)
		if checked.Bytes > 20*800 {
			d.Fatalf("two rows and their index entries take %d bytes", checked.Bytes)
		}
		check.Equal(d, d.all(old.Query("SELECT id FROM hot WHERE name = ?", name(0))), ints(1, 0))
		check.Equal(d, d.query("SELECT id FROM hot"), ints(1, 100))
	})
}

func TestALockingTransactionKeepsTheSnapshotThatItHasMovedTo(t *testing.T) {
	everywhere(t, standard, func(d *deployment) {
		check.OK(d, d.CreateTable(d.ctx, hotSchema))
		d.updateHot(2, 0, 1)
		tx := d.reader(kivi.TxnOptions{Isolation: kivi.Locking})
		d.updateHot(2, 1, 20)
		_, err := tx.Get("hot", 1)
		check.OK(d, err)
		d.updateHot(1, 20, 40)
		check.OK(d, d.Compact(d.ctx))
		d.holdsAtMost(5)
		check.Equal(d, d.all(tx.Query("SELECT n FROM hot WHERE id = 1")), ints(1, 19))
		check.OK(d, tx.Commit())
	})
}

func TestRetainedHistoryIsNotPrunedAndPrunedHistoryIsRefused(t *testing.T) {
	for _, retain := range []time.Duration{time.Hour, 0} {
		simulate(t, 0, 1, func(f *fleet) {
			f.tune = func(s *config.Settings) { s.Retain = retain }
			f.boot(f.addMachine())
			f.boot(f.addMachine())
			d := f.on(f.machines[0])
			check.OK(d, d.CreateTable(d.ctx, hotSchema))
			d.updateHot(1, 0, 1)
			d.reader(kivi.TxnOptions{ReadOnly: true})
			d.updateHot(1, 1, 5)
			time.Sleep(time.Millisecond)
			between := time.Now()
			time.Sleep(time.Millisecond)
			d.updateHot(1, 5, 10)
			check.OK(d, d.Compact(d.ctx))
			p := d.partitions("hot")[0]
			check.OK(d, d.Move(d.ctx, p.ID, f.machines[1].address))

			// The nodes come back with a Retain that covers that time.
			f.kill(f.machines...)
			f.tune = func(s *config.Settings) { s.Retain = time.Hour }
			f.boot(f.machines...)
			err := f.on(f.machines[0]).DB.Run(f.ctx, kivi.TxnOptions{AsOf: between}, func(tx *kivi.Txn) error {
				result, err := collect(tx.Query("SELECT n FROM hot"))
				if err == nil {
					check.Equal(f, result, ints(1, 4))
				}
				return err
			})
			if retain > 0 {
				check.OK(f, err)
			} else {
				check.Is(f, err, kivi.ErrSnapshotTooOld, "dropped")
			}
		})
	}
}

func TestAReaderOutlivesALeaderAndOneWithoutALeaseIsRefusedWhatWasPruned(t *testing.T) {
	simulate(t, 4, 3, func(f *fleet) {
		leader := f.leader()
		others := f.except(leader)
		d, cutOff := f.on(others[0]), others[2]
		write := func(from, to int) {
			d.updateHot(1, from, to)
			time.Sleep(time.Second)
		}
		check.OK(d, d.CreateTable(d.ctx, hotSchema))
		write(0, 1)
		kept := f.on(others[1]).reader(kivi.TxnOptions{ReadOnly: true})
		write(1, 10)
		lost := f.on(cutOff).reader(kivi.TxnOptions{ReadOnly: true})
		f.isolate(cutOff, true)
		d.awaitDown(cutOff)
		write(10, 20)
		check.OK(d, d.Compact(d.ctx))
		f.isolate(cutOff, false)
		d.awaitWhole()
		_, err := lost.Get("hot", 0)
		check.Is(f, err, kivi.ErrConflict, "let the snapshot go")

		f.kill(leader)
		d.awaitDown(leader)
		write(20, 40)
		check.OK(d, d.Compact(d.ctx))
		d.holdsAtMost(4)
		d.seesUpdate(kept, 1, 0)
	})
}
