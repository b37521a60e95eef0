package behaviour

import (
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// BenchmarkHotRows has 64 goroutines share b.N commits. It reports the tries, and the commits of the least served goroutine as a share of
// the average.
func BenchmarkHotRows(b *testing.B) {
	for _, load := range []struct {
		name string
		work func(tx *kivi.Txn, caller, round int) error
	}{
		{"one", func(tx *kivi.Txn, _, _ int) error { return raise(tx, 0) }},
		{"two-of-eight", func(tx *kivi.Txn, caller, round int) error {
			if err := raise(tx, (caller+round)%8); err != nil {
				return err
			}
			return raise(tx, (caller+round+1+caller%7)%8)
		}},
		{"among-puts", func(tx *kivi.Txn, caller, round int) error {
			if caller == 0 {
				return raise(tx, 0)
			}
			return tx.Put("t", 0, round)
		}},
		{"adds", func(tx *kivi.Txn, _, _ int) error { return addTo(tx, 0, 1) }},
		{"among-adds", func(tx *kivi.Txn, caller, _ int) error {
			if caller == 0 {
				return raise(tx, 0)
			}
			return addTo(tx, 0, 1)
		}},
		{"puts", func(tx *kivi.Txn, caller, round int) error { return tx.Put("t", caller, round) }},
		{"uncontended", func(tx *kivi.Txn, caller, _ int) error { return raise(tx, caller) }},
	} {
		b.Run(load.name, func(b *testing.B) { contend(b, load.work) })
	}
}

func contend(b *testing.B, work func(tx *kivi.Txn, caller, round int) error) {
	const callers = 64
	db, err := openEmbedded(b.TempDir(), standard)
	check.OK(b, err)
	defer func() { check.OK(b, db.Close()) }()
	for _, sql := range []string{"CREATE TABLE t (id BIGINT PRIMARY KEY, n BIGINT)", "INSERT INTO t SELECT range, 0 FROM range(64)"} {
		_, err := db.Exec(b.Context(), sql)
		check.OK(b, err)
	}
	var started, tries atomic.Int64
	var all sync.WaitGroup
	commits, mostTries := make([]int, callers), make([]int, callers)
	b.ResetTimer()
	for caller := range callers {
		all.Go(func() {
			for ; started.Add(1) <= int64(b.N); commits[caller]++ {
				own := 0
				check.OK(b, db.Update(b.Context(), func(tx *kivi.Txn) error {
					own++
					return work(tx, caller, commits[caller])
				}))
				tries.Add(int64(own))
				mostTries[caller] = max(mostTries[caller], own)
			}
		})
	}
	all.Wait()
	b.StopTimer()
	b.ReportMetric(float64(tries.Load())/float64(b.N), "tries/op")
	b.ReportMetric(float64(slices.Max(mostTries)), "most-tries")
	b.ReportMetric(float64(slices.Min(commits)*callers)/float64(b.N), "least-share")
}
