//go:build gms_pure_go

package sqlserve

import (
	gosql "database/sql"
	"testing"
	"time"

	"github.com/kivi-engine/kivi/internal/test/check"
)

// eitherWay runs a test with KiVi's own plans and with go-mysql-server's.
func eitherWay(t *testing.T, test func(*testServer)) {
	for _, setting := range []string{"ON", "OFF"} {
		t.Run("pushdown "+setting, func(t *testing.T) {
			s := embedded(t)
			s.do("SET kivi_pushdown = " + setting)
			test(s)
		})
	}
}

func TestSafeUpdatesNeedAKeyOrALimit(t *testing.T) {
	eitherWay(t, func(s *testServer) {
		s.do("CREATE TABLE t (id INT PRIMARY KEY, a INT, s VARCHAR(5), KEY (s))", "INSERT INTO t VALUES (1, 1, 'a'), (2, 2, 'b'), (3, 3, 'c')", "SET sql_safe_updates = 1")
		for _, where := range []string{"", "WHERE a = 1", "WHERE id = 1 OR a = 1", "WHERE id = a", "WHERE s LIKE '%a'", "WHERE s = 0", "WHERE 1"} {
			s.fails("DELETE FROM t "+where, 1175, "safe update mode")
			s.fails("UPDATE t SET a = 0 "+where, 1175, "safe update mode")
		}
		s.do("DELETE FROM t WHERE id = 1 AND a = 1", "UPDATE t SET a = 7 WHERE s IN ('b')", "UPDATE t SET a = 8 WHERE a = 3 LIMIT 1")
		s.expect("SELECT a FROM t ORDER BY id", "7; 8")
		s.do("TRUNCATE t")
	})
}

func TestAutoIncrementFollowsItsStepAndOffset(t *testing.T) {
	eitherWay(t, func(s *testServer) {
		s.do("CREATE TABLE t (id INT PRIMARY KEY AUTO_INCREMENT)", "SET auto_increment_increment = 10, auto_increment_offset = 3", "INSERT INTO t VALUES (NULL), (NULL)")
		s.expect("SELECT last_insert_id()", "3")
		s.do("INSERT INTO t VALUES (NULL), (45), (NULL)", "SET auto_increment_increment = 1, auto_increment_offset = 1", "INSERT INTO t VALUES (NULL)")
		s.expect("SELECT id FROM t ORDER BY id", "3; 13; 23; 45; 53; 54")
	})
}

func TestQueriesEndAtTheirTimeLimit(t *testing.T) {
	eitherWay(t, func(s *testServer) {
		s.do("CREATE TABLE t (a INT)", "INSERT INTO t VALUES (1), (2), (3), (4), (5), (6), (7), (8), (9), (10)")
		s.fails("SELECT /*+ MAX_EXECUTION_TIME(20) */ sleep(60)", 3024, "maximum statement execution time exceeded")
		s.do("SET max_execution_time = 20", "INSERT INTO t VALUES (sleep(0.1))")
		s.fails("SELECT sum(a.a * b.a % (c.a + 1) + d.a * e.a + f.a * g.a + h.a * i.a + j.a) FROM t a, t b, t c, t d, t e, t f, t g, t h, t i, t j", 3024, "exceeded")
	})
}

func TestIdleConnectionsAreClosed(t *testing.T) {
	s := embedded(t)
	idle := s.connect()
	id := idle.text("SELECT connection_id()")
	idle.do("SET wait_timeout = 1")
	for deadline := time.Now().Add(time.Minute); s.text("SELECT count(*) FROM information_schema.processlist WHERE id = "+id) != "0"; time.Sleep(100 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the connection is still open")
		}
	}
}

