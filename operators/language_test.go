package operators

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/query/optimizer"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// Each answer is DuckDB's.
func TestJoinsSubqueriesAndSets(t *testing.T) {
	examples := []example{
		{"SELECT t.id, u.id FROM t JOIN t u ON t.n = u.n AND t.id < u.id", "1|5"},
		{
			"SELECT * FROM (VALUES (1, 'a'), (2, 'b')) a(k, x) FULL JOIN (VALUES (2, 'c'), (3, 'd')) b(k, y) USING (k) ORDER BY k",
			"1|a|NULL; 2|b|c; 3|NULL|d",
		},
		{"SELECT k, a.k, b.k FROM (VALUES (1), (2)) a(k) NATURAL RIGHT JOIN (VALUES (2), (3)) b(k) ORDER BY 1", "2|2|2; 3|NULL|3"},
		{"SELECT id, m FROM t, LATERAL (SELECT max(u.id) m FROM t u WHERE u.n < t.n) ORDER BY id", "1|4; 2|NULL; 3|NULL; 4|2; 5|4"},
		{
			"SELECT t.id, u.id FROM t LEFT JOIN t u ON u.id = (SELECT min(id) FROM t v WHERE v.id > t.id AND v.n = t.n) ORDER BY 1",
			"1|5; 2|NULL; 3|NULL; 4|NULL; 5|NULL",
		},
		{"SELECT id FROM t WHERE n NOT IN (SELECT n FROM t WHERE id > 2)", ""},
		{"SELECT count(*) FROM t WHERE (SELECT id FROM t WHERE n = 0) > 1", "5"},
		{"SELECT 1 WHERE (SELECT id FROM t WHERE n = 0) > 4", ""},
		{
			"SELECT id, n IN (SELECT n FROM t WHERE id IN (2, 3)), n NOT IN (SELECT n FROM t WHERE id > 9) FROM t ORDER BY id",
			"1|NULL|true; 2|true|true; 3|NULL|true; 4|NULL|true; 5|NULL|true",
		},
		{
			"SELECT id, n >= ALL (SELECT n FROM t WHERE n IS NOT NULL), n < ANY (SELECT n FROM t), n <> ANY (SELECT n FROM t WHERE false) FROM t ORDER BY id",
			"1|true|NULL|false; 2|false|true|false; 3|NULL|NULL|false; 4|false|true|false; 5|true|NULL|false",
		},
		{"SELECT id, (SELECT count(*) FROM t u WHERE u.n = t.n AND u.id > t.id) FROM t ORDER BY id", "1|1; 2|0; 3|0; 4|0; 5|0"},
		{
			"SELECT id, (SELECT sum((SELECT count(*) FROM t v WHERE v.id < u.id AND v.n <> t.n)) FROM t u WHERE u.id <= t.id) FROM t ORDER BY id",
			"1|0; 2|1; 3|0; 4|5; 5|4",
		},
		{"SELECT id, (SELECT count(*) FROM t u WHERE u.n = t.n HAVING count(*) < 2) FROM t ORDER BY id", "1|NULL; 2|1; 3|0; 4|1; 5|NULL"},
		{"SELECT (SELECT max(t.n) + u.id FROM t u WHERE u.id = 1) FROM t", "11"},
		{"SELECT n, (SELECT count(*) FROM t u WHERE u.n = t.n) FROM t GROUP BY n ORDER BY n", "-7|1; 0|1; 10|2; NULL|0"},
		{"SELECT id FROM t WHERE (n, id) > (0, 4) ORDER BY id", "1; 3; 5"},
		{"SELECT id FROM t WHERE (n, ok) IN (SELECT n, NOT ok FROM t) ORDER BY id", "1; 5"},
		{"WITH a AS (SELECT n, count(*) c FROM t GROUP BY n) SELECT x.n, y.n FROM a x JOIN a y ON x.c > y.c ORDER BY 2", "10|-7; 10|0; 10|NULL"},
		{"WITH RECURSIVE r(i, f) AS (SELECT 1, 1 UNION ALL SELECT i + 1, f * (i + 1) FROM r WHERE i < 5) SELECT max(f) FROM r", "120"},
		{"WITH RECURSIVE r(i) AS (SELECT 1 UNION SELECT i * 2 % 7 FROM r) SELECT i FROM r ORDER BY i", "1; 2; 4"},
		{"WITH RECURSIVE r(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM r) SELECT i FROM r LIMIT 3", "1; 2; 3"},
		{
			"SELECT id, (WITH RECURSIVE r(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM r WHERE i < t.id) SELECT sum(i) FROM r) FROM t ORDER BY id",
			"1|1; 2|3; 3|6; 4|10; 5|15",
		},
		{"SELECT n FROM t UNION SELECT 7 UNION SELECT NULL ORDER BY 1", "-7; 0; 7; 10; NULL"},
		{"SELECT n FROM t EXCEPT ALL SELECT n FROM t WHERE id IN (1, 3) ORDER BY 1", "-7; 0; 10"},
		{"SELECT n FROM t INTERSECT SELECT n FROM t WHERE id > 2 ORDER BY 1", "0; 10; NULL"},
		{"SELECT NULL UNION ALL SELECT 'a' ORDER BY 1", "a; NULL"},
		{
			"SELECT ok, n, grouping(ok, n), count(*) FROM t WHERE id <> 3 GROUP BY ROLLUP (ok, n) ORDER BY 1, 2",
			"false|-7|0|1; false|10|0|1; false|NULL|1|2; true|0|0|1; true|10|0|1; true|NULL|1|2; NULL|NULL|3|4",
		},
		{
			"SELECT a, b, grouping(a, b) FROM (SELECT n, n FROM t WHERE id = 1) AS q(a, b) GROUP BY ROLLUP (a, b) ORDER BY 3",
			"10|10|0; 10|NULL|1; NULL|NULL|3",
		},
		{"SELECT a, b FROM (SELECT id + 1, id + 1 FROM t WHERE id = 1) AS q(a, b) GROUP BY GROUPING SETS (a, b) ORDER BY 1", "2|NULL; NULL|2"},
		{"SELECT count(*) FROM t WHERE false GROUP BY GROUPING SETS ((n), ())", "0"},
		{"SELECT DISTINCT ON (n) n, id FROM t ORDER BY n, id DESC", "-7|2; 0|4; 10|5; NULL|3"},
		{
			"SELECT n, rank() OVER (ORDER BY count(*) DESC), sum(sum(id)) OVER (ORDER BY n) FROM t GROUP BY n ORDER BY n",
			"-7|2|2; 0|2|6; 10|1|12; NULL|2|15",
		},
		{"SELECT id FROM t QUALIFY row_number() OVER (PARTITION BY ok ORDER BY id DESC) = 1 ORDER BY id", "3; 4; 5"},
		{"SELECT ok, count(*) FILTER (WHERE n > 0) FROM t GROUP BY ALL ORDER BY ALL", "false|1; true|1; NULL|0"},
		{"SELECT sum(range), count(*) FROM range(10, 0, -3)", "22|4"},
	}
	orders(t).check(t, examples)
	defer optimizer.Disable(optimizer.Rules...)()
	orders(t).check(t, examples)
}

