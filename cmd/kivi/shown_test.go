package main

import (
	"encoding/json"
	"errors"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/test/manual"
)

// enterVisits makes the table of the docs' queries.
func enterVisits(t *testing.T) {
	enter(t)
	db, err := engine.Open("data", engine.Options{})
	check.OK(t, err)
	check.OK(t, db.CreateTable(t.Context(), kivi.Schema{
		Name: "visits", Key: []string{"site", "id"}, Indexes: []kivi.Index{{Name: "by_guest", Columns: []string{"guest"}}},
		Columns: []kivi.Column{{Name: "site", Type: kivi.Int64}, {Name: "id", Type: kivi.Int64}, {Name: "guest", Type: kivi.Int64}},
	}))
	err = db.Update(t.Context(), func(tx *kivi.Txn) (err error) {
		for guest := 0; guest < 2000 && err == nil; guest++ {
			err = tx.Insert("visits", guest%20, guest, guest)
		}
		return err
	})
	check.OK(t, errors.Join(err, db.Close()))
}

func TestThePlansOfTheDocsAreTheRealOnes(t *testing.T) {
	enterVisits(t)
	for _, b := range manual.Blocks(t, manual.Plan) {
		query, want, _ := strings.Cut(b.Text, "\n\n")
		got := ""
		for line := range strings.Lines(exits(t, exitOK, "query", query, "--format", "jsonl")) {
			var step struct{ Plan string }
			check.OK(t, json.Unmarshal([]byte(line), &step))
			got += step.Plan + "\n"
		}
		if got != want {
			t.Errorf("%s: the plan is\n%s", b, got)
		}
		exits(t, exitOK, "query", strings.TrimPrefix(query, "EXPLAIN "))
	}
}

func TestEachWordOfTheGrammarIsUnderstood(t *testing.T) {
	const query = `EXPLAIN ANALYZE WITH RECURSIVE r(i) AS (VALUES (1) UNION ALL SELECT i + 1 FROM r WHERE i < 3)
		SELECT DISTINCT ON (site) site AS s, count(*) n
		FROM visits INNER JOIN r ON i = site LEFT JOIN r r2 USING (i) NATURAL RIGHT JOIN r r3 FULL JOIN range(2) ON range = id
			SEMI JOIN r r4 ON r4.i = site ANTI JOIN r r5 ON r5.i = guest CROSS JOIN LATERAL (SELECT * EXCLUDE (b) FROM (SELECT 1 a, 2 b))
		GROUP BY ROLLUP (site), CUBE (a), GROUPING SETS ((id)) HAVING count(*) > 0
		WINDOW w AS (PARTITION BY a ORDER BY id ROWS BETWEEN 1 preceding AND current row), x AS (ORDER BY id RANGE 1 preceding), y AS (ORDER BY id GROUPS 1 preceding)
		QUALIFY count(*) over w > 0 INTERSECT SELECT 1, 2 EXCEPT SELECT 3, 4
		ORDER BY 1 ASC NULLS FIRST, n DESC NULLS LAST LIMIT 2 OFFSET 1;`
	enterVisits(t)
	exits(t, exitOK, "query", query)
	const locking = "SELECT guest FROM visits v LIMIT 1 FOR UPDATE OF v SKIP LOCKED"
	contains(t, exits(t, exitOK, "exec", locking), "guest")
	contains(t, exits(t, exitFailure, "query", locking), "kivi exec")
	keywords := regexp.MustCompile(`\b[A-Z]+\b`)
	for _, b := range manual.Blocks(t, manual.Grammar) {
		contains(t, query+locking, keywords.FindAllString(b.Text, -1)...)
		contains(t, b.Text, keywords.FindAllString(query, -1)...)
	}
}

func TestTheScriptsOfTheDocsPlay(t *testing.T) {
	enter(t)
	for _, b := range manual.Blocks(t, manual.Script) {
		check.OK(t, os.WriteFile("script", []byte(b.Text), 0o600))
		contains(t, exits(t, exitOK, "fuzz", "--replay", "script"), "nothing found")
	}
}

func TestTheErrorOfTheDocsIsTheRealOne(t *testing.T) {
	enter(t)
	check.OK(t, os.WriteFile("orders.csv", []byte("id,amount\n"+strings.Repeat("1,2\n", 30_000)+"1,1.5\n"), 0o600))
	for _, b := range manual.Blocks(t, manual.ImportError) {
		check.Equal(t, exits(t, exitFailure, "import", "orders.csv", "--type", "amount=int64"), b.Text)
	}
}
