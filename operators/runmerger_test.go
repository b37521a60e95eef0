package operators

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// With a small cache, a few thousand rows make many runs. The budget keeps all, some or none of those in memory.
func TestRunsMergeToTheOrderOfAPlainSort(t *testing.T) {
	before := cachedVolume
	t.Cleanup(func() { cachedVolume = before })
	names := []string{"id", "n", "hot", "x", "text"}
	for seed := range uint64(30) {
		chance := rand.New(rand.NewPCG(seed, 2))
		useWorkers(t, 1+chance.IntN(3))
		cachedVolume = volume{rows: 2 << chance.IntN(8), bytes: 256 << chance.IntN(10)}
		f, d := skewed(t, chance, 3000), newDisk(t, 1<<(14+2*chance.IntN(6)))
		var keys []sortKey
		var terms []string
		for _, c := range chance.Perm(len(names))[:1+chance.IntN(3)] {
			k := sortKey{c, chance.IntN(2) == 0, chance.IntN(2) == 0}
			keys, terms = append(keys, k), append(terms, fmt.Sprint(names[c], either(k.Descending, " DESC", ""), either(k.NullsFirst, " NULLS FIRST", " NULLS LAST")))
		}
		sql := "SELECT * FROM t ORDER BY " + strings.Join(terms, ", ")
		got, err := f.run(t.Context(), storage{partitions: 1 + chance.IntN(3), leafRows: 10 + chance.IntN(100), packed: true, chance: chance, space: d.Space}, sql)
		check.OK(t, err)
		sorted := slices.IsSortedFunc(got, func(a, b row) (order int) {
			for _, k := range keys {
				order = cmp.Or(order, compareBy(k, a[k.Output], b[k.Output]))
			}
			return order
		})
		slices.SortFunc(got, func(a, b row) int { return value.Compare(a[0], b[0]) })
		if whole := slices.EqualFunc(got, f.rows, func(a, b row) bool { return compareRows(a, b) == 0 }); !sorted || !whole {
			t.Fatalf("seed %d: %s gave rows that are sorted: %v, and those of the table: %v", seed, sql, sorted, whole)
		}
		d.checkEmpty(t, sql)
	}
}
