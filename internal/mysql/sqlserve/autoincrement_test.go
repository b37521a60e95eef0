//go:build gms_pure_go

package sqlserve

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
)

// insertBatches checks that the ids which a driver would infer are those of its rows.
func insertBatches(c *conn, writer int) error {
	for batch := range 12 {
		size, rows := 1+(batch*37+writer)%90, []string{}
		for i := range size {
			rows = append(rows, fmt.Sprintf("(NULL, %d, %d)", writer*100+batch, i))
			if i%10 == 3 {
				rows = append(rows, fmt.Sprintf("(%d, NULL, NULL)", -1-i-100*batch-10000*writer))
			}
		}
		result, err := c.own.ExecContext(c.t.Context(), "INSERT INTO t VALUES "+strings.Join(rows, ","))
		if err != nil {
			return err
		}
		first, _ := result.LastInsertId()
		right, err := c.read(fmt.Sprintf("SELECT count(*) FROM t WHERE batch = %d AND id = %d + place", writer*100+batch, first))
		if err != nil {
			return err
		}
		if right[0] != fmt.Sprint(size) {
			return fmt.Errorf("only %s of %d rows have their ids in order from %d", right[0], size, first)
		}
	}
	return nil
}

func TestOneInsertGetsConsecutiveIDs(t *testing.T) {
	run := func(fronts ...*testServer) {
		fronts[0].do("CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, batch INT, place INT)")
		var writers sync.WaitGroup
		for writer := range 6 {
			c := fronts[writer%len(fronts)].connect()
			writers.Go(func() {
				if err := insertBatches(c, writer); err != nil {
					c.t.Error(err)
				}
			})
		}
		writers.Wait()
	}
	t.Run("one front", func(t *testing.T) { run(embedded(t)) })
	t.Run("two fronts", func(t *testing.T) {
		clients := cluster(t)
		run(serve(t, clients[0]), serve(t, clients[1]))
	})
}

// MySQL 9.6 and MariaDB 10.11 give these answers.
func TestIDsBesideGivenOnesAndDuplicates(t *testing.T) {
	s := embedded(t)
	for _, c := range []struct {
		insert string
		first  int64
		rows   string
	}{
		{"INSERT INTO t VALUES (5, 1), (NULL, 2), (6, 3), (0, 4)", 101, "5 1; 101 2; 6 3; 102 4"},
		{"INSERT INTO t VALUES (NULL, 1), (102, 2), (NULL, 3), (200, 4), (NULL, 5), (NULL, 6)", 101, "101 1; 102 2; 103 3; 200 4; 201 5; 202 6"},
		{"INSERT IGNORE INTO t (u) VALUES (0), (1), (1), (2)", 101, "101 1; 102 2"},
		{"INSERT INTO t (u) VALUES (0), (1), (0), (2) ON DUPLICATE KEY UPDATE u = u", 101, "101 1; 102 2"},
		{"REPLACE INTO t (u) VALUES (1), (1), (2)", 101, "102 1; 103 2"},
		{"INSERT IGNORE INTO t (u) SELECT a.u + n FROM t a, (SELECT 1 n UNION SELECT 2) b ORDER BY n", 101, "101 1; 102 2"},
	} {
		s.do("DROP TABLE IF EXISTS t", "CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, u INT UNIQUE) AUTO_INCREMENT = 101", "INSERT INTO t VALUES (1, 0)")
		result, err := s.own.ExecContext(t.Context(), c.insert)
		check.OK(t, err)
		if first, _ := result.LastInsertId(); first != c.first {
			t.Errorf("%s: the id is %d, want %d", c.insert, first, c.first)
		}
		s.expect("SELECT last_insert_id()", fmt.Sprint(c.first))
		s.expect("SELECT * FROM t WHERE u > 0 ORDER BY u", c.rows)
	}
}

func TestLastInsertIDStaysDuringAStatement(t *testing.T) {
	s := embedded(t)
	s.do("CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, parent INT)", "INSERT INTO t VALUES ()", "INSERT INTO t (parent) VALUES (last_insert_id()), (last_insert_id())")
	s.expect("SELECT *, last_insert_id() FROM t", "1 NULL 2; 2 1 2; 3 1 2")
}

func TestUnusedIDsAreGivenBack(t *testing.T) {
	s := embedded(t)
	s.do("CREATE TABLE t (id TINYINT AUTO_INCREMENT PRIMARY KEY) AUTO_INCREMENT = 125", "INSERT INTO t VALUES (NULL), (1), (2), (3), (126)", "INSERT INTO t VALUES ()")
	s.expect("SELECT * FROM t", "1; 2; 3; 125; 126; 127")
}
