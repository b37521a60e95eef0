package sqlparse

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/errs"
)

func TestExpressions(t *testing.T) {
	for source, want := range map[string]string{
		"a + b * c - d % 2":                                     "(- (+ a (* b c)) (% d 2))",
		"a or not b = 1 and c is not null":                      "(OR a (AND (NOT (= b 1)) (NOT (IS NULL c))))",
		"a not between 1 and 2 and b != ?":                      "(AND (NOT (BETWEEN a 1 2)) (<> b ?0))",
		"a in (?, ?) = b like 'x' escape '!'":                   "(= (IN a ?0 ?1) (LIKE b x !))",
		"- -1 - -a":                                             "(- (- -1) (- a))",
		"case a when 1 then 2 when 3 then 4 end":                "(CASE (= a 1) 2 (= a 3) 4 NULL)",
		"Case When a Then 2 Else 3 End":                         "(CASE a 2 3)",
		"cast(a as Decimal(9, 2))":                              "(decimal a 9 2)",
		"date >= date '2001-01-31'":                             "(>= date (date 2001-01-31))",
		`COUNT(*) + year(year) /* c */ + 1e3`:                   "(+ (+ (count *) (year year)) 1e3)",
		`"from""s" = 'it''s'`:                                   `(= from"s it's)`,
		"-a::int ^ 2 * b // c || t.end":                         "(|| (// (* (** (- (int a)) 2) b) c) t.end)",
		"a is distinct from b or c is not true":                 "(OR (NOT (IS NOT DISTINCT FROM a b)) (NOT (IS NOT DISTINCT FROM (boolean c) TRUE)))",
		"a not ilike b and c !~ d and (e isnull)":               "(AND (NOT (ILIKE a b)) (NOT (regexp_matches c d)) (IS NULL e))",
		"extract(Year from t) + position(a in b)":               "(+ (date_part year t) (strpos b a))",
		"trim(leading c from substring(s for 2))":               "(ltrim (substring s 1 2) c)",
		"interval '3' day + interval '1 hour'":                  "(+ (to_days 3) (interval 1 hour))",
		"interval (a) hours":                                    "(to_hours (bigint (trunc (double a))))",
		"(a, b) < all (values (1, 2))":                          "(NOT (>= ( a b) {Values:[[1 2]]}))",
		"a in ((values (1)) limit 1)":                           "(= a {Values:[[1]] Limit:1})",
		"((values (1)) + 1)":                                    "(+ ( {Values:[[1]]}) 1)",
		"f(a order by b) filter (where c)":                      "(f a {OrderBy:[b] Filter:c})",
		"percentile_cont(.5) within group (order by a)":         "(quantile_cont a .5)",
		"~a + count() & (b !~* c)":                              "(& (xor (+ a (count *)) -1) (NOT (regexp_matches b c i)))",
		"1_000.0_1e1_0 + 2_0":                                   "(+ 1000.01e10 20)",
		`E'\t\'''\\\x41\101\u00e9\q' || e || $$'$$ || $a$$$$a$`: "(|| (|| (|| \t''\\AAéq e) ') $$)",
		"a = any (array[1, 2]) and b <> all ([3])":              "(AND (IN a 1 2) (NOT (IN b 3)))",
		"a not in () or (a, b) in ()":                           "(OR (NOT (IN a)) FALSE)",
		"date(t::text at time zone 'utc')":                      "(date (timestamp (text t)))",
		"overlay(a placing b from 1 for 2)":                     "(overlay a b 1 2)",
		"lag(a) ignore nulls over ()":                           "(lag a {IgnoreNulls Over:{}})",
		"lag(abs(a) ignore nulls)":                              "(lag (abs a) {IgnoreNulls})",
		"listagg(a) within group (order by b)":                  "(listagg a {OrderBy:[b]})",
		"größe < .5 + ?":                                        "(< größe (+ .5 ?0))",
	} {
		q, err := Parse(t.Context(), "SELECT "+source+" -- note\nFROM t;")
		if err != nil {
			t.Errorf("%s: %v", source, err)
		} else if got := q.Query.Select.Items[0]; show(got.Node) != want || got.Source != source {
			t.Errorf("%s is read as %s from %q, want %s", source, show(got.Node), got.Source, want)
		}
	}
}

