package behaviour

import (
	"errors"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func idsOf(rows table) (ids []int64) {
	for _, row := range rows {
		ids = append(ids, row[0].(int64))
	}
	return ids
}

// taker takes some jobs whose n is 0 from the table t, and returns them.
type taker func(tx *kivi.Txn) (table, error)

func scanAnd(r kivi.Range, finish func(tx *kivi.Txn, id int64) error) taker {
	return func(tx *kivi.Txn) (table, error) {
		jobs, err := collect(tx.Scan("t", r))
		time.Sleep(time.Millisecond)
		for _, id := range idsOf(jobs) {
			err = errors.Join(err, finish(tx, id))
		}
		return jobs, err
	}
}

func deleteJob(tx *kivi.Txn, id int64) error { return tx.Delete("t", id) }

func markJob(tx *kivi.Txn, id int64) error { return tx.Set("t", []any{id}, map[string]any{"n": 1}) }

// drainQueue has eight workers, on three nodes and through clients, take every job once and at the first try.
func drainQueue(t *testing.T, takers map[string]taker) {
	simulate(t, 3, 1, func(f *fleet) {
		const jobs, workers = 48, 8
		f.create("t", 0)
		f.define("CREATE INDEX by_n ON t (n)")
		var handles []*deployment
		for i := range workers {
			d := f.on(f.machines[i%3])
			if i%2 == 0 {
				d, _ = f.connect(f.machines[i%3])
			}
			handles = append(handles, d)
		}
		for name, take := range takers {
			for _, level := range everyLevel {
				f.define("DELETE FROM t", "INSERT INTO t SELECT range, 0 FROM range(48)")
				time.Sleep(time.Second)
				taken := make([][]int64, workers)
				var all sync.WaitGroup
				for i, d := range handles {
					all.Go(func() {
						for got := (table{nil}); got != nil; taken[i] = append(taken[i], idsOf(got)...) {
							if tries := d.tries(level, func(tx *kivi.Txn) (err error) { got, err = take(tx); return err }); tries != 1 {
								t.Errorf("%s under %v: a job took %d tries", name, level, tries)
								return
							}
						}
					})
				}
				all.Wait()
				ids := slices.Sorted(slices.Values(slices.Concat(taken...)))
				check.Equal(f, []int{len(ids), len(slices.Compact(ids))}, []int{jobs, jobs})
				time.Sleep(time.Second)
			}
		}
	})
}

func TestWorkersTakeEachJobWithOneTry(t *testing.T) {
	drainQueue(t, map[string]taker{
		"delete": scanAnd(kivi.Range{SkipLocked: true, Limit: 1}, deleteJob),
		"set":    scanAnd(kivi.Range{SkipLocked: true, Limit: 1, Index: "by_n", Prefix: []any{0}}, markJob),
		"many":   scanAnd(kivi.Range{SkipLocked: true, Limit: 5, Reverse: true}, deleteJob),
	})
}

// skipsExactly checks a read of the first free rows of t, in the order of id.
func skipsExactly(t *testing.T, read func(tx *kivi.Txn, limit int) (*kivi.Rows, error)) {
	everywhere(t, tiny, func(d *deployment) {
		d.create("t", 200)
		d.define("CREATE INDEX by_n ON t (n)")
		d.spread("t")
		for _, level := range everyLevel {
			// In a cluster the node now owns some of these rows.
			d.raiseLocked(101, 102, 103, 104, 105, 106)
			claimer, locker := d.begin(), d.beginLocking()
			tx, err := d.Begin(d.ctx, kivi.TxnOptions{Isolation: level})
			check.OK(d, err)
			check.Equal(d, len(d.all(read(claimer, 100))), 100)
			for _, id := range []int{101, 103, 104} {
				_, err := locker.Get("t", id)
				check.OK(d, err)
			}
			d.update(func(tx *kivi.Txn) error { return tx.Delete("t", 100) })
			d.query("SELECT 1 FROM t LIMIT 1")
			for range 2 {
				check.Equal(d, idsOf(d.all(read(tx, 4))), []int64{102, 105, 106, 107})
			}
			other := d.begin()
			_, err = other.GetForUpdate("t", 108)
			check.OK(d, err)
			_, err = other.GetForUpdate("t", 107)
			check.Is(d, err, kivi.ErrConflict)
			check.OK(d, errors.Join(other.Rollback(), locker.Rollback(), claimer.Rollback()))
			check.Equal(d, idsOf(d.all(read(tx, 1))), []int64{0})
			check.OK(d, errors.Join(tx.Put("t", 107, 107), tx.Commit()))
			d.define("INSERT OR REPLACE INTO t SELECT range, range FROM range(100, 107)")
		}
		check.Is(d, d.View(d.ctx, func(tx *kivi.Txn) error { _, err := read(tx, 1); return err }), nil, "read-only")
	})
}

func TestClaimsAreSkippedWhileTheirBucketsMove(t *testing.T) {
	simulate(t, 2, 1, func(f *fleet) {
		f.create("t", 60)
		take := func(tx *kivi.Txn) []int64 { return idsOf(f.all(tx.Scan("t", kivi.Range{SkipLocked: true, Limit: 20}))) }
		first := f.begin()
		held := take(first)
		f.boot(f.addMachine())
		time.Sleep(5 * time.Second)
		second := f.on(f.machines[2]).begin()
		check.Equal(f, take(second)[0], 20)
		check.OK(f, first.Rollback())
		third := f.beginLocking()
		check.Equal(f, take(third), held)
		check.OK(f, errors.Join(second.Delete("t", 20), second.Commit(), third.Delete("t", 0), third.Commit()))
	})
}

func TestAScanClaimsExactlyTheFirstFreeRows(t *testing.T) {
	for _, index := range []string{"", "by_n"} {
		t.Run("index="+index, func(t *testing.T) {
			skipsExactly(t, func(tx *kivi.Txn, limit int) (*kivi.Rows, error) {
				return tx.Scan("t", kivi.Range{Index: index, SkipLocked: true, Limit: limit})
			})
		})
	}
}
