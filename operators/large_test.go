package operators

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// Merged deltas, or many versions of one key, make leaves of any length. Here
// positions, groups and dictionary codes outgrow 16 bits, and all but the first
// row hold the greatest code of each width, so that a narrow sum would wrap.
func TestLargeLeaf(t *testing.T) {
	const last = 70_000
	f := newFixture(t, "id int key, w1 int, w2 int, w4 int, w8 int, x float, s string, odd int")
	for id := range int64(last + 1) {
		full := min(id, 1)
		r := row{
			value.OfInt(id), value.OfInt(full * math.MaxUint8), value.OfInt(full * math.MaxUint16),
			value.OfInt(full * math.MaxUint32), value.OfInt(full << 62), value.OfFloat(float64(id) / 4),
			value.OfString(fmt.Sprintf("shared prefix %05d", id)), {},
		}
		if id%2 == 1 {
			r[len(r)-1] = value.OfInt(id)
		}
		f.rows = append(f.rows, r)
	}
	sums := fmt.Sprintf("%d|%d|%d|%d", last, last*math.MaxUint8, last*math.MaxUint16, int64(last*math.MaxUint32))
	examples := []example{
		{"SELECT count(*) - 1, sum(w1), sum(w2), sum(w4) FROM t", sums},
		{"SELECT count(*), sum(w1), sum(w2), sum(w4) FROM t GROUP BY w2 HAVING w2 > 0", sums},
		{"SELECT CAST(avg(w8) AS INT) FROM t WHERE w1 > 0", fmt.Sprint(int64(1) << 62)},
		{"SELECT sum(x), max(x), max(s), count(odd), sum(odd), max(odd) FROM t", "612508750|17500|shared prefix 70000|35000|1225000000|69999"},
		{"SELECT count(DISTINCT s), count(DISTINCT odd), count(DISTINCT x), count(DISTINCT id * id) FROM t", "70001|35000|70001|70001"},
		{"SELECT odd, count(*), max(id) FROM t GROUP BY odd ORDER BY 3 DESC LIMIT 2", "NULL|35001|70000; 69999|1|69999"},
		{"SELECT s, w1, sum(id) FROM t GROUP BY s, w1 ORDER BY 3 DESC LIMIT 1", "shared prefix 70000|255|70000"},
		{"SELECT id, odd, s FROM t WHERE x IN (0.25, 16384.25)", "1|1|shared prefix 00001; 65537|65537|shared prefix 65537"},
		{"SELECT upper(s), CASE WHEN odd > 0 THEN -id END FROM t WHERE s LIKE '%69999'", "SHARED PREFIX 69999|-69999"},
		{"SELECT count(*) FROM t WHERE s >= 'shared prefix 65536' AND odd = id", "2232"},
		{"SELECT id, s FROM t LIMIT 1 OFFSET 65536", "65536|shared prefix 65536"},
		{"SELECT DISTINCT odd FROM t OFFSET 35000", "69999"},
		{"SELECT id FROM t ORDER BY x DESC LIMIT 2", "70000; 69999"},
		{"SELECT id FROM t ORDER BY w1 DESC, s DESC OFFSET 69999", "1; 0"},
	}
	for name, l := range map[string]storage{
		"plain": {}, "packed": {packed: true}, "dead and newer rows": {chance: rand.New(rand.NewPCG(1, 2))},
	} {
		large := f.newLeaf(f.rows, l)
		for _, e := range examples {
			rows, err := f.over(t.Context(), &source{leaves: []*leaf{large}}).collect(e.sql)
			if got := show(rows...); err != nil || got != e.want {
				t.Errorf("%s: %s\n got %.200s, %v\nwant %s", name, e.sql, got, err, e.want)
			}
		}
	}
}