func TestStatements(t *testing.T) {
	for sql, want := range map[string]string{
		`explain select distinct *, a x, b as "y z" from "t 1" where ? group by 1, a having b order by a desc nulls first limit ? offset 2`: `{Explain Parameters:2 Query:{Select:{Distinct Items:[* {a Alias:x} {b Alias:y z}] From:[{Name:t 1}] Where:?0 Having:b GroupBy:[1 a]} ` +
			`OrderBy:[{a Descending NullsFirst}] Limit:?1 Offset:2}}`,
		"from a left outer join b x using (k) cross join c":                                        "{Query:{Select:{Items:[*] From:[{Join:{Left:{Join:{Kind:1 Left:{Name:a} Right:{Name:b Alias:x} Using:[k]}} Right:{Name:c}}}]}}}",
		"from a join b join c on x on y":                                                           "{Query:{Select:{Items:[*] From:[{Join:{Left:{Name:a} Right:{Join:{Left:{Name:b} Right:{Name:c} On:x}} On:y}}]}}}",
		"from ((values (1)) union (values (2))) t(a), lateral range(a)":                            "{Query:{Select:{Items:[*] From:[{Query:{Set:{Operator:UNION Left:{Values:[[1]]} Right:{Values:[[2]]}}} Alias:t Columns:[a]} {Function:(range a)}]}}}",
		"values (1) except all values (2) intersect values (3) offset 1 rows fetch first row only": "{Query:{Set:{Operator:EXCEPT All Left:{Values:[[1]]} Right:{Set:{Operator:INTERSECT Left:{Values:[[2]]} Right:{Values:[[3]]}}}} Limit:1 Offset:1}}",
		"explain (analyze) from main.t":                                                            "{Explain Analyze Query:{Select:{Items:[*] From:[{Name:t}]}}}",
		"select a as 'x', from t":                                                                  "{Query:{Select:{Items:[{a Alias:x}] From:[{Name:t}]}}}",
		"(select 1 limit 2) order by all":                                                          "{Query:{Nested:{Select:{Items:[1]} Limit:2} OrderBy:[all]}}",
		"select 1 group by a, rollup (b, (c, d))":                                                  "{Query:{Select:{Items:[1] GroupBy:[a b c d] GroupingSets:[[0] [0 1] [0 1 2 3]]}}}",
		"select 1 group by grouping sets (cube (a, b), ())":                                        "{Query:{Select:{Items:[1] GroupBy:[a b] GroupingSets:[[] [1] [0] [0 1] []]}}}",
		"select f() over (w rows 1 preceding) window v as (partition by a), w as (v order by b)":   "{Query:{Select:{Items:[(f {Over:{PartitionBy:[a] OrderBy:[b] Frame:{Unit:ROWS Start:{Kind:PRECEDING Offset:1} End:{Kind:CURRENT ROW}}}})]}}}",
		"insert into t (a) values (default) on conflict (a) do update set (b, c) = ($2, excluded.c) returning *": "{Parameters:2 Write:{Verb:INSERT Target:{Name:t} Rows:{Values:[[DEFAULT]]} Columns:[{Name:a}] " +
			"Conflict:{Columns:[{Name:a}] Set:[{Column:{Name:b} Value:?1} {Column:{Name:c} Value:excluded.c}]} Returning:[*]}}",
		"with recursive u as materialized (from u) delete from t x using u where y":   "{Write:{Verb:DELETE With:[{Name:u Query:{Select:{Items:[*] From:[{Name:u}]}}}] Recursive Target:{Name:t Alias:x} From:[{Name:u}] Where:y}}",
		"create table t (a int primary key, b decimal(9, 2) not null, unique (b, a))": "{Definition:{Table:t Columns:[{Name:a Type:(int NULL)} {Name:b Type:(decimal NULL 9 2) NotNull}] Key:[a] Indexes:[{Columns:[b a] Unique}]}}",
	} {
		if s, err := Parse(t.Context(), sql); err != nil {
			t.Errorf("%s: %v", sql, err)
		} else if got := strings.Replace(show(s), "Text:"+sql+" ", "", 1); s.Text != sql || got != want {
			t.Errorf("%s\ngot  %s\nwant %s", sql, got, want)
		}
	}
}

