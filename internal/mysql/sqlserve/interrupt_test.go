//go:build gms_pure_go

package sqlserve

import (
	"fmt"
	"testing"

	"github.com/dolthub/vitess/go/mysql"

	"github.com/kivi-engine/kivi/internal/test/check"
)

// endless spends nearly all its time in calls of its transaction.
const endless = "SELECT count(*) FROM many a, many b, LATERAL (SELECT count(*) AS n FROM many WHERE n > 0) c WHERE a.id + b.id + c.n > 0"

func manyRows(s *testServer) {
	s.do("CREATE TABLE many (id INT PRIMARY KEY, n INT)",
		"INSERT INTO many WITH RECURSIVE c (i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM c WHERE i < 99) SELECT a.i * 100 + b.i, 1 FROM c a, c b")
}

// killed has another connection interrupt a statement, and returns its error.
func (s *testServer) killed(statement string) error {
	id, killer, result := s.text("SELECT connection_id()"), s.connect(), make(chan error, 1)
	go func() {
		_, err := s.read(statement)
		result <- err
	}()
	for running := false; !running && len(result) == 0; {
		running = killer.text("SELECT count(*) FROM information_schema.processlist WHERE command = 'Query' AND id = "+id) == "1"
	}
	killer.do("SELECT count(*) FROM many a JOIN many b USING (id) WHERE a.id < 1000", "KILL QUERY "+id)
	return <-result
}

func TestKillQueryLeavesTheTransaction(t *testing.T) {
	everywhere(t, func(s *testServer) {
		other := accounts(s)
		manyRows(s)
		check.Equal(s, codeOf(s.killed(endless)), mysql.ERQueryInterrupted)
		s.do("BEGIN")
		for id := 4; id < 8; id++ {
			s.do(fmt.Sprintf("INSERT INTO t VALUES (%d, %[1]d)", id))
			check.Equal(s, codeOf(s.killed(endless)), mysql.ERQueryInterrupted)
			check.Equal(s, codeOf(s.killed("UPDATE t SET n = IF(id = 1, 0, ("+endless+"))")), mysql.ERQueryInterrupted)
		}
		other.expect("SELECT count(*) FROM t", "3")
		s.do("COMMIT")
		other.expect("SELECT count(*), sum(n) FROM t", "7 83")
	})
}

// The engine cancels the goroutine that reads when the one that computes the results fails.
func TestAnErrorInAResultLeavesTheTransaction(t *testing.T) {
	everywhere(t, func(s *testServer) {
		other := accounts(s)
		manyRows(s)
		s.do("BEGIN", "INSERT INTO t VALUES (4, 40)")
		for range 20 {
			s.fails("SELECT json_extract('{', concat('$', a.id)) FROM t a, LATERAL (SELECT count(*) FROM many WHERE n > 0) b, t c, t d", 0, "JSON")
		}
		s.do("COMMIT")
		other.expect("SELECT count(*) FROM t", "4")
	})
}

func TestAKilledWaitForALockSaysThatTheTransactionIsLost(t *testing.T) {
	s := embedded(t)
	other := accounts(s)
	manyRows(s)
	s.do("SET kivi_locking = ON", "BEGIN", "DELETE FROM t WHERE id = 1")
	other.do("SET kivi_locking = ON", "BEGIN", "DELETE FROM t WHERE id = 2")
	// One that is killed before it waits leaves the transaction as it was.
	code := mysql.ERQueryInterrupted
	for ; code == mysql.ERQueryInterrupted; code = codeOf(s.killed("DELETE FROM t WHERE id = 2")) {
		s.expect("SELECT id FROM t WHERE id = 1", "")
	}
	check.Equal(t, code, mysql.ERLockDeadlock)
	other.do("COMMIT")
	s.expect("SELECT id FROM t", "1; 3")
}
