package operators

import (
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// example is a query and its rows, or "error: " and a part of its message.
type example struct{ sql, want string }

// check runs each example however the rows may be stored.
func (f *fixture) check(t *testing.T, examples []example, args ...value.Value) {
	t.Helper()
	for _, e := range examples {
		for _, l := range []storage{
			{partitions: 1, leafRows: 100},
			{partitions: 1, leafRows: 100, packed: true, prune: true},
			{partitions: 2, leafRows: 1, packed: true, prune: true},
			{partitions: 3, leafRows: 2, packed: true, chance: rand.New(rand.NewPCG(1, 2))},
		} {
			rows, err := f.run(t.Context(), l, e.sql, args...)
			message, wantsError := strings.CutPrefix(e.want, "error: ")
			if wantsError && (err == nil || !strings.Contains(err.Error(), message)) || !wantsError && (err != nil || show(rows...) != e.want) {
				t.Errorf("%s\nwith %+v\n got %s, %v\nwant %s", e.sql, l, show(rows...), err, e.want)
				break
			}
		}
	}
}

func orders(t *testing.T) *fixture {
	return newFixture(t, "id int key, n int, x float, price money, name string, raw bytes, ok bool, day date, at timestamp",
		"1|10|1.5|19.99|north|ab|true|2001-01-31|2001-01-31 10:30:15.5",
		"2|-7|NaN|0.05|South|a|false|2000-02-29|1969-12-31 23:59:59",
		"3|NULL|NULL|NULL|NULL|NULL|NULL|NULL|NULL",
		"4|0|-0|-2.50|||true|1969-12-31|2001-01-31",
		"5|10|0|100.00|größe 50%|b|false|2001-01-31|2024-06-09 01:02:03")
}

func TestAggregates(t *testing.T) {
	newFixture(t, "n int", "9223372036854775807", "1").check(t, []example{
		{"SELECT sum(n) FROM t", "error: overflow in sum(n)"},
		{"SELECT avg(n) FROM t", "4611686018427388000"},
	})
	newFixture(t, "n int, d money", "9223372036854775807|9999999999999999.99", "5|0.01", "-6|0").check(t, []example{
		{"SELECT sum(n) FROM t", "9223372036854775806"},
		{"SELECT sum(d) FROM t", "10000000000000000.00"},
	})
	const all = "SELECT count(n), count(DISTINCT s), sum(n), avg(n), min(n), max(s), sum(x), min(x) FROM t"
	for _, rows := range [][]string{nil, {"NULL|NULL|NULL", "NULL|NULL|NULL"}} {
		newFixture(t, "n int, s string, x float", rows...).check(t, []example{
			{all, "0|0|NULL|NULL|NULL|NULL|NULL|NULL"},
			{"SELECT n FROM t WHERE n > 0 GROUP BY n", ""},
		})
	}
	newFixture(t, "s string, n int", "NULL|NULL", "NULL|NULL", "|0", "b|1").check(t, []example{
		{"SELECT s, count(*) FROM t GROUP BY s ORDER BY s", "|1; b|1; NULL|2"},
		{"SELECT n, count(*) FROM t GROUP BY n ORDER BY n", "0|1; 1|1; NULL|2"},
	})
	orders(t).check(t, []example{
		{"SELECT count(*), count(n), count(DISTINCT n), sum(n), avg(n), sum(ok) FROM t", "5|4|3|13|3.25|2"},
		{"SELECT sum(price), avg(price), sum(price * price), min(price) FROM t", "117.54|29.385|10405.8526|-2.50"},
		{"SELECT min(x), max(x), sum(x), count(DISTINCT x) FROM t", "0|NaN|NaN|3"},
		{"SELECT min(name), max(name), max(raw), min(ok), max(day), min(at) FROM t", `|north|\x62|false|2001-01-31|1969-12-31T23:59:59Z`},
		{"SELECT count(*) FROM t WHERE id > 9", "0"},
		{"SELECT count(*) FROM t WHERE false", "0"},
		{"SELECT stdev(n) FROM t", "error: did you mean stddev?"},
		{"SELECT 1 FROM t HAVING count(*) > 9", ""},
		{"SELECT year(day) y, count(DISTINCT name), count(DISTINCT n) FROM t GROUP BY y ORDER BY 1", "1969|1|1; 2000|1|1; 2001|2|1; NULL|0|0"},
		{"SELECT (n + 1) * 2, max(id) - min(id) AS d FROM t GROUP BY n + 1 HAVING d > 0", "22|4"},
		{"SELECT ok, sum(n) AS n FROM t GROUP BY 1 HAVING n > 0 ORDER BY n", "false|3; true|10"},
		{"SELECT NOT n > 5 FROM t GROUP BY n > 5 ORDER BY count(*), min(id)", "NULL; false; true"},
		{"SELECT DISTINCT count(*) FROM t GROUP BY n ORDER BY 1 DESC", "2; 1"},
	})
}

func TestFilters(t *testing.T) {
	newFixture(t, "x float", "3", "NaN", "3").check(t, []example{{"SELECT x FROM t WHERE x != 3", "NaN"}})
	var examples []example
	for condition, ids := range map[string]string{
		"n <> 10":                                    "2; 4",
		"NOT (n = 10 OR x > 1)":                      "4",
		"n IN (10, NULL)":                            "1; 5",
		"n NOT IN (10, NULL)":                        "",
		"n IN (id * 2, -7.0, 0.5)":                   "2; 5",
		"n NOT BETWEEN -7 AND 9.5":                   "1; 5",
		"n > -6.5 AND n < 1e-9":                      "4",
		"n < 99999999999999999999":                   "1; 2; 4; 5",
		"n > .999999999999999999":                    "1; 5",
		"x = 0":                                      "4; 5",
		"x > 1e308":                                  "2",
		"x = CAST('nan' AS DOUBLE)":                  "2",
		"x >= price":                                 "2; 4",
		"price > 19.989 AND price <= 100":            "1; 5",
		"price = 5e-2":                               "2",
		"price < 9223372036854775807":                "1; 2; 4; 5",
		"n * 900000000000000000 > price":             "1; 4; 5",
		"name < 'g'":                                 "2; 4",
		"name LIKE '_or%'":                           "1",
		"name LIKE 'gr__e%'":                         "5",
		"name NOT LIKE '%th'":                        "4; 5",
		"name LIKE '%!%' ESCAPE '!'":                 "5",
		"'north' LIKE name":                          "1",
		`raw >= '\x61b'`:                             "1; 5",
		"ok":                                         "1; 4",
		"NOT ok OR ok IS NULL":                       "2; 3; 5",
		"day = '2001-01-31'":                         "1; 5",
		"day < TIMESTAMP '2000-02-29 00:00:01'":      "2; 4",
		"at > day AND at < '2002-01-01'":             "1; 4",
		"at = DATE '2001-01-31'":                     "4",
		"(n > 0) IS NULL":                            "3",
		"NULL":                                       "",
		"10 % n = 3 AND n <> 0":                      "2",
		"n = 0 OR 10 % n = 3":                        "2; 4",
		"id >= 2 AND id < 5 AND id <> 3 AND 4 >= id": "2; 4",
	} {
		examples = append(examples, example{"SELECT id FROM t WHERE " + condition, ids})
	}
	orders(t).check(t, examples)
}

// Each answer is DuckDB's.
func TestExpressions(t *testing.T) {
	var examples []example
	for list, want := range map[string]string{
		"n + 1, n - 11, n * n, n / 4, n % 3, -n, +n":                    "11|-1|100|2.5|1|-10|10",
		"-7 % 3, -7.5 % 2, x % 1, x / 0, 0 / 0, x % 0":                  "-1|-1.5|0.5|+Inf|NaN|NaN",
		"price + 1, price * 1.5, price - 0.001, price / 2, price * x":   "20.99|29.985|19.989|9.995|29.985",
		"0.1 + 0.2, 1e-1 + 2e-1, -9223372036854775808":                  "0.3|0.30000000000000004|-9223372036854775808",
		"day + 1, 1 + day, day - 31, day - DATE '2000-01-31'":           "2001-02-01|2001-02-01|2000-12-31|366",
		"NULL, NULL + n, NULL = NULL, NULL AND false, NULL OR ok":       "NULL|NULL|NULL|false|true",
		"coalesce(NULL, n, 0.5), coalesce(NULL, NULL), abs(-price)":     "10.0|NULL|19.99",
		"CASE n WHEN 1 THEN 'a' WHEN 10 THEN name END":                  "north",
		"CASE WHEN n < 0 THEN 1 % 0 WHEN ok THEN 2 ELSE n % 0 END":      "2",
		"round(x), round(-2.5), round(price, 1), round(1250, -2)":       "2|-3|20.0|1300",
		"round(price, -1), round(x, 400), round(x / 7, id), round(n)":   "20|1.5|0.2|10",
		"upper(name), lower('ÄB'), length('größe'), length(raw)":        "NORTH|äb|5|2",
		"substr(name, 2), substr(name, 0, 2), substr(name, -2, 1)":      "orth|n|t",
		"substr(name, 3, -2), substr(name, -7, 3), substr('größe',3,2)": "no|n|öß",
		"year(at), month(day), day(day)":                                "2001|1|31",
		"date_trunc('week', day), date_trunc('HOUR', at)":               "2001-01-29T00:00:00Z|2001-01-31T10:00:00Z",
		"date_trunc('quarter', TIMESTAMP '1969-12-31 23:00:00')":        "1969-10-01T00:00:00Z",
		"CAST(2.5 AS INT), CAST(x + 1 AS BIGINT), CAST(' 2.5 ' AS INT)": "3|2|3",
		"CAST(x AS DECIMAL), CAST('1.005' AS DECIMAL(4,2))":             "1.500|1.01",
		"CAST(ok AS INT), CAST(n AS BOOL), CAST('no' AS BOOLEAN)":       "1|true|false",
		"CAST(n / 1 AS TEXT), CAST(1e16 AS TEXT), CAST(at AS VARCHAR)":  "10.0|1e+16|2001-01-31 10:30:15.5",
		"CAST(at AS DATE), CAST('2001-1-2 10:00' AS DATE)":              "2001-01-31|2001-01-02",
		`CAST(CAST('\x00a' AS BLOB) AS TEXT)`:                           `\x00a`,
	} {
		examples = append(examples, example{"SELECT " + list + " FROM t WHERE id = 1", want})
	}
	orders(t).check(t, examples)
}

func TestOrderAndLimit(t *testing.T) {
	orders(t).check(t, []example{
		{"SELECT id FROM t ORDER BY x, id DESC", "5; 4; 1; 2; 3"},
		{"SELECT id FROM t ORDER BY x DESC, id LIMIT 3", "2; 1; 4"},
		{"SELECT id FROM t ORDER BY name DESC NULLS FIRST LIMIT 2 OFFSET 1", "1; 5"},
		{"SELECT -id AS n FROM t ORDER BY n LIMIT 1", "-5"},
		{"SELECT id FROM t ORDER BY id DESC LIMIT 9223372036854775807 OFFSET 3", "2; 1"},
		{"SELECT id FROM t LIMIT 2 OFFSET 2", "3; 4"},
		{"SELECT id FROM t LIMIT 0", ""},
		{"SELECT id FROM t OFFSET 9", ""},
		{"SELECT 10 % n FROM t LIMIT 2", "0; 3"},
		{"SELECT DISTINCT n FROM t", "10; -7; NULL; 0"},
		{"SELECT DISTINCT ok FROM t ORDER BY ok LIMIT 2", "false; true"},
		{"SELECT n + 1 AS m, m * 2 FROM t WHERE m < 0", "-6|-12"},
	})
	newFixture(t, "s string", "b", "a").check(t, []example{
		{"SELECT * FROM t", "b; a"},
		{"SELECT _rowid, * FROM t ORDER BY S", "1|a; 0|b"},
	})
}

func TestParameters(t *testing.T) {
	orders(t).check(t, []example{
		{"SELECT id, ? FROM t WHERE price >= ? AND day = ? AND name <> ? LIMIT ?", "1|NULL"},
	}, value.Value{}, value.OfFloat(19.99), midnight(t, 2001, 1, 31), value.OfString("\xff"), value.OfInt(1))
}

func midnight(t *testing.T, year int, month time.Month, day int) value.Value {
	v, err := value.OfTime(value.Timestamp, time.Date(year, month, day, 0, 0, 0, 0, time.UTC))
	if err != nil {
		t.Fatal(err)
	}
	return v
}

func TestErrors(t *testing.T) {
	var examples []example
	for sql, message := range map[string]string{
		"SELECT id,\n nick FROM t":                           `line 2, column 2: unknown column "nick"; table "t" has id, n, x`,
		"SELECT id FROM t WHERE":                             "line 1, column 23: syntax error",
		"SELECT name + 1 FROM t":                             "column 13: + takes numbers, but name is of type string",
		"SELECT id FROM t WHERE day > n":                     "day (date) and n (int64) have types that don't mix",
		"SELECT id FROM t WHERE day > 'soon'":                `column 28: "soon" is not a date`,
		"SELECT id FROM t WHERE name":                        "a condition must be a bool",
		"SELECT id FROM t WHERE sum(n) > 0":                  "an aggregate can't stand in WHERE",
		"SELECT sum(max(n)) FROM t":                          "or another aggregate",
		"SELECT name, count(*) FROM t":                       `column "name" must be in GROUP BY`,
		"SELECT sum(name) FROM t":                            "sum takes numbers",
		"SELECT sum(*) FROM t":                               "* can stand only",
		"SELECT middle(n) FROM t":                            `unknown function "middle"`,
		"SELECT substr(name) FROM t":                         "too few arguments",
		"SELECT date_trunc('eon', at) FROM t":                `no unit "eon"`,
		"SELECT CAST(n AS guid) FROM t":                      `unknown type "guid"`,
		"SELECT CAST(day AS INT) FROM t":                     "can't be cast to int64",
		"SELECT id FROM t ORDER BY 2":                        "2 is not a position in the select list",
		"SELECT id FROM t LIMIT -1":                          "a constant integer of 0 or more",
		"SELECT a + 1 AS a FROM t":                           `unknown column "a"`,
		"SELECT n + 9223372036854775800 FROM t":              "10 + 9223372036854775800 does not fit the type int64",
		"SELECT price * 1e36::DECIMAL(38) FROM t":            "does not fit the type decimal(38,2)",
		"SELECT abs(n * 0 - 9223372036854775807 - 1) FROM t": "overflow in abs",
		"SELECT id % n FROM t":                               "division by zero in (id % n)",
		"SELECT CAST(x AS INT) FROM t":                       "the result for NaN does not fit",
		"SELECT CAST(price AS DECIMAL(4,2)) FROM t":          "the result for 100.00 does not fit",
		"SELECT CAST(name AS INT) FROM t":                    `"north" is not an int64`,

		"SELECT " + strings.Repeat("(", 90) + "ok" + strings.Repeat(" BETWEEN n AND x)", 90) + " FROM t": "too complex",
	} {
		examples = append(examples, example{sql, "error: " + message})
	}
	orders(t).check(t, examples)
}
