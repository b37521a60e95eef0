package operators

import (
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/query/optimizer"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestKeysThatFollowFromOthersAreComputedForEachGroup(t *testing.T) {
	f := newFixture(t, "id int key, n int, x float, name string", "1|1|0|ab", "2|1|-0|ab", "3|NULL|NaN|b", "4|NULL|NaN|NULL", "5|2|NULL|ac", "6|2|NULL|")
	for sql, keys := range map[string]string{
		"SELECT n, n - 1, coalesce(n, 7), count(*) FROM t GROUP BY 1, 2, 3 ORDER BY 1":                      "group by n;",
		"SELECT n, name, name || n, sum(id) FROM t GROUP BY 1, 2, 3 ORDER BY 1, 2":                          "group by n, name;",
		"SELECT count(*), max(b) FROM (SELECT DISTINCT name AS a, substring(name, 1, 1) AS b FROM t)":       "group by name;",
		"SELECT n, n + id % 2, count(*) FROM t GROUP BY 1, 2 ORDER BY 1, 2":                                 "group by n, (",
		"SELECT x::TEXT, count(*) FROM t GROUP BY x, 1 ORDER BY 1":                                          "group by x, CAST",
		"SELECT n, n + 1, grouping(n), count(*) FROM t GROUP BY CUBE (n, n + 1) ORDER BY 1, 2, 3, count(*)": "group by n;",
	} {
		l := storage{partitions: 2, leafRows: 2}
		if explained := f.mustRun(t, l, "EXPLAIN "+sql); !strings.Contains(explained, keys) {
			t.Errorf("%s has the wrong plan: %s", sql, explained)
		}
		got, restore := f.mustRun(t, l, sql), optimizer.Disable("derive keys")
		check.Equal(t, got, f.mustRun(t, l, sql+" -- by all keys"))
		restore()
	}
}
