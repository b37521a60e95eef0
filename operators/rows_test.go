package operators

import "testing"

func TestANullInARowIsItsGreatestValue(t *testing.T) {
	orders(t).check(t, []example{
		{"SELECT (1, n) = (1, NULL), (1, n) <> (1, 10), (n, 1) > (10, 1), (n, 1) <= (n, 1) FROM t WHERE id = 3", "true|true|true|true"},
		{"SELECT id FROM t WHERE (n, id) > (10, 1)", "3; 5"},
		{"SELECT id FROM t WHERE (id, n) >= (4, 0)", "4; 5"},
		{"SELECT id FROM t WHERE (id, n) BETWEEN (2, -7) AND (3, 99)", "2"},
		{"SELECT id FROM t WHERE (n, ok) NOT IN ((10, true), (0, true))", "2; 3; 5"},
		{"SELECT (1, n) IN (SELECT 1, 2), (1, n) IN (SELECT 2, 2), (1, n) > ANY (SELECT 1, 2) FROM t WHERE id = 3", "NULL|false|true"},
	})
}

func TestDistinctWithLimitIgnoresTheOrderOfASubquery(t *testing.T) {
	const inner = "SELECT DISTINCT 1 FROM (SELECT * FROM t ORDER BY n LIMIT 3) q WHERE o.n > 0 LIMIT 1"
	orders(t).check(t, []example{{"SELECT (" + inner + ") FROM t o WHERE id < 3 ORDER BY id", "1; NULL"}})
}

func TestAWindowOverABatchWithoutLiveRows(t *testing.T) {
	const side = "SELECT DISTINCT ON (1) min(c) OVER (), 1 FROM (SELECT 1, 1) q(a, b) JOIN LATERAL (SELECT 1, b % 3) r(c, d) ON a + 1 = c ORDER BY 1, 2"
	orders(t).check(t, []example{{"SELECT 1 FROM t JOIN (" + side + ") s(x, y) ON id IS NOT DISTINCT FROM y", ""}})
}
