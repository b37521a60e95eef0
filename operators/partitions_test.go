package operators

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// The keys are scattered, and each comes a few times, so the workers flush their groups. The answers follow from the sizes of the ranges.
func TestManyGroupsAreMergedByPartition(t *testing.T) {
	const keys, repeats = 150_000, 3
	f := skewed(t, rand.New(rand.NewPCG(1, 1)), 1)
	from := fmt.Sprintf("FROM (SELECT range %% %d * 1000000007 %% 999999999989 AS k, range // %d AS turn FROM range(%d))", keys, keys, keys*repeats)
	for query, want := range map[string][]int64{
		"SELECT count(*), min(n), max(n), sum(s), max(m) FROM (SELECT count(*) n, sum(turn) s, min(turn) m %s GROUP BY k)": {keys, repeats, repeats, keys * 3, 0},
		"SELECT count(*), min(n), max(n) FROM (SELECT count(DISTINCT turn) n %s GROUP BY k::TEXT, k %% 2)":                 {keys, repeats, repeats},
		"SELECT count(DISTINCT k), count(DISTINCT turn), count(*) %s":                                                      {keys, repeats, keys * repeats},
		"SELECT count(*), sum(n), sum(c) FROM (SELECT count(DISTINCT k) n, count(*) c %s GROUP BY turn // 2)":              {2, 2 * keys, keys * repeats},
	} {
		// The second budget holds some of the flushed groups, and the third hardly any.
		for workers, memory := range map[int]int64{1: 1 << 30, 3: 24 << 20, 2: 4 << 20} {
			useWorkers(t, workers)
			got, err := f.run(t.Context(), storage{partitions: 1, leafRows: 10, space: tempfile.Temporary(func() int64 { return memory })}, fmt.Sprintf(query, from))
			check.OK(t, err)
			for i, n := range want {
				if got[0][i].Int != n {
					t.Errorf("%s in %d bytes: got %s, want %v", query, memory, show(got...), want)
				}
			}
		}
	}
}

func TestWindowsOfManyPartitionsAreComputedInShares(t *testing.T) {
	const rows = 120_000
	f := skewed(t, rand.New(rand.NewPCG(1, 1)), 1)
	useWorkers(t, 2)
	// The last partition is too large for a share of the smaller memory.
	for _, size := range []int{7, 5000} {
		for _, memory := range []int64{1 << 30, 8 << 20} {
			got, err := f.run(t.Context(), storage{partitions: 1, leafRows: 10, space: tempfile.Temporary(func() int64 { return memory })}, fmt.Sprintf(`
				SELECT count(*), count(*) FILTER (WHERE number = n - first + 1 AND first = part * %[1]d AND previous IS NOT DISTINCT FROM nullif(n, first) - 1)
				FROM (SELECT *, row_number() OVER w AS number, min(n) OVER w AS first, lag(n) OVER w AS previous
					FROM (SELECT range AS n, least(range, 70000) // %[1]d AS part FROM range(%[2]d)) WINDOW w AS (PARTITION BY part ORDER BY n))`, size, rows))
			check.OK(t, err)
			check.Equal(t, []int64{got[0][0].Int, got[0][1].Int}, []int64{rows, rows})
		}
	}
}

// One row of each partition has a long string, which the window repeats for all of them: 280 MB in all.
func TestLongResultsOfWindowsAreNotComputedAhead(t *testing.T) {
	const rows, length = 70_000, 4000
	f := skewed(t, rand.New(rand.NewPCG(1, 1)), 1)
	useWorkers(t, 2)
	liveBytes := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	before := liveBytes()
	r := f.stored(t.Context(), storage{partitions: 1, leafRows: 10, space: tempfile.Temporary(func() int64 { return 64 << 20 })}).mustStart(t, fmt.Sprintf(`
		SELECT length(first_value(text) OVER (PARTITION BY n // 1000 ORDER BY n))
		FROM (SELECT range AS n, CASE WHEN range %% 1000 = 0 THEN repeat('x', %d) ELSE '' END AS text FROM range(%d))`, length, rows))
	defer r.Close()
	var total int64
	check.OK(t, drain(t.Context(), r.Next, func(b *vector.Batch) error {
		if total == 0 && liveBytes()-before > rows*length/3 {
			t.Errorf("the query holds %d MB at its first row", (liveBytes()-before)>>20)
		}
		for _, row := range b.LiveRows(nil) {
			total += b.Columns[0].Int(int(row))
		}
		return nil
	}))
	check.Equal(t, total, rows*length)
}
