//go:build gms_pure_go

package sqlserve

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/dolthub/vitess/go/mysql"

	"github.com/kivi-engine/kivi/internal/test/check"
)

// answers has scripts whose last statement gives some rows, or an error. With -mysqld, they are also run on MySQL itself.
var answers = []struct{ script, want string }{
	// Collations.
	{"SELECT id FROM words WHERE word IN ('ELM', 'yew') ORDER BY id", "1; 2; 3"},
	{"SELECT count(DISTINCT word), (SELECT count(*) FROM (SELECT word FROM words UNION SELECT 'ÉLM') u) FROM words", "2 3"},
	{"DELETE FROM words WHERE word NOT IN ('elm', 'YEW'); SELECT count(*) FROM words", "4"},
	{"SELECT instr(_utf8mb4'aé' COLLATE utf8mb4_0900_ai_ci, 'E'), lpad('ñ', 3, '.'), N'x'", "2 ..ñ x"},
	// Escapes and quantifiers, which the parser lacks.
	{`SELECT 'x\_y', 'xzy' LIKE 'x\_y', 'x%' LIKE 'x\%', 'x\\_y'`, `x\_y 0 1 x\_y`},
	{"SELECT id FROM words WHERE id >= ALL (SELECT n FROM words WHERE n > 0) AND 7=ANY(SELECT (7)) AND 'all (' <> SOME (SELECT ')') ORDER BY id", "3; 4"},
	{"SELECT DATE '2020-02-29' + INTERVAL 1 YEAR, TIME '-01:02:03', hour(TIMESTAMP '2020-01-01 05:00:00')", "2021-02-28 -01:02:03 5"},
	// Subqueries and windows.
	{"SELECT id FROM words w WHERE EXISTS (SELECT 1 FROM words a JOIN words b ON b.id = a.id AND a.n = w.id) ORDER BY id", "1; 3"},
	{"SELECT count(*) FROM words WHERE id NOT IN (SELECT n FROM words)", "0"},
	{"SELECT sum(id) OVER (ORDER BY n) FROM words ORDER BY id", "8; 10; 8; 4"},
	{"SELECT n, rank() OVER (ORDER BY sum(id) DESC), sum(sum(id)) OVER () FROM words WHERE id > 1 GROUP BY n ORDER BY n", "NULL 1 9; 1 2 9; 3 3 9"},
	{"SELECT group_concat((SELECT max(b.id) FROM words b WHERE b.n = a.n) ORDER BY a.id) FROM words a", "3,2,3"},
	{"SELECT (SELECT id FROM words)", "error 1242"},
	{"SELECT word, count(*) FROM words GROUP BY n", "error 1055"},
	{"SELECT id FROM words a, words b", "error 1052"},
	{"SET sql_select_limit = 2; SELECT id FROM words ORDER BY id DESC", "4; 3"},
	{"SELECT if((SELECT count(*) FROM words b WHERE b.n = a.id) = 1, (SELECT b.id FROM words b WHERE b.n = a.id), 0) FROM words a ORDER BY id", "0; 0; 2; 0"},
	{"SELECT (SELECT word FROM words WHERE id = 3), (SELECT n FROM words WHERE id = 9), (SELECT id, n FROM words WHERE id = 2) IN ((2, 3)), ((1, 2), 3) < ((1, 2), 4)", "Yew NULL 1 1"},
	{"WITH RECURSIVE c(n, path) AS (SELECT 2, CAST('' AS CHAR(20)) UNION ALL SELECT w.n, concat(path, id) FROM c JOIN words w ON w.id = c.n WHERE length(path) < 4) SELECT path FROM c ORDER BY 1", "; 2; 23; 231; 2311"},
	{"WITH RECURSIVE c AS (SELECT 1 AS n, 1.0 AS x UNION ALL SELECT n * 10, x / 3 FROM c WHERE n < 1e12), d AS (SELECT max(n) m FROM c) SELECT m * 10, (SELECT sum(x) FROM c) FROM d", "10000000000000 1.4"},
	{"WITH RECURSIVE c(n) AS (SELECT 1 UNION ALL SELECT n FROM c) SELECT count(*) FROM c", "error 3636"},
	{"SELECT id FROM words WHERE word REGEXP '^e' AND word COLLATE utf8mb4_bin NOT REGEXP '^e'", "1"},
	{"INSERT INTO words (id, n) SELECT id + 2, 5 FROM (SELECT 1 AS id UNION SELECT 3) o ON DUPLICATE KEY UPDATE n = n + VALUES(n); SELECT n FROM words WHERE id IN (3, 5) ORDER BY id", "6; 5"},
	// Names.
	{"SELECT id + 1 AS later, (SELECT max(id) FROM words WHERE id < later) FROM words ORDER BY (1) DESC LIMIT 1", "5 4"},
	{"SELECT a.n FROM words a JOIN words b USING (id) GROUP BY n HAVING n > 1", "3"},
	{"SELECT kivi.words.id, count(*) FROM words WHERE id = 1 GROUP BY id", "1 1"},
	{"SELECT other.words.id FROM words", "error 1054"},
	{"DELETE other.words FROM words JOIN words b USING (id)", "error 1109"},
	{"SELECT count(*) FROM words ORDER BY id", "4"},
	// Comments.
	{"UPDATE words SET n = 100--5 WHERE id = 1; SELECT sum(n), 1 -- 1\n, 3---2 FROM words", "109 1 1"},
	{`SELECT 2 /*!99999 + 1 */ /*!50000 --1 */, /*! 'a\_' */`, `3 a\_`},
	{`PREPARE p FROM 'UPDATE words SET n = 100--5 WHERE id = 1'; EXECUTE p; SELECT sum(n) FROM words`, "109"},
	{`SET @p = 'DELETE FROM words WHERE id > 1--1'; PREPARE p FROM @p; EXECUTE p; SELECT count(*) FROM words`, "2"},
	// Numbers.
	{"ALTER TABLE words ADD d DECIMAL(4, 2) DEFAULT 1.25; UPDATE words SET n = floor(d) + ceil(d) + oct(0); SELECT n, d FROM words LIMIT 1", "3 1.25"},
	{"ALTER TABLE words MODIFY id INT AUTO_INCREMENT; UPDATE words SET id = 50 WHERE id = 1; INSERT INTO words (n) VALUES (0); SELECT last_insert_id()", "51"},
	{"SELECT 1 AS x UNION ALL SELECT 2.5 UNION SELECT '1' ORDER BY x", "1; 2.5"},
	{"SELECT b'1000001', b'11' + 1, rand() < 1, count(DISTINCT word, n) FROM words", "A 4 1 3"},
	{"ALTER TABLE words ADD y YEAR; UPDATE words SET y = 1969 + id * 25; SELECT id FROM words WHERE y > 20 AND y <> 69 OR y = 94 ORDER BY id", "1; 3"},
	{"ALTER TABLE words ADD m INT DEFAULT (n + 1); INSERT INTO words (id, n, m) VALUES (5, 7, DEFAULT); SELECT m FROM words WHERE id = 5", "8"},
	{"SELECT least(2.5, 2), greatest(9007199254740995, 0), avg(n), 7 / 2, round(1.5, 3) FROM words", "2.0 9007199254740995 1.6667 3.5000 1.5"},
	{"SELECT 9223372036854775807 + id FROM words", "error 1690"},
	// What a write stores.
	{"UPDATE words SET word = size, n = size WHERE id = 1; SELECT word, n, upper(size), json_object('s', size) FROM words WHERE id = 1", `long 2 LONG {"s": "long"}`},
	{"UPDATE words SET n = n + 1, word = n WHERE id = 2; SELECT n, word FROM words WHERE id = 2", "4 4"},
	{"UPDATE words w JOIN (SELECT 1 AS id) o USING (id) SET w.n = 1; SELECT count(*) FROM words WHERE at > '2001-01-02'", "0"},
	{"UPDATE words SET n = 5 WHERE id < 3; SELECT count(*) FROM words WHERE at > '2001-01-02'", "2"},
	{"INSERT INTO words (id, n) VALUES (2, 10) AS new ON DUPLICATE KEY UPDATE n = words.n + new.n; SELECT n, row_count() FROM words WHERE id = 2", "13 2"},
	{"INSERT IGNORE INTO words (id) VALUES (4), (5); SELECT row_count()", "1"},
	{"INSERT INTO words (id) VALUES (5), (1)", "error 1062"},
	// A strict mode.
	{"DELETE FROM words WHERE word = 0", "error 1292"},
	{"UPDATE words SET n = 1 / (id - 3)", "error 1365"},
	{"UPDATE words SET word = repeat('é', 11)", "error 1406"},
	{"UPDATE words SET at = '2001-02-30'", "error 1292"},
	{"UPDATE words SET word = x'A9C3'", "error 1366"},
	{"UPDATE words SET at = 0", "error 1292"},
	{"UPDATE words SET n = CAST(id * 1000 AS DECIMAL(3, 1))", "error 1264"},
	{"SET sql_mode = ''; DELETE FROM words WHERE word = 0; SELECT id FROM words", "4"},
	// JSON.
	{`UPDATE words SET doc = '{"bb":[1.0,9007199254740993,"a\\n"],"c":{},"bb2":null}'; SELECT doc, doc->'$.bb[1]', doc->>'$.c', doc->'$.bb2', doc->'$.d' FROM words LIMIT 1`,
		`{"c": {}, "bb": [1.0, 9007199254740993, "a\n"], "bb2": null} 9007199254740993 {} null NULL`},
	{`SELECT json_array(1.50, 2e0, id = 1, NULL, word, json_object('b', 1, 'a', 2, 'b', 3)), json_length('{"a": 1}'), json_extract('7', '$[0]') FROM words WHERE id = 1`,
		`[1.50, 2.0, true, null, "Elm", {"a": 2, "b": 3}] 1 7`},
}

