package operators

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// In each query, the values of one group take several times the budget.
func TestOneGroupOutgrowsMemory(t *testing.T) {
	const budget = 1 << 20
	const pairs = ` FROM (SELECT a.id * 1500 + b.id AS id, a.n * 1000 - b.n AS n, a.x + b.x AS x, CASE WHEN b.id % 9 = 0 THEN b.hot END AS hot
		FROM t a, t b WHERE a.id < 140) pairs `
	chance := rand.New(rand.NewPCG(1, 1))
	f := skewed(t, chance, 1500)
	for i, sql := range []string{
		"SELECT median(n), count(*), quantile_cont(n, -0.123), quantile_disc(x, 0.9), sum(n), median(n) FILTER (WHERE id < 0)" + pairs,
		"SELECT hot, max(x), median(x), quantile(n * 1.5 * 1.5, 0.3), count(*)" + pairs + "GROUP BY 1 ORDER BY 1",
		"SELECT CAST(id % 50 = 0 AS VARCHAR), mode(n ORDER BY n), mode(n ORDER BY n DESC), mode(id ORDER BY id DESC)" + pairs + "GROUP BY 1 ORDER BY 1",
		"SELECT string_agg(id % 7, '' ORDER BY x DESC, id), median(CAST(n AS VARCHAR)), string_agg(n, NULL)" + pairs,
		"SELECT median(DISTINCT id), count(DISTINCT hot), median(n), avg(n)" + pairs,
		"SELECT mode(CASE WHEN id % 40000 = 7 THEN 5 ELSE id END)" + pairs,
	} {
		useWorkers(t, 1+i%3)
		want, err := f.run(t.Context(), storage{partitions: 1, leafRows: 500}, sql)
		check.OK(t, err)
		d := newDisk(t, budget)
		got, err := f.run(t.Context(), storage{partitions: 3 - i%3, leafRows: 70, packed: true, chance: chance, space: d.Space}, sql)
		if err != nil || d.calls.Load() == 0 || !slices.EqualFunc(got, want, func(a, b row) bool { return compareRows(a, b) == 0 }) {
			t.Fatalf("%s, after %d calls to the disk\n got %.300s, %v\nwant %.300s", sql, d.calls.Load(), show(got...), err, show(want...))
		}
		d.checkEmpty(t, sql)
	}
	d, sql := newDisk(t, budget), "SELECT string_agg(n ORDER BY id)"+pairs
	_, err := f.run(t.Context(), storage{partitions: 2, leafRows: 100, space: d.Space}, sql)
	check.Is(t, err, errs.ErrTooLarge, "string_agg(")
	d.checkEmpty(t, sql)
}