func TestErrorsOfJoinsAndSubqueries(t *testing.T) {
	var examples []example
	for sql, message := range map[string]string{
		"SELECT id FROM t, t u":                                                `column 8: column "id" is ambiguous; write t.id or u.id`,
		"SELECT v.id FROM t, t u":                                              `FROM has no table "v" here; it has t, u`,
		"SELECT (SELECT t.nick FROM t u) FROM t":                               `unknown column "nick"; table "t" has id, n, x`,
		"SELECT * FROM t JOIN (SELECT 1 AS k) USING (k)":                       `the left side of USING: unknown column "k"`,
		"SELECT id FROM t WHERE (SELECT id FROM t) > 1":                        "more than one row",
		"SELECT (SELECT id FROM t)":                                            "more than one row",
		"SELECT id, (SELECT id FROM t u WHERE u.n = t.n) FROM t":               "more than one row",
		"SELECT 1 FROM t WHERE id IN (SELECT id, n FROM t)":                    "this subquery must have 1 column(s), and it has 2",
		"SELECT id FROM t UNION SELECT id, n FROM t":                           "the sides of this UNION have 1 and 2 columns",
		"SELECT name, summ(n) FROM t GROUP BY name":                            `column 14: unknown function "summ"`,
		"SELECT (SELECT t.id) FROM t GROUP BY n":                               `column "id" must be in GROUP BY`,
		"SELECT id FROM t WHERE rank() OVER () = 1":                            "a window function can't stand in WHERE",
		"SELECT rank() FROM t":                                                 "it needs OVER",
		"SELECT * FROM t RIGHT JOIN (SELECT t.id) ON true":                     "can't read columns of its left side",
		"WITH RECURSIVE r AS (SELECT * FROM r UNION SELECT 1) SELECT * FROM r": "only after the last UNION",
	} {
		examples = append(examples, example{sql, "error: " + message})
	}
	orders(t).check(t, examples)
}

