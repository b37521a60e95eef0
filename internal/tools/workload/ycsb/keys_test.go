package ycsb

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/tools/workload/drive"
	"github.com/kivi-engine/kivi/internal/tools/workload/ledger"
	"github.com/kivi-engine/kivi/internal/tools/workload/testbed"
)

func TestRanksAreScatteredOneToOne(t *testing.T) {
	for _, rows := range []int64{100, 1000, 1024, 30_030, 1 << 16, 100_000} {
		k, ids := keys{table: &ledger.Table{Rows: rows}, stride: strideOf(rows)}, make([]int64, rows)
		for rank := range rows {
			ids[rank] = k.idOf(rank)
		}
		popular := slices.Sorted(slices.Values(ids[:10]))
		for i := 1; i < len(popular); i++ {
			if popular[i]-popular[i-1] < rows/50 {
				t.Fatalf("of %d rows, the most popular are %v", rows, popular)
			}
		}
		slices.Sort(ids)
		check.Equal(t, int64(len(slices.Compact(ids))), rows)
	}
}

func TestTheLatestRowsAreFavouredAmongUniformKeys(t *testing.T) {
	const rows, draws = 1000, 1000
	db, err := engine.Open(t.TempDir(), engine.Options{})
	check.OK(t, err)
	defer func() { check.OK(t, db.Close()) }()
	_, err = testbed.Run(t.Context(), "test", testbed.Options{DB: db}, 0, func(s *testbed.Testbed) error {
		table, err := ledger.Load(t.Context(), s, "rows", rows, 1)
		check.OK(t, err)
		k, client, recent := keys{table: table, ranks: drive.NewZipf(rows), uniform: true}, &drive.Client{Random: rand.New(rand.NewPCG(1, 2))}, 0
		for range draws {
			if k.latest(client) >= rows*9/10 {
				recent++
			}
		}
		if recent < draws/2 {
			t.Errorf("%d of %d reads go to the latest tenth", recent, draws)
		}
		return nil
	})
	check.OK(t, err)
}
