//go:build gms_pure_go

package sqlserve

import (
	"fmt"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
)

// list joins n copies of a format, which may use its number and the next as %[1]d and %[2]d.
func list(n int, format, separator string) string {
	items := make([]string, n)
	for i := range items {
		items[i] = strings.NewReplacer("%[1]d", fmt.Sprint(i), "%[2]d", fmt.Sprint(i+1)).Replace(format)
	}
	return strings.Join(items, separator)
}

func nested(n int, before, inner, after string) string {
	return strings.Repeat(before, n) + inner + strings.Repeat(after, n)
}

// refuses expects an error's number, and that the connection can still be used.
func (c *conn) refuses(what, statement string, code int, args ...any) {
	c.t.Helper()
	if err := c.try(statement, args...); codeOf(err) != code {
		c.t.Errorf("%s: got %.200v, want error %d", what, err, code)
	}
	c.expect("SELECT 1", "1")
}

func TestStatementsBeyondTheLimitsAreRefused(t *testing.T) {
	const many = 1_000_000
	s := embedded(t)
	s.do("CREATE TABLE t (a INT)")
	for _, c := range []struct {
		what, statement string
		code            int
	}{
		{"NOT", "SELECT " + nested(many, "NOT ", "1", ""), 1436},
		{"NOT in a comment that is run", "SELECT /*!50000" + nested(many, "NOT ", "1", "") + "*/", 1436},
		{"FOR", "SELECT 1 " + nested(many, "FOR ", "UPDATE", ""), 1436},
		{"signs", "SELECT " + nested(many, "- ", "1", ""), 1436},
		{"a sum", "SELECT sum(a" + strings.Repeat("+1", many) + ") FROM t", 1436},
		{"sums in brackets", "SELECT " + nested(100, "(", "1", strings.Repeat("+1", 100)+")"), 1436},
		{"AND", "SELECT 1" + strings.Repeat(" AND 1", many), 1436},
		{"OR", "SELECT 1" + strings.Repeat(" OR 1", many), 1436},
		{"brackets", "SELECT " + nested(many, "(", "1", ")"), 1436},
		{"calls", "SELECT " + nested(many, "if(1, 1, ", "1", ")"), 1436},
		{"CASE", "SELECT " + nested(many/10, "CASE WHEN 1 THEN ", "1", " END"), 1436},
		{"adjacent strings", "SELECT " + strings.Repeat("'a' ", many), 1436},
		{"UNION", list(many/10, "SELECT 1, 2", " UNION "), 1436},
		{"a check", "CREATE TABLE u (a INT CHECK (" + nested(many, "NOT ", "a", "") + "))", 1436},
		{"a procedure", "CREATE PROCEDURE p() " + nested(many/10, "BEGIN SELECT 1, 2; ", "", "END; "), 1436},
		{"BETWEEN", "SELECT * FROM t WHERE " + nested(40, "(", "a", " BETWEEN 0 AND 1)"), 1436},
		{"EXISTS", nested(40, "SELECT a FROM t WHERE EXISTS (", "SELECT 1", ")"), 1436},
		{"WITH", "WITH c0 AS (SELECT 1 a), " + list(40, "c%[2]d AS (SELECT x.a FROM c%[1]d x, c%[1]d y)", ",") + " SELECT * FROM c40", 1436},
		{"WITH in a view", "CREATE VIEW v AS WITH c0 AS (SELECT 1 a), " + list(40, "c%[2]d AS (SELECT x.a FROM c%[1]d x, c%[1]d y)", ",") + " SELECT * FROM c40", 1436},
		{"subqueries", "SELECT " + nested(64, "(SELECT ", "1", ")"), 1473},
		{"SELECTs", "SELECT " + list(2000, "(SELECT 1)", ","), 1116},
		{"tables", "SELECT 1 FROM " + list(65, "t t%[1]d", ","), 1116},
		{"parameters", "SELECT " + list(1<<16, "?", ","), 1390},
		{"digits", "SELECT " + strings.Repeat("1", many), 1426},
		{"a cast", "SELECT cast(1 AS BINARY(4000000000))", 1301},
	} {
		s.refuses(c.what, c.statement, c.code)
		prepared, err := s.own.PrepareContext(t.Context(), c.statement)
		if err == nil {
			check.OK(t, prepared.Close())
		}
		if codeOf(err) != c.code {
			t.Errorf("%s, prepared: got %.200v, want error %d", c.what, err, c.code)
		}
	}
	s.refuses("a later statement", "SELECT 1; SELECT "+nested(many, "NOT ", "1", ""), 1436)
	s.do("SET @deep = concat('SELECT ', repeat('NOT ', 1000000), 1)")
	s.refuses("PREPARE", "PREPARE p FROM @deep", 1436)
	s.refuses("recursion", "WITH RECURSIVE c(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM c) SELECT count(*) FROM c", 3636)
	s.refuses("deep JSON", `WITH RECURSIVE c(n, j) AS (SELECT 1, json_array() UNION ALL SELECT n + 1, `+nested(100, "json_array(", "j", ")")+` FROM c WHERE n < 102)
		SELECT count(*) FROM c`, 3157)
}

