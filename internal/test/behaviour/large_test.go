package behaviour

import (
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/cockroachdb/pebble/vfs"
	"github.com/cockroachdb/pebble/vfs/errorfs"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/cluster/memmeta"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func spillOften(s *config.Settings) {
	s.MemoryBytes, s.SpillBytes, s.Shape.LeafRows = 1<<20, 32<<10, 512
}

// putEven writes n = -id to the even ids below 2*count, in no order.
func putEven(tx *kivi.Txn, count int) (err error) {
	for _, half := range rand.New(rand.NewPCG(1, 2)).Perm(count) {
		err = errors.Join(err, tx.Put("t", 2*half, -2*half))
	}
	return err
}

func TestALargeTransactionReadsItsWritesAndCommitsWhole(t *testing.T) {
	everywhere(t, spillOften, func(d *deployment) {
		const rows = 20_000
		d.create("t", 1000)
		d.spread("t")
		before := d.begin()
		const summary = "SELECT count(*), sum(n) FROM t"
		want := ints(2, rows+500-1, 500*500-rows*(rows-1)+2)
		d.update(func(tx *kivi.Txn) error {
			early, err := tx.Scan("t", kivi.Range{Limit: 3})
			check.OK(d, errors.Join(err, putEven(tx, rows), tx.Delete("t", 2)))
			check.Is(d, tx.Insert("t", 4000, 0), kivi.ErrDuplicateKey)
			_, err = tx.Get("t", 2)
			check.Is(d, err, kivi.ErrNotFound)
			check.Equal(d, d.all(early, nil), ints(2, 0, 0, 1, 1, 2, 2))
			check.Equal(d, d.all(tx.Query(summary)), want)
			check.Equal(d, d.all(tx.Scan("t", kivi.Range{To: []any{5}, Reverse: true})), ints(2, 4, -4, 3, 3, 1, 1, 0, 0))
			return nil
		})
		check.Equal(d, d.query(summary), want)
		check.Equal(d, d.all(before.Query(summary)), ints(2, 1000, 999*500))
		check.OK(d, before.Rollback())
		d.spread("t")
		d.restart()
		check.Equal(d, d.query(summary), want)
		check.OK(d, d.Compact(d.ctx))
		check.Equal(d, d.size(".run"), 0)
	})
}

func TestALargeTransactionConflictsOnlyOnItsOwnKeys(t *testing.T) {
	everywhere(t, spillOften, func(d *deployment) {
		d.create("t", 10)
		d.spread("t")
		for id, want := range []error{kivi.ErrConflict, nil} {
			large, older := d.begin(), d.begin()
			check.OK(d, putEven(large, 1500))
			// No write of the large transaction claims its key any more.
			check.OK(d, large.Put("t", 5000, 0))
			check.OK(d, large.Put("t", 5002, 0))
			d.put("t", 5000+id, 1)
			if err := large.Commit(); !errors.Is(err, want) {
				d.Fatalf("after a write of %d, the commit gave %v", 5000+id, err)
			}
			if want == nil {
				check.OK(d, older.Put("t", 6000, 0))
				check.Is(d, older.Put("t", 5002, 0), kivi.ErrConflict)
			} else {
				check.Equal(d, d.query("SELECT count(*) FROM t"), ints(1, 11))
				check.Equal(d, d.size(".run"), 0)
			}
			check.OK(d, older.Rollback())
		}
	})
}

// gate holds back the writes to segments while it is locked.
type gate struct{ sync.RWMutex }

func (g *gate) MaybeError(op errorfs.Op, path string) error {
	if op == errorfs.OpFileWrite && strings.HasSuffix(path, ".seg") {
		g.RLock()
		defer g.RUnlock()
	}
	return nil
}

func TestOtherCommitsDoNotWaitForALargeOne(t *testing.T) {
	t.Parallel()
	for _, m := range []mode{embedded, remote} {
		flushes := new(gate)
		files, metadata := errorfs.Wrap(vfs.NewMem(), flushes), new(memmeta.Store)
		d := deploy(t, m, func(s *config.Settings) {
			s.FS, s.Metadata, s.MemoryBytes, s.SpillBytes = files, metadata, 64<<20, 1<<20
		})
		d.create("t", 1000)
		d.spread("t")
		// It is twice the caches, so with no flush it can't get past its run.
		const rows = 300_000
		flushes.Lock()
		resume := sync.OnceFunc(flushes.Unlock)
		t.Cleanup(resume)
		d.update(func(tx *kivi.Txn) error { return putEven(tx, rows) })
		for id := range 20 {
			d.put("t", 4*id, 1)
		}
		want := slices.Concat(ints(1, rows+500), ints(1, 21))
		count := func() table {
			return slices.Concat(d.query("SELECT count(*) FROM t"), d.query("SELECT count(*) FROM t WHERE n = 1"))
		}
		check.Equal(t, count(), want)
		resume()
		check.OK(t, d.Compact(d.ctx))
		check.Equal(t, count(), want)
	}
}

func TestTransactionsThatSpillForEachOthersSakeKeepExactConflicts(t *testing.T) {
	t.Parallel()
	const writers, rows = 6, 4000
	d := deploy(t, embedded, func(s *config.Settings) { s.SpillBytes = 512 << 10 })
	d.create("t", 0)
	var open []*kivi.Txn
	for w := range writers {
		tx := d.begin()
		for id := w; id < writers*rows; id += writers {
			check.OK(t, tx.Put("t", id, -1))
		}
		check.OK(t, errors.Join(tx.Put("t", w, 1), tx.Delete("t", w+writers)))
		open = append(open, tx)
	}
	check.Equal(t, d.size(".run") > 0, true)
	for _, tx := range open {
		check.OK(t, tx.Commit())
	}
	check.Equal(t, d.query("SELECT count(*), sum(n) FROM t"), ints(2, writers*(rows-1), writers*(3-rows)))
	check.Equal(t, d.size(".run"), 0)
}