func TestIgnoredSettingsAreRefused(t *testing.T) {
	s := embedded(t)
	for _, setting := range []string{
		"sql_mode = 'ANSI_QUOTES,no_backslash_escapes'", "GLOBAL sql_mode = 'NO_UNSIGNED_SUBTRACTION'", "NAMES cp1256", "lc_time_names = 'de_DE'",
		"sql_auto_is_null = 1", "timestamp = 5", "insert_id = 5", "default_week_format = 1", "completion_type = 'CHAIN'", "GLOBAL read_only = ON",
	} {
		s.fails("SET "+setting, 1235, "does not support")
	}
	s.do("SET sql_auto_is_null = 0, lc_time_names = 'en_US', timestamp = DEFAULT, sql_mode = 'TRADITIONAL,REAL_AS_FLOAT'", "CREATE TABLE t (a REAL)")
	s.expectPart("DESCRIBE t", "a float")
}

func TestClientsMaySpeakLatin1(t *testing.T) {
	s := embedded(t)
	s.do("CREATE TABLE t (s VARCHAR(9), e ENUM('é'))", "CREATE TABLE b (x BLOB)")
	for _, option := range []string{"charset=latin1", "collation=latin1_swedish_ci"} {
		pool, err := gosql.Open("mysql", "root@tcp("+s.server.Addr()+")/kivi?"+option)
		check.OK(t, err)
		own, err := pool.Conn(t.Context())
		check.OK(t, err)
		c := &conn{t, own}
		s.do("DELETE FROM t", "DELETE FROM b", "INSERT INTO t VALUES ('x☃', NULL)")
		c.do("INSERT INTO t VALUES ('caf\xe9 \x80', '\xe9')", "INSERT INTO b VALUES (_binary'\xe9')")
		check.OK(t, c.try("INSERT INTO t VALUES (?, NULL)", "d\xe9j\xe0"))
		s.expect("SELECT * FROM t ORDER BY s", "café € é; déjà NULL; x☃ NULL")
		c.expect("SELECT * FROM t ORDER BY s", "caf\xe9 \x80 \xe9; d\xe9j\xe0 NULL; x? NULL")
		c.expect("SELECT count(*) FROM t WHERE s = 'd\xe9j\xe0'", "1")
		c.expect("SELECT x FROM b", "\xe9")
		c.fails("INSERT INTO b VALUES ('\xe9')", 1235, "binary column")
		check.OK(t, own.Close())
		check.OK(t, pool.Close())
	}
}

func TestTheZeroDateIsStoredWhereTheModeAllows(t *testing.T) {
	eitherWay(t, func(s *testServer) {
		const create = "CREATE TABLE t (id INT PRIMARY KEY, d DATE, at DATETIME NOT NULL DEFAULT '0000-00-00 00:00:00', KEY (at))"
		s.fails(create, 1067, "Invalid default value for 'at'")
		s.do("SET @mode = @@sql_mode, sql_mode = ''", create, "INSERT INTO t (id, d) VALUES (1, '0000-00-00')", "INSERT INTO t VALUES (2, '2001-02-03', '2001-02-03')")
		s.expect("SELECT d, at FROM t ORDER BY at LIMIT 1", "0000-00-00 0000-00-00 00:00:00")
		s.expect("SELECT id FROM t WHERE at = '0000-00-00 00:00:00' AND d < '1000-01-01'", "1")
		s.expect("SELECT year(d), month(at), day(d), dayofweek(d), datediff(at, '2001-01-01') FROM t WHERE id = 1", "0 0 0 NULL NULL")
		s.connect().expect("SELECT d + INTERVAL 5 YEAR, last_day(d), date_format(at, '%Y/%m'), concat(d, '') FROM t WHERE id = 1", "NULL NULL 0000/00 0000-00-00")
		s.do("SET sql_mode = @mode", "UPDATE t SET id = 3 WHERE id = 1")
		s.fails("INSERT INTO t VALUES (4, '0000-00-00', '2001-02-03')", 1292, "Incorrect date value: '0000-00-00' for column 'd'")
		s.fails("UPDATE t SET at = '0000-00-00' WHERE id = 2", 1292, "Incorrect datetime value")
		s.do("DELETE FROM t WHERE id = 3")
	})
}