func TestLongStatementsWithinTheLimitsRun(t *testing.T) {
	s := embedded(t)
	s.do("CREATE TABLE t (a INT, b INT, c INT, PRIMARY KEY (a, b, c))", "INSERT INTO t VALUES "+list(3000, "(%[1]d, -(-%[1]d), %[1]d + 1)", ","))
	numbers := list(1000, "%[1]d", ",")
	for query, want := range map[string]string{
		"SELECT " + nested(1000, "NOT ", "1", ""):                                                 "1",
		"SELECT " + nested(63, "(SELECT ", "1", ")"):                                              "1",
		"SELECT count(*) FROM t WHERE " + list(2000, "(a = %[1]d AND b = %[1]d)", " OR "):         "2000",
		"SELECT CASE 2999 " + list(3000, "WHEN %[1]d THEN %[1]d + 1", " ") + " END":               "3000",
		"SELECT length('" + strings.Repeat("NOT ((", 5000) + "') -- " + nested(5000, "(", "", ""): "30000",
		"SELECT count(*) FROM t WHERE a NOT IN (" + list(2990, "%[1]d", ",") + ")":                "10",
		// The planner would make a billion ranges of this.
		fmt.Sprintf("SELECT count(*) FROM t WHERE a IN (%s) AND b IN (%[1]s) AND c IN (%[1]s)", numbers): "999",
	} {
		if got, err := s.read(query); err != nil || len(got) != 1 || got[0] != want {
			t.Errorf("%.80s: got %v and %.200v, want %s", query, got, err, want)
		}
	}
	s.do("BEGIN;" + list(2500, "SELECT 1 + 1", ";") + "; /* ; */ DELETE FROM t WHERE ';' = ';'; COMMIT;")
	s.expect("SELECT count(*) FROM t", "0")
}

// MySQL 9.6 answers alike, except that it does not bound hex.
func TestAResultAboveThePacketSizeIsNull(t *testing.T) {
	s := embedded(t)
	s.do("CREATE TABLE t (a LONGTEXT)", "SET @mib = repeat('a', 1048576)")
	s.expect("SELECT @@max_allowed_packet, length(space(5000000))", "67108864 5000000")
	for _, call := range []string{
		"lpad('x', 100000000000, 'y')", "rpad('x', 100000000000, 'y')", "repeat('abc', 2000000000)", "space(100000000000)", "space(67108865)",
		"replace(@mib, 'a', @mib)", "concat(" + list(65, "@mib", ",") + ")", "concat_ws(@mib, " + list(66, "1", ",") + ")", nested(12, "hex(", "@mib", ")"),
		"json_array(" + list(65, "@mib", ",") + ")",
	} {
		s.expect("SELECT "+call, "NULL")
		s.expectPart("SHOW WARNINGS", "1301", "larger than max_allowed_packet")
	}
	s.refuses("a write", "INSERT INTO t VALUES (repeat('abc', 2000000000))", 1301)
	s.expect("SELECT count(*) FROM t", "0")
}

func TestAMessageAboveThePacketSizeIsRefused(t *testing.T) {
	server := embedded(t).server
	c := dialRaw(t, server)
	for range 4 {
		c.write(make([]byte, 1<<24-1))
	}
	c.write(make([]byte, 5))
	check.Equal(t, c.errorCode(), 1153)

	c = dialRaw(t, server)
	c.command(append([]byte{0x16}, "SELECT ?"...))
	// The statement's id follows the status, and the parameter and the column are then described.
	piece := append(append([]byte{0x18}, c.read()[1:5]...), make([]byte, 2+13<<20)...)
	c.read()
	c.read()
	for range 5 {
		c.command(piece)
	}
	check.Equal(t, c.errorCode(), 1153)
}