// Each keyword that came after the first release is a name wherever that release took it for one.
func TestLaterKeywordsAreNames(t *testing.T) {
	const pattern = "SELECT DISTINCT @, @ @, (@) @, @ - 1 @, f(@) @, f(@ - 1, @), @ x, @ * @ @ FROM @ WHERE @ IN (@, @) AND (@ = @) " +
		"GROUP BY @, @ HAVING @ ORDER BY @ DESC, @"
	plain, err := Parse(t.Context(), strings.ReplaceAll(pattern, "@", "name"))
	if err != nil {
		t.Fatal(err)
	}
	for word := range strings.FieldsSeq(`all analyze anti any array at both date e overlay main conflict cross cube current current_date default delete except exclude
		exists extract fetch filter first for full grouping ignore ilike inner insert intersect interval isnull join lateral leading left
		natural notnull on outer over partition position qualify range recursive returning right rollup row rows semi set similar some
		table timestamp trim try_cast union update using values window with within`) {
		s, err := Parse(t.Context(), strings.ReplaceAll(pattern, "@", word))
		if want := strings.ReplaceAll(show(plain), "name", word); err != nil || show(s) != want {
			t.Errorf("%s: got %s and %v", word, show(s), err)
		}
	}
}

func TestSyntaxErrors(t *testing.T) {
	for sql, want := range map[string]string{
		"":                                           `line 1, column 1: syntax error: the query ends too soon`,
		"SELECT a FORM t":                            `line 1, column 15: syntax error: unexpected "t" (expected the end of the query)`,
		"SELECT a,, b FROM t":                        `line 1, column 10: syntax error: unexpected ","`,
		"SELECT a\nFROM t WHERE (a > 1":              `line 2, column 20: syntax error: the query ends too soon (expected ")")`,
		"SELECT a FROM t WHERE a > > 1":              `line 1, column 27: syntax error: unexpected ">"`,
		"SELECT a FROM t WHERE a # 1":                `line 1, column 25: syntax error: unexpected "#"`,
		"SELECT 'a FROM t":                           `line 1, column 8: syntax error: this quote is never closed`,
		"SELECT CASE a END FROM t":                   `line 1, column 15: syntax error`,
		"SELECT a /* b FROM t":                       `line 1, column 10: syntax error: this comment is never closed`,
		`SELECT "" FROM t`:                           `line 1, column 8: syntax error: a name can't be empty`,
		"SELECT 'é\né', é é é":                       `line 2, column 9: syntax error: unexpected "é" (expected the end of the query)`,
		"SELECT a FROM t JOIN u":                     `ends too soon (expected "ON" or "USING")`,
		"SELECT f() OVER w":                          `column 17: unknown window "w"`,
		"SELECT 1 WINDOW w AS (ORDER BY f() OVER w)": `can't contain a window function`,
		"VALUES (1), (1, 2)":                         `column 13: syntax error: the rows of VALUES must all have the same length`,
		"CREATE TABLE t (a INT CHECK (a > 0))":       `column 23: CHECK is not supported`,
		`SELECT E'a\'`:                               "never closed",
		`SELECT E'\xFF'`:                             "not valid UTF-8",
		`SELECT E'\u12'`:                             "not valid UTF-8",
		"SELECT $a$ $b$":                             "never closed",
		"SELECT 1; SELECT 2":                         "a call takes one statement",
		"FROM public.t":                              `column 6: unknown schema "public"`,
		"FROM t FOR SHARE":                           "column 8: syntax error: unexpected \"FOR\" (expected the end of the query); the only lock",
		"CREATE VIEW v AS FROM t":                    "there are no views",
		"SELECT t AT TIME ZONE 'CET'":                "the only time zone is 'UTC'",
		"SELECT a < b < c FROM t":                    `line 1, column 14: syntax error: unexpected "<"`,
		"SELECT a NOT b FROM t":                      `unexpected "b" (expected "BETWEEN", "IN", "LIKE", "ILIKE" or "SIMILAR")`,
		"SELECT '\xff' FROM t":                       "not valid UTF-8",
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
		strings.Repeat("(SELECT ", 10_000),
		strings.Repeat("a = NOT ", 10_000),
		"1 FROM " + strings.Repeat("(", 10_000),
		"1 FROM " + strings.Repeat("t JOIN ", 10_000),
		strings.Repeat("1 UNION SELECT ", maxSetOperations+1) + "1",
		"1 GROUP BY CUBE (" + strings.Repeat("a, ", 12) + "a)",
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
		sql, q := fmt.Sprintf("%1000d", i), &Statement{}
		if c.put(sql, q); c.get(sql) != q || len(c.trees) > cacheBytes/1000 {
			t.Fatalf("after %d queries, the cache holds %d", i+1, len(c.trees))
		}
	}
}
