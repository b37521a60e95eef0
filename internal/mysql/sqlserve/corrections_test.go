//go:build gms_pure_go

package sqlserve

import (
	"fmt"
	"testing"

	"github.com/dolthub/vitess/go/mysql"

	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestWrongAnswersOfTheEngineAreMended(t *testing.T) {
	s := embedded(t)
	s.do("CREATE TABLE t (id INT PRIMARY KEY, u INT UNSIGNED, b BIGINT, d DECIMAL(6,2), f DOUBLE, INDEX (u), INDEX (d))",
		"INSERT INTO t VALUES (1, 0, 9223372036854775807, 1.25, 1.5), (2, NULL, NULL, -1.25, 2)")
	for assignment, code := range map[string]int{"u = u - 1": 1690, "u = -5": 1264, "id = 99999999999": 1264, "b = b + 1": 1690, "f = b * 2": 1690} {
		s.fails("UPDATE t SET "+assignment, code, "ut of range")
		s.fails("INSERT INTO t (id) VALUES (1) ON DUPLICATE KEY UPDATE "+assignment, code, "ut of range")
	}
	s.do("DELETE FROM t WHERE d = 1.254 OR -1.254 = d OR d IN (1.254, 3.1) OR d BETWEEN 1.251 AND 2", "UPDATE t SET b = b - 1, u = u + 1 * 2")
	for query, want := range map[string]string{
		"SELECT id, u, b FROM t WHERE d > 1.246":                                                                                             "1 2 9223372036854775806",
		"SELECT /*+ LOOKUP_JOIN(a, b) JOIN_ORDER(a, b) */ a.f, b.id FROM t a JOIN t b ON a.f = b.id":                                         "2 2",
		"SELECT /*+ LOOKUP_JOIN(a, b) */ a.id, b.id FROM t a JOIN t b ON a.u <=> b.u ORDER BY 1":                                             "1 1; 2 2",
		"SELECT id FROM t UNION SELECT 3 UNION SELECT 0 ORDER BY 1 LIMIT 2 OFFSET 1":                                                         "1; 2",
		"SELECT sum(b) OVER w, avg(u) OVER w, sum(f + u) OVER w, sum(d) OVER (ORDER BY id) FROM t WINDOW w AS (PARTITION BY id) ORDER BY id": "9223372036854775806 2.0000 3.5 1.25; NULL NULL NULL 0.00",
		"SELECT sum(b), sum(d), sum(x.b + 0) FROM t x, (SELECT 1 UNION SELECT 2) y":                                                          "18446744073709551612 0.00 18446744073709551612",
	} {
		s.expect(query, want)
	}
}

func TestSchemaChangesKeepValuesAndLeaveATableUsable(t *testing.T) {
	s := embedded(t)
	s.do(`CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, s SET('x','y') DEFAULT 'x,y', e ENUM('2','1','a\\b') DEFAULT '1', b INT, c INT, g INT AS (b * 2) STORED, CHECK (c > 0))`,
		`INSERT INTO t (e) VALUES ('a\\b')`, "UPDATE t SET id = 0")
	s.expectPart("SHOW CREATE TABLE t", "DEFAULT 'x,y'", "DEFAULT '1'")
	s.fails("ALTER TABLE t MODIFY s SET('w','x','y')", mysql.ERNotSupportedYet, "SET")
	s.fails("ALTER TABLE t DROP b", 0, "b")
	s.fails("ALTER TABLE t CHANGE c cc INT", 0, "c")
	s.do("ALTER TABLE t MODIFY s SET('x','y','z')", "ALTER TABLE t ADD n ENUM('p','q') NOT NULL", "INSERT INTO t (b, n) VALUES (2, 'q')")
	s.expect("SELECT id, s, e, g, n FROM t", `0 x,y a\b NULL p; 2 NULL 1 4 q`)
	s.fails("CREATE TABLE u (id INT PRIMARY KEY) AS SELECT 1 AS id FROM t", mysql.ERDupEntry, "")
	s.do("CREATE VIEW v AS SELECT 1 a", "CREATE VIEW w AS SELECT * FROM v")
	s.fails("CREATE OR REPLACE VIEW v AS SELECT (SELECT a FROM w) a", 1462, "itself")
	s.expect("SHOW TABLES", "t; v; w")
	s.expect("SELECT * FROM w", "1")
	for statement, code := range map[string]int{
		"CREATE TABLE t (a INT)": 1050, "SELECT nope FROM t": 1054, "SELEC": 1064, "INSERT INTO t (c, n) VALUES (0, 'p')": 3819,
	} {
		s.fails(statement, code, "")
	}
}

func TestAnUpsertReportsItsOwnID(t *testing.T) {
	s := embedded(t)
	s.do("CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, u INT UNIQUE, n INT)", "INSERT INTO t (u) VALUES (1), (2)")
	for i, statement := range []string{"INSERT INTO t (u) VALUES (2) ON DUPLICATE KEY UPDATE n = 1", "REPLACE INTO t (u) VALUES (1)"} {
		result, err := s.own.ExecContext(t.Context(), statement)
		check.OK(t, err)
		id, err := result.LastInsertId()
		check.OK(t, err)
		s.expect(fmt.Sprint("SELECT id FROM t WHERE u = ", 2-i), fmt.Sprint(id))
	}
	s.expect("SELECT u FROM t WHERE id = last_insert_id()", "1")
}

func TestTheClausesOfTransactionsAreKeptOrRefused(t *testing.T) {
	s := embedded(t)
	other := accounts(s)
	s.fails("BEGIN; INSERT INTO t VALUES (4, 40); INSERT INTO t VALUES (4, 41); COMMIT", mysql.ERDupEntry, "")
	s.fails("COMMIT AND CHAIN", mysql.ERNotSupportedYet, "CHAIN")
	other.expect("SELECT count(*) FROM t", "3")
	s.do("ROLLBACK AND NO CHAIN", "START TRANSACTION WITH CONSISTENT SNAPSHOT")
	other.do("DELETE FROM t WHERE id = 1")
	s.expect("SELECT count(*) FROM t", "3")
	s.do("COMMIT", "SET TRANSACTION ISOLATION LEVEL READ COMMITTED", "BEGIN", "SELECT * FROM t")
	other.do("DELETE FROM t WHERE id = 2")
	s.expect("SELECT count(*) FROM t", "1")
	s.do("COMMIT")
	s.expect("SELECT @@transaction_isolation", "REPEATABLE-READ")
}
