package operators

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
)

// The answers are DuckDB's.
func TestWindowsAndWideDecimals(t *testing.T) {
	f := newFixture(t, "id int key, n int, price money, x float, day date, seen timestamp, name string",
		"1|1|19.99|1.5|2001-01-31|2001-01-31 10:30:00|a",
		"2|1|0.05|NaN|2001-02-28|2001-01-31 11:00:00|b",
		"3|2|NULL|NULL|NULL|NULL|NULL",
		"4|2|-2.50|-0|2001-03-01|2001-01-31 12:00:01|a",
		"5|4|9999999999999999.99|2.5|2001-01-30|2001-02-01 10:30:00|c",
		"6|NULL|1.55|-Inf|2001-03-31|2001-01-31 11:00:00|b",
	)
	f.check(t, []example{
		{"SELECT sum(id) OVER (ORDER BY day RANGE INTERVAL 1 MONTH PRECEDING) FROM t ORDER BY id",
			"6; 8; 3; 6; 5; 12"},
		{"SELECT sum(id) OVER (ORDER BY day DESC RANGE BETWEEN 1 PRECEDING AND 29 FOLLOWING) FROM t ORDER BY id",
			"6; 12; 3; 7; 6; 6"},
		{"SELECT sum(id) OVER (ORDER BY seen RANGE BETWEEN INTERVAL 1 HOUR PRECEDING AND INTERVAL 30 MINUTE FOLLOWING EXCLUDE TIES) FROM t ORDER BY id",
			"9; 3; 3; 4; 5; 7"},
		{"SELECT sum(id) OVER (ORDER BY n RANGE BETWEEN 1.5 PRECEDING AND 0.5 PRECEDING) FROM t ORDER BY id",
			"NULL; NULL; 3; 3; NULL; 6"},
		{"SELECT sum(id) OVER (ORDER BY price * 2 NULLS FIRST RANGE 3 PRECEDING) FROM t ORDER BY id",
			"1; 2; 3; 4; 5; 8"},
		{"SELECT sum(id) OVER (ORDER BY x RANGE BETWEEN 1.5 PRECEDING AND 1 FOLLOWING) FROM t ORDER BY id",
			"10; 2; 3; 4; 6; 6"},
		{"SELECT sum(price) OVER (ORDER BY id ROWS 2 PRECEDING) FROM t ORDER BY id",
			"19.99; 20.04; 20.04; -2.45; 9999999999999997.49; 9999999999999999.04"},
		{"SELECT max(price * n) OVER (ORDER BY id ROWS BETWEEN 1 PRECEDING AND 1 FOLLOWING) FROM t ORDER BY id",
			"19.99; 19.99; 0.05; 39999999999999999.96; 39999999999999999.96; 39999999999999999.96"},
		{"SELECT lag(price * 3, 1, 0) OVER (PARTITION BY name ORDER BY id) FROM t ORDER BY id",
			"0.00; 0.00; 0.00; 59.97; 0.00; 0.15"},
		{"SELECT count(DISTINCT name) FILTER (WHERE id > 1) OVER (ORDER BY id) FROM t ORDER BY id",
			"0; 1; 1; 2; 3; 3"},
		{"SELECT min(name) OVER (ORDER BY n GROUPS BETWEEN 1 PRECEDING AND 1 PRECEDING) FROM t ORDER BY id",
			"NULL; NULL; a; a; a; c"},
		{"SELECT quantile_disc(price, 0.5) OVER (ORDER BY id ROWS 2 PRECEDING) FROM t ORDER BY id",
			"19.99; 0.05; 0.05; -2.50; -2.50; 1.55"},
		{"SELECT string_agg(name, '-') OVER (ORDER BY id ROWS 2 PRECEDING) FROM t ORDER BY id",
			"a; a-b; a-b; b-a; a-c; a-c-b"},
		{"SELECT sum(price), sum(price * n), sum(DISTINCT price * 0), min(price * -100), max(price * 100) FILTER (WHERE n < 3) FROM t",
			"10000000000000019.08|40000000000000015.00|0.00|-999999999999999999.00|1999.00"},
		{"SELECT price * 2 AS p, count(*) FROM t GROUP BY p HAVING p > 0.1 ORDER BY p DESC",
			"19999999999999999.98|1; 39.98|1; 3.10|1"},
		{"SELECT id FROM t WHERE price IN (SELECT sum(price) FROM t GROUP BY n) ORDER BY id",
			"4; 5; 6"},
		{"SELECT a.id FROM t a JOIN t b ON a.price * 31 = b.price",
			"2"},
		{"SELECT sum(price) FROM t UNION SELECT price FROM t WHERE id < 3 ORDER BY 1",
			"0.05; 19.99; 10000000000000019.08"},
		{"SELECT n, sum(sum(price)) OVER (ORDER BY n) FROM t GROUP BY n ORDER BY n",
			"1|20.04; 2|17.54; 4|10000000000000017.53; NULL|10000000000000019.08"},
		{"SELECT 12345678901234567890.5 + id, 0.1234567890123456789012 FROM t WHERE id = 1",
			"12345678901234567891.5|0.1234567890123456789012"},
		{"SELECT percentile_disc(0.25) WITHIN GROUP (ORDER BY id DESC), mode() WITHIN GROUP (ORDER BY name), string_agg(DISTINCT name, '' ORDER BY name DESC) FROM t",
			"5|a|cba"},
	})
}

func TestEveryStateSpills(t *testing.T) {
	chance := rand.New(rand.NewPCG(1, 1))
	f := skewed(t, chance, 1500)
	for i, sql := range []string{
		"SELECT n % 300, median(x), quantile(text, 0.3), mode(hot ORDER BY hot), string_agg(text ORDER BY id) FROM t GROUP BY 1 ORDER BY 1",
		"SELECT hot, arg_max(text, id), last(n ORDER BY id), bit_xor(n), approx_count_distinct(text), sum(n * 1.5) FROM t GROUP BY 1 ORDER BY 1",
		"SELECT median(DISTINCT n), string_agg(DISTINCT n ORDER BY n), count(DISTINCT text) FILTER (WHERE n > 9), median(id) FROM t",
		"SELECT lead(text, 700) OVER w, sum(n) OVER w, rank() OVER w FROM t WINDOW w AS (ORDER BY id ROWS 500 PRECEDING) ORDER BY id",
	} {
		useWorkers(t, 1+i)
		want, err := f.run(t.Context(), storage{partitions: 1, leafRows: 500}, sql)
		check.OK(t, err)
		d := newDisk(t, 4<<10)
		got, err := f.run(t.Context(), storage{partitions: 3, leafRows: 70, packed: true, chance: chance, space: d.Space}, sql)
		if err != nil || d.calls.Load() == 0 || !slices.EqualFunc(got, want, func(a, b row) bool { return compareRows(a, b) == 0 }) {
			t.Fatalf("%s, after %d calls to the disk\n got %.300s, %v\nwant %.300s", sql, d.calls.Load(), show(got...), err, show(want...))
		}
		d.checkEmpty(t, sql)
	}
}
