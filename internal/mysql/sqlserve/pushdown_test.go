//go:build gms_pure_go

package sqlserve

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
)

var seeds = flag.Int("seeds", 2, "the tables on which random queries are compared")

// kinds has a column of each type, with values that are near the edges of what KiVi and MySQL agree on.
var kinds = []struct {
	name, declared string
	values         []string
}{
	{"i", "INT", []string{"0", "1", "-1", "2", "7", "2147483647"}},
	{"b", "BIGINT", []string{"0", "1", "2", "9223372036854775807", "-9223372036854775808", "4611686018427387904"}},
	{"u", "INT UNSIGNED", []string{"0", "1", "7", "4294967295"}},
	{"f", "DOUBLE", []string{"0", "0.5", "-1", "2", "1024.25"}},
	{"r", "FLOAT", []string{"0", "0.1", "2"}},
	{"d", "DECIMAL(8,2)", []string{"0", "1", "0.50", "-1.25", "999999.99"}},
	{"w", "DECIMAL(30,2)", []string{"0", "10", "9.5", "-1"}},
	{"s", "VARCHAR(8)", []string{"''", "'a'", "'A'", "'a '", "'ab'", "'é'", "'1'", "'a%'", `'a\\'`}},
	{"c", "VARCHAR(8) COLLATE utf8mb4_0900_ai_ci", []string{"''", "'a'", "'B'", "'c'", "'é'"}},
	{"x", "VARBINARY(4)", []string{"x'00'", "x'61'", "x'ff'", "x'6100'"}},
	{"e", "ENUM('z','a','m')", []string{"'z'", "'a'", "'m'"}},
	{"day", "DATE", []string{"'2001-01-01'", "'2001-01-31'", "'1969-12-31'", "'2002-02-01'"}},
	{"at", "DATETIME(6)", []string{"'2001-01-01 00:00:00'", "'2001-01-31 12:00:00.5'", "'1969-12-31 23:59:59'"}},
}

var strangers = []string{"NULL", "1.5", "0.505", "-3", "'1'", "'b'", "'2001-01-31 12:00:00'", "'2001-01-31'", "18446744073709551615", "1e0", "'longer than it'"}

type queryGenerator struct{ *rand.Rand }

func (d queryGenerator) one(of ...string) string { return of[d.IntN(len(of))] }

func (d queryGenerator) column() string { return kinds[d.IntN(len(kinds))].name }

func (d queryGenerator) condition(depth int) string {
	kind := kinds[d.IntN(len(kinds))]
	constant := func() string {
		if d.IntN(6) == 0 {
			return d.one(strangers...)
		}
		return d.one(kind.values...)
	}
	switch roll := d.IntN(12); {
	case roll < 3 && depth > 0:
		return "(" + d.condition(depth-1) + d.one(" AND ", " OR ") + d.condition(depth-1) + ")"
	case roll == 3 && depth > 0:
		return "NOT (" + d.condition(depth-1) + ")"
	case roll == 4:
		return kind.name + d.one(" IS NULL", " IS NOT NULL")
	case roll == 5:
		return kind.name + d.one(" IN (", " NOT IN (") + constant() + ", " + constant() + ")"
	case roll == 6:
		return kind.name + " BETWEEN " + constant() + " AND " + constant()
	case roll == 7:
		return d.one("s", "c") + d.one(" LIKE ", " NOT LIKE ") + d.one("'a%'", "'_'", `'a\\%'`, "'%b'", "'A_'")
	case roll == 8:
		return d.one("i < u", "i = b", "f > i", "i / 2 = 0.5", "i + 1 > 2", "f * 2 >= 1", "year(day) = 2001", "day < at", "month(at) <> 1", "id % 3 = 0", "id > 40")
	default:
		return kind.name + d.one(" = ", " <> ", " < ", " <= ", " > ", " >= ", " <=> ") + constant()
	}
}

