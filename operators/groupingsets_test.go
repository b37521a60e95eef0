package operators

import (
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestGroupingSetsReadTheOuterRow(t *testing.T) {
	f := newFixture(t, "id int key, n int", "1|10", "2|20")
	for inner, want := range map[string]string{
		"SELECT max(u.n + t.id) m FROM t u GROUP BY ROLLUP (u.id)":                     "1|53; 2|56",
		"SELECT count(*) FILTER (WHERE u.id > t.id) m FROM t u GROUP BY ROLLUP (u.id)": "1|2; 2|0",
		"SELECT count(*) * count(*) m FROM t u GROUP BY ROLLUP (u.id % t.id)":          "1|8; 2|6",
	} {
		sql := "SELECT t.id, sum(m) FROM t, LATERAL (" + inner + ") GROUP BY 1 ORDER BY 1"
		check.Equal(t, f.mustRun(t, storage{partitions: 1, leafRows: 2}, sql), want)
	}
}
