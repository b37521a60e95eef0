package harness

import (
	"context"
	"database/sql"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// KiVi gets a store of other rows than DuckDB's: the same keys, with each value from the list.
func TestAnAnswerMayDifferOnlyInRowsThatTie(t *testing.T) {
	source := func(values string, ordered bool) Source {
		return Source{
			Suite:  Suite{Keys: map[string]string{"t": "id"}, Ordered: ordered},
			Tables: "CREATE TABLE t AS SELECT range AS id, range // 2 AS k, " + values + "[range + 1] AS v FROM range(4)",
			Queries: func(context.Context, *sql.DB) ([]string, error) {
				return []string{"SELECT v FROM t ORDER BY k LIMIT 3"}, nil
			},
		}
	}
	for _, ordered := range []bool{false, true} {
		right := 0
		for values, ties := range map[string]bool{"[1, 2, 3, 4]": true, "[2, 1, 4, 3]": true, "[1, 3, 2, 4]": false, "[1, 2, 5, 5]": false} {
			other := Options{Dir: t.TempDir(), Runs: 1, Timeout: time.Minute}
			o := other
			o.Dir, o.chart = t.TempDir(), filepath.Join(t.TempDir(), "chart.svg")
			if _, _, err := prepare(t.Context(), other, source(values, ordered)); err != nil {
				t.Fatal(err)
			}
			o.answersOnly = true
			if _, _, err := prepare(t.Context(), o, source("[1, 2, 3, 4]", ordered)); err != nil {
				t.Fatal(err)
			}
			if err := os.Rename(other.kiviPath(), o.kiviPath()); err != nil {
				t.Fatal(err)
			}
			o.answersOnly = false
			var out strings.Builder
			report, err := Run(t.Context(), o, Source{}, &out)
			if (err == nil) != (len(report.Results) == 1) || err == nil && !ties || err != nil && ties && !ordered {
				t.Errorf("%s, ordered %v: %v\n%s", values, ordered, err, &out)
			}
			right += len(report.Results)
			if svg, _ := os.ReadFile(o.chart); strings.Contains(string(svg), "Query 1") != (err == nil) {
				t.Errorf("%s: the chart is %s", values, svg)
			}
		}
		if ordered && right > 1 {
			t.Errorf("%d orders passed as the only right one", right)
		}
	}
}
