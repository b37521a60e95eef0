//go:build gms_pure_go

package sqlserve

import (
	"io"
	"sync"
	"testing"

	"github.com/dolthub/vitess/go/mysql"

	"github.com/kivi-engine/kivi/internal/test/check"
)

func accounts(s *testServer) (other *conn) {
	s.do("CREATE TABLE t (id INT PRIMARY KEY, n INT, UNIQUE (n))", "INSERT INTO t VALUES (1, 10), (2, 20), (3, 31)")
	return s.connect()
}

func TestAFailedStatementUndoesOnlyItself(t *testing.T) {
	everywhere(t, func(s *testServer) {
		other := accounts(s)
		for _, begin := range []string{"SELECT 1", "BEGIN", "SET autocommit = 0"} {
			s.do(begin, "INSERT INTO t VALUES (4, 40)")
			s.fails("INSERT INTO t VALUES (5, 50), (6, 10)", mysql.ERDupEntry, "")
			s.fails("UPDATE t SET n = n + 11, id = id + 10", mysql.ERDupEntry, "")
			s.fails("REPLACE INTO t VALUES (1, 20), (2, 'many')", 0, "many")
			s.fails("INSERT IGNORE INTO t VALUES (7, 70), (8, json_extract('{', '$'))", 0, "JSON")
			s.do("COMMIT")
			other.expect("SELECT * FROM t", "1 10; 2 20; 3 31; 4 40")
			other.expect("SELECT id FROM t WHERE n IN (10, 20, 21, 50)", "1; 2")
			other.do("DELETE FROM t WHERE id = 4")
		}
		s.do("INSERT INTO t VALUES (5, 50)", "SAVEPOINT a", "DELETE FROM t", "INSERT INTO t VALUES (9, 10)", "ROLLBACK TO a", "SET autocommit = 1")
		other.expect("SELECT sum(n) FROM t", "111")
		s.do("BEGIN", "DELETE FROM t", "ROLLBACK", "BEGIN", "DELETE FROM t WHERE id = 5", "CREATE TABLE u (a INT)", "INSERT INTO u VALUES (1)")
		other.expect("SELECT sum(n), count(a) FROM t, u", "61 3")
	})
}

func TestIsolationLevels(t *testing.T) {
	s := embedded(t)
	other := accounts(s)
	for setting, skews := range map[string]bool{"SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ": true, "SESSION TRANSACTION ISOLATION LEVEL SERIALIZABLE": false} {
		for _, c := range []*conn{s.conn, other} {
			c.do("SET "+setting, "BEGIN", "SELECT sum(n) FROM t")
		}
		s.do("UPDATE t SET n = n + 1 WHERE id = 1")
		other.do("UPDATE t SET n = n + 1 WHERE id = 2", "COMMIT")
		if skews {
			s.do("COMMIT")
		} else {
			s.fails("COMMIT", mysql.ERLockDeadlock, "")
		}
	}
	s.do("SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED", "BEGIN", "SELECT * FROM t")
	other.do("DELETE FROM t WHERE id < 3")
	s.expect("SELECT count(*) FROM t", "1")
	s.do("COMMIT", "SET kivi_locking = ON", "BEGIN", "SELECT * FROM t WHERE id = 3")
	other.do("SET innodb_lock_wait_timeout = 0", "BEGIN")
	other.fails("DELETE FROM t WHERE id = 3", mysql.ERLockWaitTimeout, "timeout")
	s.do("COMMIT", "START TRANSACTION READ ONLY")
	s.fails("DELETE FROM t", 1792, "READ ONLY")
}

func TestSingleStatementsAreRepeatedAfterAConflict(t *testing.T) {
	s := embedded(t)
	s.do("CREATE TABLE t (id INT PRIMARY KEY, n INT)")
	var all sync.WaitGroup
	for range 4 {
		c := s.connect()
		all.Go(func() {
			for range 25 {
				if err := c.try("INSERT INTO t VALUES (1, 1) ON DUPLICATE KEY UPDATE n = n + 1"); err != nil {
					t.Error(err)
				}
			}
		})
	}
	all.Wait()
	s.expect("SELECT n FROM t", "100")
}

func TestADroppedConnectionRollsBack(t *testing.T) {
	everywhere(t, func(s *testServer) {
		other := accounts(s)
		other.do("BEGIN", "UPDATE t SET n = 0 WHERE id = 1")
		check.OK(s, other.own.Raw(func(inner any) error { return inner.(io.Closer).Close() }))
		s.do("UPDATE t SET n = n + 1 WHERE id = 1")
		s.expect("SELECT n FROM t WHERE id = 1", "11")
	})
}