func checkAnswers(c *conn) {
	for _, a := range answers {
		c.do("SET NAMES utf8mb4", "SET sql_mode = 'ONLY_FULL_GROUP_BY,"+sharedMode+"', sql_select_limit = 1000", "DROP TABLE IF EXISTS words",
			`CREATE TABLE words (id INT PRIMARY KEY, word VARCHAR(10), n INT, size ENUM('short', 'long'), doc JSON,
				at DATETIME DEFAULT '2001-01-01' ON UPDATE CURRENT_TIMESTAMP) COLLATE utf8mb4_0900_ai_ci`,
			"INSERT INTO words (id, word, n, size) VALUES (1, 'Elm', 1, 'long'), (2, 'elm', 3, NULL), (3, 'Yew', 1, NULL), (4, NULL, NULL, NULL)")
		statements := strings.Split(a.script, "; ")
		c.do(statements[:len(statements)-1]...)
		rows, err := c.read(statements[len(statements)-1])
		got := strings.Join(rows, "; ")
		if err != nil {
			got = fmt.Sprint("error ", codeOf(err))
		}
		if got != a.want {
			c.t.Errorf("%s:\n got %s (%v)\nwant %s", a.script, got, err, a.want)
		}
	}
}

func TestStatementsGiveMySQLsAnswers(t *testing.T) {
	everywhere(t, func(s *testServer) { checkAnswers(s.conn) })
	if *mysqld != "" {
		t.Run("MySQL", func(t *testing.T) { checkAnswers(startReference(t)) })
	}
}