// Each entry reads the one before twice, and can't be shared, since it reads a column of the query around it.
func TestAPlanThatDoublesIsRefused(t *testing.T) {
	var with strings.Builder
	for i := range 40 {
		fmt.Fprintf(&with, ", w%d AS (SELECT a.k FROM w%d a, w%[2]d b)", i+1, i)
	}
	_, err := orders(t).run(t.Context(), tens, "SELECT (WITH w0 AS (SELECT t.id AS k)"+with.String()+" SELECT k FROM w40) FROM t")
	check.Is(t, err, errs.ErrTooLarge)
}

func TestSharedRowsAndRecursionsSpill(t *testing.T) {
	f := countdown(t)
	for sql, want := range map[string]string{
		"WITH a AS (SELECT DISTINCT n FROM t) SELECT count(*) FROM a x JOIN a y ON x.n = y.n + 1":                                       "9999",
		"WITH RECURSIVE r(i) AS (SELECT n FROM t WHERE n <= 2000 UNION SELECT (i + 1500) % 6000 FROM r) SELECT count(*), sum(i) FROM r": "6000|17997000",
		"SELECT count(*), sum(c) FROM (SELECT count(*) c FROM t GROUP BY CUBE (n % 100, id % 3))":                                       "404|40000",
	} {
		d := newDisk(t, 16<<10)
		check.Equal(t, f.mustRun(t, storage{partitions: 2, leafRows: 100, space: d.Space}, sql), want)
		if d.checkEmpty(t, sql); d.calls.Load() == 0 {
			t.Errorf("%s did not spill", sql)
		}
	}
}

func TestExplainShowsTheTreeAndWhatWasMeasured(t *testing.T) {
	const sql = "SELECT u.ok, count(*) FROM t JOIN t u ON t.n = u.n WHERE u.id < 3 GROUP BY 1"
	l := storage{partitions: 2, leafRows: 2}
	check.Equal(t, strings.ReplaceAll(orders(t).mustRun(t, l, "EXPLAIN "+sql), "; ", "\n"), `where the rows are:
  scan t: all keys
  read n
  inner join on (n = u.n), with a hash table, sent to each node, of the right side, about 2 rows:
    where the rows are:
      scan t: keys with id < 3
      read n, ok
  group by ok
  aggregate count(*)
where the transaction is:
  merge groups
  project ok, count(*)`)
	measured := regexp.MustCompile(`\[(\d+) rows, [0-9.]+ ms, (\d+) \w+ of memory, (\d+) B sent\]`)
	var counts []string
	for _, m := range measured.FindAllStringSubmatch(orders(t).mustRun(t, l, "EXPLAIN ANALYZE "+sql), -1) {
		counts = append(counts, m[1]+either(m[2] != "0", " held", "")+either(m[3] != "0", " sent", ""))
	}
	check.Equal(t, counts, []string{"3 sent", "3 held", "2 sent", "2 held sent"})
}
