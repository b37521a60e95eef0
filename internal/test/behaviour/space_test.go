package behaviour

import (
	"errors"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func smallMemory(s *config.Settings) { s.MemoryBytes, s.SegmentBytes = 4<<20, 1<<20 }

// deleteBlobs deletes every step-th row.
func (d *deployment) deleteBlobs(rows, step int) {
	d.update(func(tx *kivi.Txn) (err error) {
		for id := 0; id < rows; id += step {
			err = errors.Join(err, tx.Delete("blobs", id))
		}
		return err
	})
}

func TestDataLargerThanMemory(t *testing.T) {
	everywhere(t, smallMemory, func(d *deployment) {
		const rows = 12_000
		d.fill(rows, 1)
		d.spread("blobs")
		check.Equal(d, d.query("SELECT count(*), sum(id), count(DISTINCT data) FROM blobs"), ints(3, rows, rows*(rows-1)/2, rows))
		d.deleteBlobs(rows, 1)
		check.OK(d, d.Compact(d.ctx))
		check.Equal(d, d.size(".seg"), 0)
	})
}

func skipIfShort(t *testing.T) {
	if testing.Short() {
		t.Skip("it writes 100 MB or more")
	}
	t.Parallel()
}

func TestDeletingAllAndCompactingEmptiesTheDirectory(t *testing.T) {
	skipIfShort(t)
	d := deploy(t, embedded, standard)
	const rows = 100_000
	d.fill(rows, 1)
	full := d.size("")
	d.deleteBlobs(rows, 1)
	check.OK(t, d.Compact(d.ctx))
	if left := d.size(""); full < rows*blobBytes || left > 1<<20 {
		t.Fatalf("%d bytes became %d", full, left)
	}
}

func TestOverwritesLevelOff(t *testing.T) {
	skipIfShort(t)
	const memory, rows, rowBytes = 64 << 20, 100_000, 48
	d := deploy(t, embedded, func(s *config.Settings) { s.MemoryBytes = memory })
	d.fill(0, 0)
	source, data := rand.NewChaCha8([32]byte{}), make([]byte, rowBytes-8)
	levelled := func() bool { return d.size(".seg") < 3*rows*rowBytes && d.size(".log") < memory/2 }
	for round := range 100 {
		for from := 0; from < rows; from += 5000 {
			d.update(func(tx *kivi.Txn) (err error) {
				for id := from; id < from+5000 && err == nil; id++ {
					_, _ = source.Read(data)
					err = tx.Put("blobs", id, data)
				}
				return err
			})
		}
		// A flush or a rewrite has its old blocks and its new ones for a moment.
		if round%10 == 9 {
			d.eventually("the disk use to level off", levelled)
		}
	}
}

func TestAQuietPartitionDropsItsOldVersionsByItself(t *testing.T) {
	everywhere(t, smallMemory, func(d *deployment) {
		const rows = 2000
		d.fill(rows, 1)
		d.spread("blobs")
		old := d.begin()
		d.fill(rows, 2)
		d.deleteBlobs(rows, 2)
		// The old snapshot makes this keep all the first rows, beside the half of the second that is left.
		check.OK(d, d.Compact(d.ctx))
		check.Equal(d, d.all(old.Query("SELECT count(*) FROM blobs")), ints(1, rows))
		check.Equal(d, d.size(".seg") > (rows+rows/2)*blobBytes, true)
		check.OK(d, old.Rollback())
		d.eventually("old versions to go", func() bool { return d.size(".seg") < rows*blobBytes })

		// Too little for a busy partition to bother with.
		d.deleteBlobs(rows, 101)
		d.eventually("a few tombstones to go", func() bool {
			halves := d.partitions("blobs")
			return halves[0].Rows+halves[1].Rows == rows/2-10 && halves[0].Bytes+halves[1].Bytes < (rows/2-1)*(blobBytes+10)
		})
	})
}

func TestDropTableAndMergeGiveSpaceBack(t *testing.T) {
	everywhere(t, smallMemory, func(d *deployment) {
		const rows = 3000
		d.create("kept", 100)
		d.fill(rows, 1)
		d.spread("blobs")
		d.deleteBlobs(rows-100, 1)
		check.OK(d, d.Merge(d.ctx, d.partitions("blobs")[0].ID))
		d.eventually("the deleted rows to go", func() bool { return d.size(".seg") < 300*blobBytes })
		d.fill(rows, 2)
		check.OK(d, d.DropTable(d.ctx, "blobs"))
		if left := d.size(".seg") + d.size(".log"); left > 600<<10 {
			d.Fatalf("%d bytes are left", left)
		}
	})
}

func (d *deployment) asOf(at time.Time) (result table, err error) {
	err = d.DB.Run(d.ctx, kivi.TxnOptions{AsOf: at}, func(tx *kivi.Txn) error {
		result, err = collect(tx.Query("SELECT n FROM t"))
		return err
	})
	return result, err
}

func TestHistoryOutlivesRestartsUntilItIsTooOld(t *testing.T) {
	t.Parallel()
	for _, m := range []mode{embedded, remote} {
		retain := time.Hour
		d := deploy(t, m, func(s *config.Settings) { s.Retain = retain })
		d.create("t", 2)
		first := time.Now()
		d.spread("t")
		d.put("t", 1, 10)
		second := time.Now()
		d.update(func(tx *kivi.Txn) error { return tx.Delete("t", 0) })
		for range 2 {
			d.restart()
			for at, want := range map[time.Time]table{first: ints(1, 0, 1), second: ints(1, 0, 10), time.Now().Add(10 * time.Millisecond): ints(1, 10)} {
				result, err := d.asOf(at)
				check.OK(t, err)
				check.Equal(t, result, want)
			}
			_, err := d.asOf(first.Add(-2 * time.Hour))
			check.Is(t, err, kivi.ErrSnapshotTooOld, "Retain")
			check.OK(t, d.Compact(d.ctx))
		}

		// What has been let go does not come back with a longer Retain.
		retain = 0
		d.restart()
		check.OK(t, d.Compact(d.ctx))
		retain = time.Hour
		d.restart()
		_, err := d.asOf(first)
		check.Is(t, err, kivi.ErrSnapshotTooOld)
	}
}