// query returns one whose rows are fixed, and says whether their order is too.
func (d queryGenerator) query() (_ string, ordered bool) {
	where, column := " WHERE "+d.condition(2), d.column()
	if d.IntN(5) == 0 {
		where = ""
	}
	switch d.IntN(6) {
	case 0:
		return "SELECT id, " + column + " FROM t" + where, false
	case 1:
		return "SELECT " + column + " v, id FROM t" + where + " ORDER BY v" + d.one("", " DESC") + ", id LIMIT " + d.one("1", "7", "3 OFFSET 2"), true
	case 2:
		return "SELECT id FROM t" + where + " ORDER BY id" + d.one("", " DESC") + d.one("", " LIMIT 5"), true
	case 3:
		by := d.one(column, "year(day)", "i + 1")
		number := d.one("i", "u", "f", "d", "w", "i * 2", "i + i")
		return fmt.Sprintf("SELECT %[1]s k, count(*), count(%[2]s), count(DISTINCT %[2]s), min(%[3]s), max(%[3]s), sum(%[4]s), avg(%[5]s) FROM t%[6]s GROUP BY k",
			by, d.column(), d.column(), d.one(number, "b"), number, where), false
	case 4:
		return "SELECT " + d.one("DISTINCT "+column, "count(*), sum(b), min("+column+")") + " FROM t" + where, false
	default:
		return fmt.Sprintf("SELECT /*+ LOOKUP_JOIN(a, o) */ a.id, o.id FROM (SELECT * FROM t%s) a %s JOIN t o ON o.%s = a.%s", where, d.one("", "LEFT"), column, d.one(column, column, "i")), false
	}
}

func fill(s *testServer, d queryGenerator) {
	var columns, rows []string
	for _, kind := range kinds {
		columns = append(columns, kind.name+" "+kind.declared)
	}
	for range 4 {
		if first, second := d.column(), d.column(); first != second {
			columns = append(columns, "INDEX ("+first+d.one("", ", "+second)+")")
		}
	}
	for id := range 80 {
		values := []string{fmt.Sprint(id)}
		for _, kind := range kinds {
			values = append(values, d.one(append(slices.Clip(kind.values), "NULL")...))
		}
		rows = append(rows, "("+strings.Join(values, ", ")+")")
	}
	s.do("DROP TABLE IF EXISTS t", "CREATE TABLE t (id INT"+d.one(" PRIMARY KEY", " PRIMARY KEY", "")+", "+strings.Join(columns, ", ")+")", "INSERT INTO t VALUES "+strings.Join(rows, ", "))
}

func TestQueriesGiveTheSameRowsWithoutPushdown(t *testing.T) {
	s := embedded(t)
	s.indirect()
	plain := s.connect()
	plain.do("SET kivi_pushdown = OFF")
	pushed := 0
	for seed := range *seeds {
		d := queryGenerator{rand.New(rand.NewPCG(uint64(seed), 9))}
		fill(s, d)
		for range 1000 {
			query, ordered := d.query()
			want, refused := plain.read(query)
			if refused != nil {
				// The engine refuses some values as it compares them, and with fewer rows may not meet those.
				continue
			}
			got, err := s.read(query)
			if !ordered {
				slices.Sort(got)
				slices.Sort(want)
			}
			if err != nil || !slices.Equal(got, want) {
				t.Errorf("seed %d: %s\n got %.200q, %v\nwant %.200q", seed, query, strings.Join(got, "; "), err, strings.Join(want, "; "))
			}
			if strings.Contains(s.text("EXPLAIN "+query), "KiVi(") {
				pushed++
			}
		}
	}
	check.Equal(t, pushed > *seeds*300, true)
}

func TestExplainShowsWhatIsPushedDown(t *testing.T) {
	s := embedded(t)
	s.do("CREATE TABLE t (id INT PRIMARY KEY, n INT, s VARCHAR(9), c VARCHAR(9) COLLATE utf8mb4_0900_ai_ci)", "INSERT INTO t VALUES (1, 2, 'a', 'a')")
	s.indirect()
	for query, part := range map[string]string{
		"SELECT n FROM t WHERE id > 3 AND s LIKE '%x'":                      `FROM "t" WHERE "id" > ? AND "s" LIKE ?) with (3, "%x")`,
		"SELECT id FROM t WHERE n = 1 AND c = 'A' AND id / 2 = 1":           `WHERE "n" = ?) with (1)`,
		"SELECT n FROM t ORDER BY n LIMIT 2 OFFSET 1":                       `SELECT "n" FROM "t" ORDER BY "n" NULLS FIRST LIMIT 3`,
		"SELECT n FROM t LIMIT 2":                                           `SELECT "n" FROM "t" LIMIT 2`,
		"SELECT s, sum(n) FROM t GROUP BY s":                                `sum("n"), "s" FROM "t" GROUP BY "s"`,
		"SELECT DISTINCT s FROM t":                                          `SELECT DISTINCT "s"`,
		"SELECT * FROM t WHERE id = 1":                                      "IndexedTableAccess",
		"SELECT /*+ LOOKUP_JOIN(a, b) */ 1 FROM t a JOIN t b ON b.id = a.n": "BatchLookups(t)",
	} {
		s.expectPart("EXPLAIN "+query, part)
	}
}
