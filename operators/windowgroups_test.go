package operators

import (
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/query/optimizer"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestWindowsOverWholePartitionsAgreeAsGroups(t *testing.T) {
	defer optimizer.Disable("weigh costs")()
	f := newFixture(t, "id int key, n int, x float, name string",
		"1|1|0|a", "2|1|-0|a", "3|NULL|NaN|b", "4|NULL|NaN|NULL", "5|2|NULL|NULL", "6|2|NULL|", "7|3|1.5|b")
	for call, grouped := range map[string]bool{
		"sum(id) OVER ()": true, "count(*) OVER (PARTITION BY n)": true, "avg(id) OVER (PARTITION BY x)": true,
		"max(name) OVER (PARTITION BY n % 2, name)": true, "count(DISTINCT n) OVER (PARTITION BY name)": true,
		"sum(n) FILTER (WHERE id > 5) OVER (PARTITION BY name)":                                  true,
		"min(id) OVER (PARTITION BY n ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING)": true,
		"count(*) OVER (PARTITION BY n RANGE CURRENT ROW)":                                       true,
		"count(*) OVER (PARTITION BY n ROWS CURRENT ROW)":                                        false,
		"count(*) OVER (PARTITION BY n GROUPS BETWEEN 1 FOLLOWING AND 2 FOLLOWING)":              false,
		"count(*) OVER (PARTITION BY n RANGE CURRENT ROW EXCLUDE CURRENT ROW)":                   false,
		"count(*) OVER (PARTITION BY n ORDER BY id)":                                             false,
		"rank() OVER (PARTITION BY n)":                                                           false,
	} {
		for _, sql := range []string{
			"SELECT id, " + call + " FROM t ORDER BY id",
			"SELECT id, " + call + " FROM t WHERE name > 'z'",
			"SELECT * FROM (SELECT id, n, " + call + " AS w FROM t WHERE id <> 1) WHERE n IS NULL OR id > 4 AND w IS NOT NULL ORDER BY id",
		} {
			l := storage{partitions: 2, leafRows: 2}
			if explained := f.mustRun(t, l, "EXPLAIN "+sql); strings.Contains(explained, "window") == grouped {
				t.Errorf("%s has the wrong plan: %s", sql, explained)
			}
			got, restore := f.mustRun(t, l, sql), optimizer.Disable("group windows")
			check.Equal(t, got, f.mustRun(t, l, sql+" -- by windows"))
			restore()
		}
	}
}
