//go:build gms_pure_go

package sqlserve

import (
	"testing"

	"github.com/dolthub/vitess/go/mysql"
)

func TestAStatementThatNamesAPartitionIsRefused(t *testing.T) {
	s := embedded(t)
	s.do("CREATE TABLE t (id INT PRIMARY KEY) PARTITION BY RANGE (id) (PARTITION p VALUES LESS THAN (10), PARTITION q VALUES LESS THAN (99))",
		"INSERT INTO t VALUES (1), (20)", "CREATE TABLE u (id INT PRIMARY KEY)")
	for _, statement := range []string{
		"DELETE FROM t PARTITION (p)", "UPDATE t PARTITION (p) SET id = id + 1", "INSERT INTO t PARTITION (p) VALUES (30)", "SELECT * FROM t PARTITION (p)",
		"WITH w AS (SELECT * FROM t PARTITION (p)) DELETE FROM t WHERE id IN (SELECT id FROM w)", "INSERT INTO u VALUES ((SELECT max(id) FROM t PARTITION (p)))",
		"SET @n = (SELECT count(*) FROM t PARTITION (p))", "CREATE TABLE c AS SELECT * FROM t PARTITION (p)", "CREATE VIEW v AS SELECT * FROM t PARTITION (p)",
		"SELECT 1 UNION SELECT t.id FROM u JOIN t PARTITION (p)", "PREPARE d FROM 'DELETE FROM t PARTITION (p)'; EXECUTE d",
		"ALTER TABLE t DROP PARTITION p", "ALTER TABLE t EXCHANGE PARTITION p WITH TABLE u", "ALTER TABLE t TRUNCATE PARTITION ALL TABLESPACE",
		"LOAD DATA LOCAL INFILE 'Reader::none' INTO TABLE t PARTITION (p)",
	} {
		t.Run(statement, func(t *testing.T) { (&conn{t, s.own}).fails(statement, mysql.ERNotSupportedYet, "partitions") })
	}
	s.expect("SELECT * FROM t", "1; 20")
}

func TestAClauseThatIsDroppedGivesAWarning(t *testing.T) {
	s := embedded(t)
	s.do("CREATE TABLE t (id INT PRIMARY KEY, n INT, INDEX i (n))")
	for _, c := range []struct{ statement, warning string }{
		{"CREATE TABLE a (z INT(5) ZEROFILL)", `column "z": ZEROFILL`},
		{"CREATE TABLE b (f FLOAT(5,2))", `column "f": the digits of FLOAT(5,2)`},
		{"ALTER TABLE t ADD d DOUBLE(5,2)", `column "d": the digits of DOUBLE(5,2)`},
		{"ALTER TABLE t ADD span TIME", `column "span": TIME is TIME(6)`},
		{"CREATE TABLE c (id INT) /*!50100 PARTITION BY HASH (id) PARTITIONS 4 */", "PARTITION BY"},
		{"ALTER TABLE t PARTITION BY HASH (id) PARTITIONS 4", "PARTITION BY"},
		{"ALTER TABLE t ADD PARTITION (PARTITION p VALUES LESS THAN (10))", "PARTITION BY"},
		{"CREATE TABLE d (id INT, PRIMARY KEY (id DESC))", "DESC"},
		{"CREATE INDEX j ON t (id, n DESC)", "DESC"},
		{"CREATE TABLE e (id INT, hidden INT /*!80023 INVISIBLE */)", "INVISIBLE"},
		{"ALTER TABLE t ALTER INDEX i INVISIBLE", "INVISIBLE"},
	} {
		t.Run(c.statement, func(t *testing.T) {
			own := &conn{t, s.own}
			own.do(c.statement)
			own.expectPart("SHOW WARNINGS", "Warning 1235 "+c.warning)
		})
	}
	s.do("INSERT INTO a VALUES (3000000000)")
	s.fails("INSERT INTO a VALUES (-1)", 0, "")
	s.do("CREATE TABLE plain (`invisible` FLOAT(30), b TIME(6), c DECIMAL(5,2) COMMENT 'INVISIBLE', INDEX (b ASC))")
	s.expect("SHOW WARNINGS", "")
}
