package sqlparse

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/errs"
)

func show(n *Node) string {
	if n.Kind == Parameter {
		return fmt.Sprint("?", n.Index)
	}
	if len(n.Args) == 0 {
		return n.Text
	}
	parts := []string{n.Text}
	for _, arg := range n.Args {
		parts = append(parts, show(arg))
	}
	return "(" + strings.Join(parts, " ") + ")"
}

func TestExpressions(t *testing.T) {
	for source, want := range map[string]string{
		"a + b * c - d % 2":                      "(- (+ a (* b c)) (% d 2))",
		"a or not b = 1 and c is not null":       "(OR a (AND (NOT (= b 1)) (NOT (IS NULL c))))",
		"a not between 1 and 2 and b != ?":       "(AND (NOT (BETWEEN a 1 2)) (<> b ?0))",
		"a in (?, ?) = b like 'x' escape '!'":    "(= (IN a ?0 ?1) (LIKE b x !))",
		"- -1 - -a":                              "(- (- -1) (- a))",
		"case a when 1 then 2 when 3 then 4 end": "(CASE (= a 1) 2 (= a 3) 4 NULL)",
		"Case When a Then 2 Else 3 End":          "(CASE a 2 3)",
		"cast(a as Decimal(9, 2))":               "(decimal a 9 2)",
		"date >= date '2001-01-31'":              "(>= date (date 2001-01-31))",
		`COUNT(*) + year(year) /* c */ + 1e3`:    "(+ (+ (count *) (year year)) 1e3)",
		`"from""s" = 'it''s'`:                    `(= from"s it's)`,
		"größe < .5 + ?":                         "(< größe (+ .5 ?0))",
	} {
		q, err := Parse(t.Context(), "SELECT "+source+" -- note\nFROM t;")
		if err != nil {
			t.Errorf("%s: %v", source, err)
		} else if got := q.Items[0]; show(got.Node) != want || got.Source != source {
			t.Errorf("%s is read as %s from %q, want %s", source, show(got.Node), got.Source, want)
		}
	}
}

func TestClauses(t *testing.T) {
	q, err := Parse(t.Context(), `explain select distinct *, a x, b as "y z" from "t 1" where ? group by 1, a having b
		order by a desc nulls first, b asc nulls last limit ? offset 2`)
	if err != nil {
		t.Fatal(err)
	}
	got := fmt.Sprintln(q.Explain, q.Distinct, q.Items[0].Kind == Star, q.Items[1].Alias, q.Items[2].Alias, q.Table,
		show(q.Where), len(q.GroupBy), show(q.Having), q.OrderBy[0].Descending, q.OrderBy[0].NullsFirst,
		q.OrderBy[1].Descending, q.OrderBy[1].NullsFirst, show(q.Limit), show(q.Offset), q.Parameters)
	if want := "true true true x y z t 1 ?0 2 b true true false false ?1 2 2\n"; got != want {
		t.Errorf("got  %swant %s", got, want)
	}
}

func TestSyntaxErrors(t *testing.T) {
	for sql, want := range map[string]string{
		"":                              `line 1, column 1: syntax error: the query ends too soon`,
		"DELETE FROM t":                 `line 1, column 1: syntax error: unexpected "DELETE"`,
		"SELECT a FORM t":               `line 1, column 15: syntax error: unexpected "t" (expected "FROM")`,
		"SELECT a, FROM t":              `line 1, column 11: syntax error: unexpected "FROM"`,
		"SELECT a\nFROM t WHERE (a > 1": `line 2, column 20: syntax error: the query ends too soon (expected ")")`,
		"SELECT a FROM t WHERE a > > 1": `line 1, column 27: syntax error: unexpected ">"`,
		"SELECT a FROM t, u":            `line 1, column 16: syntax error: unexpected ","`,
		"SELECT a FROM t WHERE a # 1":   `line 1, column 25: syntax error: unexpected "#"`,
		"SELECT 'a FROM t":              `line 1, column 8: syntax error: this quote is never closed`,
		"SELECT CASE a END FROM t":      `line 1, column 15: syntax error`,
		"SELECT a /* b FROM t":          `line 1, column 10: syntax error: this comment is never closed`,
		`SELECT "" FROM t`:              `line 1, column 8: syntax error: a name can't be empty`,
		"SELECT 'é\né', é é é":          `line 2, column 9: syntax error: unexpected "é" (expected "FROM")`,
		"SELECT a FROM t JOIN u":        `a query reads one table`,
		"SELECT a < b < c FROM t":       `line 1, column 14: syntax error: unexpected "<"`,
		"SELECT a NOT b FROM t":         `unexpected "b" (expected "BETWEEN", "IN" or "LIKE")`,
		"SELECT '\xff' FROM t":          "not valid UTF-8",
	} {
		if _, err := Parse(t.Context(), sql); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", sql, err, want)
		}
	}
}

func TestLimits(t *testing.T) {
	nested := func(depth int) string { return strings.Repeat("abs(", depth) + "1" + strings.Repeat(")", depth) }
	if _, err := Parse(t.Context(), "SELECT "+nested(maxNesting)+" FROM t"); err != nil {
		t.Error(err)
	}
	for _, source := range []string{
		nested(maxNesting + 1),
		strings.Repeat("CASE WHEN ", 10_000),
		strings.Repeat("NOT ", 2*maxDepth) + "a",
		strings.Repeat("- ", 2*maxDepth) + "a",
		"a" + strings.Repeat(" IS NULL", 2*maxDepth),
		strings.Repeat("a, ", MaxListLength) + "a",
		strings.Repeat("a + ", 2*maxDepth) + "a",
		"'" + strings.Repeat("a", maxBytes) + "'",
	} {
		if _, err := Parse(t.Context(), "SELECT "+source+" FROM t"); !errors.Is(err, errs.ErrTooLarge) {
			t.Errorf("%.20s…: got %v, want ErrTooLarge", source, err)
		}
	}
}

func TestRepeatedQueryIsNotParsedAgain(t *testing.T) {
	const sql = "SELECT a FROM t WHERE b = ?"
	first, err := Parse(t.Context(), sql)
	if again, _ := Parse(t.Context(), strings.Clone(sql)); err != nil || again != first {
		t.Errorf("the second call gave another tree: %v", err)
	}
}

func TestCacheIsBounded(t *testing.T) {
	var c cache
	for i := range 1000 {
		sql, q := fmt.Sprintf("%1000d", i), &Query{}
		if c.put(sql, q); c.get(sql) != q || len(c.trees) > cacheBytes/1000 {
			t.Fatalf("after %d queries, the cache holds %d", i+1, len(c.trees))
		}
	}
}
