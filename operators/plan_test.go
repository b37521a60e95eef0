package operators

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
)

func TestRange(t *testing.T) {
	f := newFixture(t, "zone string key, id int key, n int", "a|1|0", "a|2|0", "a|3|0", "ab|1|0", "b|1|0", "c|1|0")
	for condition, want := range map[string]string{
		"zone = 'a'":                           "a1 a2 a3",
		"zone = 'a' AND id = 2":                "a2",
		"id > 1.5 AND n = 0 AND 'a' = zone":    "a2 a3",
		"zone = 'a' AND NOT id >= 3":           "a1 a2",
		"zone LIKE 'a%'":                       "a1 a2 a3 ab1",
		"zone > 'a' AND zone <= 'b'":           "ab1 b1",
		"zone = 'ab' AND n = 1 OR zone = 'b'":  "ab1 b1",
		"zone IN ('ab', 'c') AND id = 7":       "",
		"zone IN ('a', 'c') AND id IN (1, 3)":  "a1 a3 c1",
		"zone IN ('a', 'b') AND id <> 2":       "a1 a3 b1",
		"zone <> 'ab'":                         "a1 a2 a3 b1 c1",
		"zone = 'c' OR n = 1":                  "a1 a2 a3 ab1 b1 c1",
		"id = 2":                               "a1 a2 a3 ab1 b1 c1",
		"zone = 'a' AND zone = 'b'":            "",
		"zone = 'a' AND id BETWEEN 3 AND NULL": "",
	} {
		var keys key.Ranges
		s := f.over(t.Context())
		s.sources = func(_ *fixture, asked key.Ranges, _ bool) []*source { keys = asked; return nil }
		s.onDirect = func(asked key.Ranges, _ int) { keys = asked }
		s.mustStart(t, "SELECT n FROM t WHERE "+condition).Close()
		var got []string
		for _, r := range f.rows {
			if keys.Contains(key.Append(key.Append(nil, r[0]), r[1])) {
				got = append(got, r[0].String()+r[1].String())
			}
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s: the range holds %v, want %s", condition, got, want)
		}
	}
}

func TestColumns(t *testing.T) {
	var got []string
	for _, c := range orders(t).over(t.Context()).mustStart(t, `SELECT ID, "name" AS "the name", price * 1.5, NULL FROM t`).columns {
		got = append(got, fmt.Sprint(c.Name, ": ", c.Type, either(c.NotNull, " not null", "")))
	}
	if want := "id: int64 not null; the name: string; price * 1.5: decimal(38,3); NULL: int64"; strings.Join(got, "; ") != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestUnknownTable(t *testing.T) {
	_, err := orders(t).over(t.Context()).start("SELECT * FROM nowhere")
	if !errors.Is(err, errs.ErrNoTable) {
		t.Errorf("got %v", err)
	}
}

func TestExplain(t *testing.T) {
	lines := func(text string) string { return strings.ReplaceAll(text, "\n", "; ") }
	orders(t).check(t, []example{
		{
			"EXPLAIN SELECT name, sum(price * 2) FROM t WHERE id BETWEEN 2 AND 4 AND x > 5 GROUP BY 1 HAVING count(*) <> 1 ORDER BY 2 DESC LIMIT 3",
			lines(`where the rows are:
  scan t: keys with id IN [2, 5)
  read id, x, price, name
  filter ((id IN [2, 5)) AND (x > 5e0))
  group by name
  aggregate count(*), sum((price * 2))
where the transaction is:
  merge groups
  filter (count(*) <> 1)
  project name, sum((price * 2))
  top 3 by sum((price * 2)) DESC
  limit 3`),
		},
		{
			"EXPLAIN SELECT name FROM t WHERE NOT ok ORDER BY id, n LIMIT 3 OFFSET 1",
			lines(`where the rows are:
  scan t: all keys
  read name, ok
  filter (ok <> true)
  project name
  stop after 4
where the transaction is:
  concatenate in key order
  offset 1
  limit 3`),
		},
	})
}
