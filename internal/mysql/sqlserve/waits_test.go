//go:build gms_pure_go

package sqlserve

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/dolthub/vitess/go/mysql"

	"github.com/kivi-engine/kivi/internal/test/check"
)

// onFronts runs a test on a directory, and on a cluster with a front at each node.
func onFronts(t *testing.T, test func(one, two *testServer)) {
	t.Run("embedded", func(t *testing.T) {
		s := embedded(t)
		test(s, s)
	})
	t.Run("cluster", func(t *testing.T) {
		nodes := cluster(t)
		test(serve(t, nodes[0]), serve(t, nodes[1]))
	})
}

// start runs a statement aside, and gives its rows or the number of its error.
func (c *conn) start(statement string) chan string {
	outcome := make(chan string, 1)
	go func() {
		lines, err := c.read(statement)
		if err != nil {
			lines = []string{cmp.Or(strings.TrimPrefix(strconv.Itoa(codeOf(err)), "0"), err.Error())}
		}
		outcome <- strings.Join(lines, "; ")
	}()
	return outcome
}

// waiting is start for a statement that must not end yet.
func (c *conn) waiting(statement string) chan string {
	c.t.Helper()
	outcome := c.start(statement)
	select {
	case got := <-outcome:
		c.t.Fatalf("%s did not wait, and gave %q", statement, got)
	case <-time.After(120 * time.Millisecond):
	}
	return outcome
}

// interleave runs the cases of testdata/waits.txt.
func interleave(t *testing.T, isMariaDB bool, a, b, c *conn) {
	text, err := os.ReadFile("testdata/waits.txt")
	check.OK(t, err)
	conns := map[string]*conn{"a": a, "b": b, "c": c}
	for _, script := range strings.Split(strings.TrimSpace(string(text)), "\n\n")[1:] {
		lines := strings.Split(script, "\n")
		if isMariaDB && strings.HasPrefix(script, "MySQL only") {
			continue
		}
		for _, c := range conns {
			c.do("ROLLBACK", "UNLOCK TABLES", "SET innodb_lock_wait_timeout = 20")
		}
		a.do("DROP TABLE IF EXISTS child", "DROP TABLE IF EXISTS t", "CREATE TABLE t (id INT PRIMARY KEY, n INT, u INT, KEY (n), UNIQUE (u))",
			"CREATE TABLE child (id INT PRIMARY KEY, t INT, FOREIGN KEY (t) REFERENCES t (id))", "INSERT INTO t VALUES (1, 10, 1), (2, 20, 2), (3, 30, 3)")
		running := map[string]chan string{}
		for _, line := range lines[1:] {
			name, rest, _ := strings.Cut(line, ":")
			statement, want, _ := strings.Cut(rest, "=>")
			if statement, want = strings.TrimSpace(statement), strings.TrimSpace(want); want == "waits" {
				running[name] = conns[name].waiting(statement)
				continue
			} else if statement != "" {
				running[name] = conns[name].start(statement)
			}
			if got := <-running[name]; got != want {
				t.Errorf("%s\n%s\ngot %s", lines[0], line, got)
			}
		}
	}
}

func TestInterleavings(t *testing.T) {
	onFronts(t, func(one, two *testServer) { interleave(one.T, false, one.conn, two.connect(), one.connect()) })
	t.Run("indirect", func(t *testing.T) {
		s := embedded(t)
		other := s.connect()
		other.indirect()
		s.do("CREATE TABLE t (id INT PRIMARY KEY, n INT)", "INSERT INTO t VALUES (1, 0), (2, 0)")
		for _, begin := range []string{"COMMIT", "BEGIN"} {
			s.do("BEGIN", "UPDATE t SET n = n + 1 WHERE id = 2")
			other.do(begin)
			outcome := other.waiting("UPDATE IGNORE t SET n = n + 10")
			s.do("COMMIT")
			check.Equal(t, <-outcome, "")
		}
		other.expect("SELECT n FROM t", "20; 22")
		s.do("INSERT INTO t VALUES (3, 0)")
		other.expect("SELECT n FROM t", "20; 22")
	})
	t.Run("reference", func(t *testing.T) {
		conns := referenceConns(t, 3)
		if *mysqld == "" {
			// Newer versions refuse to write a row that has changed since the snapshot, which MySQL does not.
			_ = errors.Join(conns[0].try("SET innodb_snapshot_isolation = OFF"), conns[1].try("SET innodb_snapshot_isolation = OFF"))
		}
		interleave(t, *mysqld == "", conns[0], conns[1], conns[2])
	})
}

func TestADeadlockEndsOneTransactionOfItsCycle(t *testing.T) {
	onFronts(t, func(one, two *testServer) {
		one.do("CREATE TABLE t (id INT PRIMARY KEY, n INT)", "INSERT INTO t VALUES (0, 0), (1, 0), (2, 0), (3, 0)")
		conns := []*conn{one.conn, two.connect(), one.connect(), two.connect()}
		for i, c := range conns {
			c.do("BEGIN", fmt.Sprint("UPDATE t SET n = n + 1 WHERE id = ", i))
		}
		codes := make(chan int)
		for i, c := range conns {
			go func() { codes <- codeOf(c.try(fmt.Sprint("UPDATE t SET n = n + 1 WHERE id = ", (i+1)%4, "; COMMIT"))) }()
		}
		check.Equal(one, <-codes+<-codes+<-codes+<-codes, mysql.ERLockDeadlock)
		one.expect("SELECT sum(n) FROM t", "6")
	})
}

func TestKillAndALostConnectionEndAWait(t *testing.T) {
	onFronts(t, func(one, two *testServer) {
		accounts(one)
		holder, killer, id := two.connect(), one.connect(), one.text("SELECT connection_id()")
		holder.do("BEGIN", "UPDATE t SET n = 21 WHERE id = 2")
		one.do("BEGIN", "UPDATE t SET n = 11 WHERE id = 1")
		outcome := one.waiting("UPDATE t SET n = n + 100")
		killer.awaitQuery(id)
		killer.do("KILL QUERY " + id)
		check.Equal(one, <-outcome, "1317")
		one.expect("SELECT sum(n) FROM t", "62")

		outcome = one.waiting("DELETE FROM t WHERE id = 2")
		killer.awaitQuery(id)
		killer.do("KILL "+id, "SET innodb_lock_wait_timeout = 20", "UPDATE t SET n = n + 2 WHERE id = 1")
		<-outcome
		holder.do("COMMIT", "LOCK TABLES t WRITE")
		outcome = killer.waiting("UPDATE t SET n = n + 1 WHERE id = 1")
		check.OK(one, holder.own.Raw(func(inner any) error { return inner.(io.Closer).Close() }))
		check.Equal(one, <-outcome, "")
		killer.expect("SELECT n FROM t ORDER BY id", "13; 21; 31")
	})
}

func (c *conn) awaitQuery(id string) {
	for c.text("SELECT count(*) FROM information_schema.processlist WHERE command = 'Query' AND id = "+id) != "1" {
		time.Sleep(time.Millisecond)
	}
}
