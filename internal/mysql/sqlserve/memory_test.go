//go:build gms_pure_go

package sqlserve

import (
	"io"
	"runtime"
	"strings"
	"testing"

	driver "github.com/go-sql-driver/mysql"

	"github.com/kivi-engine/kivi/internal/test/check"
)

// thousand makes a statement indirect, since it has no UNION ALL.
const thousand = "WITH RECURSIVE c(n) AS (SELECT 1 UNION SELECT n + 1 FROM c WHERE n < 1000) "

func liveBytes() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// tight returns a server whose statements may take 96 MiB.
func tight(t *testing.T) *testServer {
	db := openStore(t)
	return serveWith(t, db, Options{HeapBytes: liveBytes() + 96<<20})
}

func TestAStatementThatNeedsTooMuchMemoryFails(t *testing.T) {
	s := tight(t)
	s.do("CREATE TABLE t (id INT PRIMARY KEY, j JSON)", "SET @big = repeat('x', 4000000), group_concat_max_len = 100000000000")
	s.do("BEGIN", "INSERT INTO t (id) VALUES (1), (2)")
	for what, statement := range map[string]string{
		"a sort":             thousand + "SELECT a.n FROM c a, c b, c d ORDER BY a.n + b.n + d.n",
		"group_concat":       thousand + "SELECT length(group_concat(@big)) FROM c",
		"a separator":        thousand + "SELECT length(group_concat(a.n SEPARATOR '" + strings.Repeat("x", 100_000) + "')) FROM c a, c b",
		"json_arrayagg":      thousand + "SELECT json_arrayagg(@big) FROM c",
		"a wide row":         "SELECT " + list(1000, "@big", ","),
		"a batch of rows":    thousand + "SELECT @big FROM c",
		"regexp_replace":     "SELECT regexp_replace(repeat('a', 100000), 'a', repeat('b', 100000))",
		"REGEXP":             "SELECT @big REGEXP 'x'",
		"a character set":    "SELECT convert(@big USING utf32)",
		"LIKE":               "SELECT 'x' LIKE @big",
		"JSON of a function": "SELECT json_length(concat('[', repeat('{},', 1000000), '1]'))",
		"JSON of a constant": "INSERT INTO t VALUES (3, '[" + strings.Repeat("{},", 1_000_000) + "1]')",
		"json_pretty":        "SELECT json_pretty(concat(repeat('[', 9000), repeat('1,', 100000), 1, repeat(']', 9000)))",
		"casts":              "SELECT " + list(100, "cast(1 AS BINARY(60000000))", ","),
		"a list":             "SELECT 1 IN (" + list(1_000_000, "1", ",") + ")",
		"a message":          "SELECT '" + strings.Repeat("x", 20<<20) + "'",
	} {
		s.refuses(what, statement, 1041)
	}
	s.refuses("JSON of a parameter", "INSERT INTO t VALUES (3, ?)", 1041, "["+strings.Repeat("{},", 1_000_000)+"1]")
	join := "SELECT count(*) FROM t t0 " + list(14, "JOIN t t%[2]d ON t%[2]d.id = t%[1]d.id", " ")
	s.expect(join, "2")
	s.indirect()
	s.refuses("the order of a join", join, 1041)
	s.refuses("recursion", "WITH RECURSIVE c(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM c, t) SELECT count(*) FROM c", 1041)
	s.do("COMMIT")
	s.expect("SELECT count(*) FROM t", "2")
}

func TestALineOfAFileMustFitInMemory(t *testing.T) {
	s := tight(t)
	s.do("CREATE TABLE t (a LONGTEXT)")
	driver.RegisterReaderHandler("long", func() io.Reader { return strings.NewReader("short\n" + strings.Repeat("\t", 16<<20)) })
	s.fails("LOAD DATA LOCAL INFILE 'Reader::long' INTO TABLE t", 1041, "memory")
	s.connect().expect("SELECT count(*) FROM t", "0")
}

func TestAnOlderStatementOutlivesAGreedyOne(t *testing.T) {
	s := tight(t)
	older, done := s.connect(), make(chan error)
	s.expect("SELECT get_lock('gate', 0)", "1")
	go func() { done <- older.try("SELECT get_lock('gate', 100)") }()
	for !strings.Contains(s.text("SHOW PROCESSLIST"), "100)") {
		runtime.Gosched()
	}
	s.refuses("a sort", thousand+"SELECT a.n FROM c a, c b, c d ORDER BY a.n + b.n + d.n", 1041)
	s.expect("SELECT release_lock('gate')", "1")
	check.OK(t, <-done)
}

func TestWarningsAreBounded(t *testing.T) {
	s := tight(t)
	s.do(thousand + "SELECT sum(cast(concat(repeat('x', 2000), a.n) AS SIGNED)) FROM c a, c b WHERE b.n <= 70")
	warnings, err := s.read("SHOW WARNINGS")
	check.OK(t, err)
	check.Equal(t, len(warnings), 65535)
}

func TestAResultMayBeLargerThanTheMemory(t *testing.T) {
	s := tight(t)
	rows, err := s.own.QueryContext(t.Context(), thousand+"SELECT repeat('x', 200000) FROM c")
	check.OK(t, err)
	defer func() { check.OK(t, rows.Close()) }()
	count := 0
	for rows.Next() {
		count++
	}
	check.OK(t, rows.Err())
	check.Equal(t, count, 1000)
}

func TestClosedPreparedStatementsAreFreed(t *testing.T) {
	s := tight(t)
	for i := range 120 {
		check.OK(t, s.try("SELECT ? = '"+strings.Repeat("x", 1<<19+i)+"' AS same", 1))
	}
}
