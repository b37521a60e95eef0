package behaviour

import (
	"errors"
	"regexp"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// counters is the rows of a table t, which start at their ids. Each transaction adds one to two of them, and inserts a receipt.
type counters struct {
	rows          int
	issued, tries atomic.Int64
}

func (d *deployment) openCounters(rows int) *counters {
	d.create("receipts", 0)
	d.create("t", rows)
	d.strictly(func(tx *kivi.Txn) error { return tx.Put("t", 0, 0) })
	return &counters{rows: rows}
}

func (c *counters) count(d *deployment) error {
	receipt := int(c.issued.Add(1))
	return d.DB.Run(d.ctx, kivi.TxnOptions{Isolation: eachIsolation[receipt%3]}, func(tx *kivi.Txn) error {
		c.tries.Add(1)
		return errors.Join(addTo(tx, 0, 1), addTo(tx, 1+receipt%(c.rows-1), 1), tx.Put("receipts", receipt, 0))
	})
}

// during counts on some goroutines while act runs.
func (c *counters) during(d *deployment, act func()) {
	var stop atomic.Bool
	var all sync.WaitGroup
	defer all.Wait()
	defer stop.Store(true)
	for range 8 {
		all.Go(func() {
			for !stop.Load() {
				check.OK(d, c.count(d))
			}
		})
	}
	act()
}

// verify checks that one snapshot has counted each receipt once, and returns their number.
func (c *counters) verify(d *deployment) int64 {
	d.Helper()
	got := d.query("SELECT (SELECT count(*) FROM receipts), max(n) FILTER (id = 0), sum(n - id) FILTER (id > 0) FROM t")[0]
	check.Equal(d, got, []any{got[0], got[0], got[0]})
	return got[0].(int64)
}

func TestAddsCountOnceThroughSplitsMovesAndMerges(t *testing.T) {
	everywhere(t, flushOften, func(d *deployment) {
		c := d.openCounters(100)
		c.during(d, func() {
			for range 3 {
				d.spread("t")
				c.verify(d)
				for _, p := range d.partitions("t")[:1] {
					check.OK(d, d.Move(d.ctx, p.ID, d.elsewhere(p)))
				}
				c.verify(d)
				check.OK(d, d.Merge(d.ctx, d.partitions("t")[0].ID))
				check.OK(d, d.Compact(d.ctx))
			}
		})
		check.Equal(d, c.verify(d), c.issued.Load())
		d.restart()
		check.Equal(d, c.verify(d), c.issued.Load())
	})
}

// The memory is ample, since an add conflicts if its snapshot is older than all that the conflict manager remembers.
func TestConcurrentAddsNeedOneTryEach(t *testing.T) {
	t.Parallel()
	d := deploy(t, embedded, tiny)
	c := d.openCounters(100)
	c.during(d, func() {
		d.spread("t")
		check.OK(d, d.Merge(d.ctx, d.partitions("t")[0].ID))
		d.eventually("some commits", func() bool { return c.issued.Load() > 500 })
	})
	check.Equal(d, c.tries.Load(), c.verify(d))
}

func TestAddsCountOnceThroughPowerCuts(t *testing.T) {
	t.Parallel()
	files := vfs.NewStrictMem()
	d := deploy(t, embedded, func(s *config.Settings) {
		flushOften(s)
		s.FS = files
	})
	c, least := d.openCounters(10), int64(0)
	for round := range int64(6) {
		c.during(d, func() {
			from := c.issued.Load()
			d.eventually("some commits", func() bool { return c.issued.Load() > from+300*round })
			least = c.verify(d)
			files.SetIgnoreSyncs(true)
		})
		d.stop()
		files.ResetToSyncedState()
		files.SetIgnoreSyncs(false)
		d.start()
		check.Equal(t, c.verify(d) >= least, true)
	}
}

func TestAReplicaThatWasAwayFoldsMoreAddsThanItsMemoryHolds(t *testing.T) {
	simulate(t, 0, 2, func(f *fleet) {
		f.tune = func(s *config.Settings) { s.MemoryBytes = 1 << 20 }
		f.boot(f.addMachine())
		f.boot(f.addMachine())
		f.awaitBuckets()
		survivor, victim := f.machines[0], f.machines[1]
		c := f.openCounters(10)
		f.awaitWhole()
		countMany := func(commits int) {
			var all sync.WaitGroup
			for range 20 {
				all.Go(func() {
					for range commits / 20 {
						check.OK(f, c.count(f.deployment))
					}
				})
			}
			all.Wait()
		}
		countMany(200)
		copied := f.counting("peer/Deliver")
		f.kill(victim)
		countMany(3000)
		f.boot(victim)
		f.awaitWhole()
		countMany(100)
		check.Equal(f, copied.Load(), 0)
		time.Sleep(time.Second)
		f.kill(survivor)
		check.Equal(f, c.verify(f.on(victim)), c.issued.Load())
	})
}

var segmentSizes = regexp.MustCompile(`\d+\s+\d+\.seg`)

// Each add becomes a whole row. If a copy that nobody reads left them all to one fold, they would take ten times its memory.
func TestAReplicaFoldsAddsToAWideRowAsTheyCome(t *testing.T) {
	simulate(t, 0, 2, func(f *fleet) {
		const memory, rowBytes, count = 4 << 20, 64 << 10, 640
		f.tune = func(s *config.Settings) { s.MemoryBytes = memory }
		f.boot(f.addMachine())
		f.boot(f.addMachine())
		f.awaitBuckets()
		f.create("t", 1)
		check.OK(f, f.AddColumn(f.ctx, "t", kivi.Column{Name: "data", Type: kivi.Bytes}))
		f.awaitWhole()
		copies := f.partitions("t")[0].Replicas
		replica := f.at(copies[1])
		f.DB = f.at(copies[0]).node.DB()
		f.put("t", 0, 0, make([]byte, rowBytes))
		time.Sleep(5 * time.Second)

		segments := func() []string { return segmentSizes.FindAllString(replica.disk.String(), -1) }
		// The clock stands still unless a writer waits, so only full caches make the replica flush.
		before := segments()
		for range count {
			f.update(func(tx *kivi.Txn) error { return addTo(tx, 0, 1) })
		}
		check.Equal(f, slices.Equal(before, segments()), false)
		check.Equal[any](f, f.counter(0), int64(count))
	})
}

func TestAddsAndOtherWritesOfARowAllGetThrough(t *testing.T) {
	everywhere(t, standard, func(d *deployment) {
		const raises = 20
		c := d.openCounters(2)
		c.during(d, func() {
			for range raises {
				d.update(func(tx *kivi.Txn) error { return raise(tx, 0) })
			}
		})
		check.Equal[any](d, d.counter(0), c.issued.Load()+raises)
	})
}

func TestTheOwnerOfARowSeesTheAddsOfEveryNode(t *testing.T) {
	t.Parallel()
	d := deploy(t, onNode, standard)
	d.create("t", 1)
	d.strictly(func(tx *kivi.Txn) error { return tx.Put("t", 0, 0) })
	var want int64
	for _, adding := range d.nodes {
		for _, level := range eachIsolation {
			// These make the first node the owner of the row.
			for range 5 {
				check.OK(t, d.DB.Run(d.ctx, kivi.TxnOptions{Isolation: kivi.Locking}, func(tx *kivi.Txn) error {
					row, err := tx.Get("t", 0)
					if err != nil {
						return err
					}
					return tx.Put("t", 0, row.Int64(1)+1)
				}))
			}
			check.OK(t, adding.DB().Run(d.ctx, kivi.TxnOptions{Isolation: level}, func(tx *kivi.Txn) error { return addTo(tx, 0, 100) }))
			want += 105
		}
	}
	d.restart()
	check.Equal[any](t, d.counter(0), want)
}

func TestAReadOnlyStoreCountsTheAddsInItsLog(t *testing.T) {
	t.Parallel()
	files := vfs.NewStrictMem()
	d := deploy(t, embedded, func(s *config.Settings) { s.FS = files })
	c := d.openCounters(10)
	for range 50 {
		check.OK(t, c.count(d))
	}
	files.SetIgnoreSyncs(true)
	d.stop()
	files.ResetToSyncedState()
	files.SetIgnoreSyncs(false)
	for _, readOnly := range []bool{true, true, false} {
		d.override = func(s *config.Settings) { s.FS, s.ReadOnly = files, readOnly }
		d.restart()
		check.Equal(t, c.verify(d), 50)
	}
}
