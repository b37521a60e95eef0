//go:build gms_pure_go

package sqlserve

import (
	"slices"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestEachDatabaseHasItsTablesAndItsCollation(t *testing.T) {
	everywhere(t, func(s *testServer) {
		s.do("CREATE DATABASE shop", "CREATE SCHEMA `a/b` COLLATE utf8mb4_bin", "CREATE TABLE t (s VARCHAR(5))", "CREATE TABLE shop.t (s VARCHAR(5) PRIMARY KEY)",
			"INSERT INTO t VALUES ('a')", "INSERT INTO shop.t VALUES ('a'), ('b')")
		s.expect("SHOW DATABASES", "a/b; information_schema; kivi; shop")
		s.expect("SHOW TABLES", "t")
		s.expect("SELECT (SELECT count(*) FROM t WHERE s = 'A'), (SELECT count(*) FROM shop.t WHERE s = 'A')", "0 1")
		s.fails("INSERT INTO shop.t VALUES ('A')", 1062, "Duplicate entry 'A' for key 't.PRIMARY'")
		s.do("USE shop", "CREATE VIEW v AS SELECT count(*) FROM t", "CREATE VIEW kivi.w AS SELECT * FROM shop.v")
		s.expect("SELECT database(), @@collation_database, 'a' = 'A'", "shop utf8mb4_0900_ai_ci 1")
		s.do("CREATE TABLE b (x CHAR(1) BINARY, y CHAR(1))", "ALTER TABLE b ADD z TEXT BINARY, MODIFY y CHAR(1) BINARY", "INSERT INTO b VALUES ('a', 'a', 'a')")
		s.expect("SELECT x = 'A', y = 'A', z = 'A' FROM b", "0 0 0")
		s.do("DROP TABLE b")
		s.fails("CREATE OR REPLACE VIEW v AS SELECT * FROM kivi.w", 1462, "contains itself")
		s.fails("CREATE VIEW kivi.x AS SELECT * FROM t", 1235, "another database")
		s.do("USE kivi")
		s.expect("SELECT *, 'a' = 'A' FROM w", "2 0")

		s.do("RENAME TABLE shop.t TO `a/b`.u", "ALTER TABLE `a/b`.u ADD n INT NOT NULL", "ALTER TABLE `a/b`.u RENAME TO shop.moved")
		s.expect("SHOW TABLES FROM shop", "moved; v")
		s.expect("SELECT count(*) FROM t", "1")
		s.do("CREATE TABLE shop.p (a INT PRIMARY KEY)", "CREATE TABLE shop.q (a INT, FOREIGN KEY (a) REFERENCES shop.p (a))")
		s.fails("INSERT INTO shop.q VALUES (1)", 1452, "`shop`.`q`")
		s.fails("RENAME TABLE shop.p TO p", 1235, "foreign keys")
		s.do("DROP DATABASE shop", "CREATE DATABASE shop", "ALTER DATABASE kivi COLLATE utf8mb4_general_ci", "CREATE TABLE later (s TEXT)")
		s.expect("SHOW TABLES FROM shop", "")
		s.expectPart("SHOW CREATE TABLE later", "utf8mb4_general_ci")
		s.fails("DROP DATABASE kivi", 1235, "dropping")
	})
}

func TestFrontsAgreeOnDatabases(t *testing.T) {
	clients := cluster(t)
	one, other := serve(t, clients[0]), serve(t, clients[1])
	one.do("CREATE DATABASE shop")
	other.fails("CREATE DATABASE SHOP", 1007, "database exists")
	other.do("USE shop", "ALTER DATABASE CHARSET latin1")
	one.expectPart("SHOW CREATE DATABASE shop", "latin1_swedish_ci")
	one.do("DROP DATABASE shop")
	other.fails("CREATE TABLE t (a INT)", 1049, "Unknown database 'shop'")
}

func TestErrorsOfSchemasHaveMySQLsWords(t *testing.T) {
	s := embedded(t)
	s.do("CREATE TABLE t (a INT, s VARCHAR(5), n DECIMAL(2,1), KEY k (a), CONSTRAINT small CHECK (n < 2))", "INSERT INTO t VALUES (7, 'x', 1.9), (7, 'x', 1.9)")
	for _, c := range []struct {
		statement string
		code      int
		words     string
	}{
		{"USE nope", 1049, "Unknown database 'nope'"},
		{"DROP DATABASE nope", 1008, "Can't drop database 'nope'; database doesn't exist"},
		{"SELECT * FROM nope", 1146, "Table 'kivi.nope' doesn't exist"},
		{"ALTER TABLE nope ADD a INT", 1146, "Table 'kivi.nope' doesn't exist"},
		{"DROP TABLE nope", 1051, "Unknown table 'kivi.nope'"},
		{"CREATE TABLE t (a INT)", 1050, "Table 't' already exists"},
		{"CREATE TABLE u (a INT, a INT)", 1060, "Duplicate column name 'a'"},
		{"CREATE TABLE u (a INT PRIMARY KEY, b INT PRIMARY KEY)", 1068, "Multiple primary key defined"},
		{"CREATE TABLE u (a INT DEFAULT 'x')", 1067, "Invalid default value"},
		{"CREATE TABLE u (a INT AUTO_INCREMENT)", 1075, "there can be only one auto column"},
		{"ALTER TABLE t ADD UNIQUE u (a, s)", 1062, "Duplicate entry '7-x' for key 't.u'"},
		{"ALTER TABLE t ADD PRIMARY KEY (s)", 1062, "Duplicate entry 'x' for key 't.PRIMARY'"},
		{"ALTER TABLE t MODIFY n INT", 3819, "Check constraint 'small' is violated."},
		{"ALTER TABLE t DROP b", 1091, "Can't DROP 'b'; check that column/key exists"},
		{"ALTER TABLE t CHANGE b c INT", 1054, "Unknown column 'b' in 't'"},
		{"ALTER TABLE t ADD KEY (b)", 1072, "Key column 'b' doesn't exist in table"},
		{"ALTER TABLE t ADD KEY k (a)", 1061, "Duplicate key name 'k'"},
	} {
		s.fails(c.statement, c.code, c.words)
	}
}

func (s *testServer) storedTemporaries() int {
	tables, err := s.db.Tables(s.Context())
	check.OK(s, err)
	return len(slices.DeleteFunc(tables, func(t kivi.Schema) bool { return !strings.Contains(t.Name, "/#") }))
}

func TestTemporaryTablesBelongToTheirSession(t *testing.T) {
	everywhere(t, func(s *testServer) {
		other := s.connect()
		s.do("CREATE TABLE t (a INT)", "INSERT INTO t VALUES (1)", "CREATE TEMPORARY TABLE t (b INT)", "INSERT INTO t VALUES (2)", "ALTER TABLE t MODIFY b TEXT")
		s.expect("SELECT b FROM t", "2")
		other.expect("SELECT a FROM t", "1")
		s.fails("CREATE VIEW v AS SELECT * FROM t", 1352, "temporary table 't'")
		s.do("DROP TEMPORARY TABLE t", "DROP TEMPORARY TABLE IF EXISTS t")
		s.fails("DROP TEMPORARY TABLE t", 1051, "Unknown table 'kivi.t'")

		for end, want := range map[string]string{"ROLLBACK": "0", "COMMIT": "1"} {
			s.do("DELETE FROM t", "BEGIN", "INSERT INTO t VALUES (3)", "CREATE TEMPORARY TABLE u (a INT PRIMARY KEY, b INT, KEY (b))", "INSERT INTO u VALUES (1, 1)",
				"DROP TEMPORARY TABLE u", "CREATE TEMPORARY TABLE u AS SELECT a FROM t")
			s.expect("SELECT * FROM u", "3")
			other.fails("SELECT * FROM u", 1146, "doesn't exist")
			s.do(end, "DROP TABLE u")
			other.expect("SELECT count(*) FROM t", want)
		}
		s.do("CREATE TEMPORARY TABLE u (a INT)")
		s.expect("SHOW TABLES", "t")
		if n := s.storedTemporaries(); n != 1 {
			s.Fatalf("%d temporary tables are stored, want 1", n)
		}
		s.stop()
		if n := s.storedTemporaries(); n != 0 {
			s.Fatalf("%d temporary tables have outlived their session", n)
		}
	})
}

func TestAbandonedTemporaryTablesAreDropped(t *testing.T) {
	s := embedded(t)
	s.do("CREATE DATABASE shop")
	check.OK(t, s.db.CreateTable(t.Context(), kivi.Schema{Name: "_kivi_sql/#gone/1/t", Columns: []kivi.Column{{Name: "a", Type: kivi.Int64}}}))
	check.OK(t, s.db.Update(t.Context(), func(tx *kivi.Txn) error {
		return tx.Put("_kivi_sql", "lease", "gone", "1")
	}))
	s.do("CREATE TEMPORARY TABLE t (a INT)")
	s.connect().do("CREATE TEMPORARY TABLE t (a INT)")
	if n := s.storedTemporaries(); n != 2 {
		t.Fatalf("%d temporary tables are stored, want 2", n)
	}
}