func TestAPreparedStatementFollowsItsArgumentsAndItsTable(t *testing.T) {
	everywhere(t, func(s *testServer) {
		s.do("CREATE TABLE t (id INT PRIMARY KEY, name VARCHAR(9), KEY (name)) COLLATE utf8mb4_general_ci", "INSERT INTO t VALUES (1, 'a'), (2, 'B'), (3, '2')")
		prepared, err := s.own.PrepareContext(s.Context(), "SELECT coalesce(group_concat(id ORDER BY id), '') FROM t WHERE name = ? OR id > ALL (SELECT ?)")
		check.OK(s, err)
		defer func() { check.OK(s, prepared.Close()) }()
		expect := func(want string, args ...any) {
			var got string
			check.OK(s, prepared.QueryRowContext(s.Context(), args...).Scan(&got))
			check.Equal(s, got, want)
		}
		expect("1", "A", 5)
		expect("2,3", "b ", 2)
		expect("1,2", 0, nil)
		expect("3", 2.0, "2.5")
		s.do("ALTER TABLE t MODIFY name VARCHAR(9) COLLATE utf8mb4_0900_bin")
		expect("", "A", 5)
	})
}

func TestAJoinOfManyTablesIsPlannedAndCanBeKilled(t *testing.T) {
	s := embedded(t)
	s.do("CREATE TABLE t (id INT PRIMARY KEY)", "INSERT INTO t VALUES "+list(100, "(%[1]d)", ","))
	s.expect("SELECT count(*) FROM t t0 "+list(40, "JOIN t t%[2]d ON t%[2]d.id = t%[1]d.id", " "), "100")
	endless, done := s.connect(), make(chan error)
	id := endless.text("SELECT connection_id()")
	go func() {
		done <- endless.try("SELECT max(" + list(8, "t%[1]d.id", " * ") + ") FROM " + list(8, "t t%[1]d", ","))
	}()
	for !strings.Contains(s.text("SHOW PROCESSLIST"), "max(") {
		time.Sleep(time.Millisecond)
	}
	s.do("KILL QUERY " + id)
	check.Equal(t, codeOf(<-done), mysql.ERQueryInterrupted)
}
