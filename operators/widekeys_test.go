package operators

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
)

// A product of n with a positive constant sorts and groups as n does, whether none, some or most of the products exceed 64 bits.
func TestWideKeysSortAndGroupAsTheirFactors(t *testing.T) {
	chance := rand.New(rand.NewPCG(1, 1))
	f := skewed(t, chance, 1000)
	for i, factor := range []string{"1.5", "620000000000000.5", "99000000000000000.5"} {
		useWorkers(t, 1+i)
		for _, query := range []string{
			"SELECT id FROM t ORDER BY %s, id",
			"SELECT id FROM t ORDER BY %s DESC NULLS FIRST, id LIMIT 40",
			"SELECT id FROM t ORDER BY %s, id DESC LIMIT 7",
			"SELECT id FROM t ORDER BY %s DESC, id LIMIT 300",
			"SELECT n FROM t ORDER BY %s DESC LIMIT 5",
			"SELECT min(id), count(*), count(x), count(DISTINCT hot) FROM t GROUP BY %s ORDER BY 1",
			"SELECT count(*), sum(id) FROM t GROUP BY id %% 2, %[1]s ORDER BY %[1]s, id %% 2",
		} {
			want, err := f.run(t.Context(), storage{partitions: 1, leafRows: 500}, fmt.Sprintf(query, "n"))
			check.OK(t, err)
			sql := fmt.Sprintf(query, "(n - 500) * 0.3 * "+factor)
			got, err := f.run(t.Context(), storage{partitions: 1 + chance.IntN(3), leafRows: 3 + chance.IntN(60), packed: true, chance: chance}, sql)
			if err != nil || !slices.EqualFunc(got, want, func(a, b row) bool { return compareRows(a, b) == 0 }) {
				t.Fatalf("%s\n got %.300s, %v\nwant %.300s", sql, show(got...), err, show(want...))
			}
		}
	}
}
