//go:build gms_pure_go

package sqlserve

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/dolthub/vitess/go/mysql"

	"github.com/kivi-engine/kivi"
)

// together runs work on some connections of two fronts at once.
func together(one, two *testServer, count int, work func(c *conn, seed uint64) error) {
	var all sync.WaitGroup
	for i := range count {
		c := []*testServer{one, two}[i%2].connect()
		all.Go(func() {
			if err := work(c, uint64(i)); err != nil {
				one.Error(err)
			}
		})
	}
	all.Wait()
}

func TestEveryIncrementCommits(t *testing.T) {
	onFronts(t, func(one, two *testServer) {
		one.do("CREATE TABLE t (id INT PRIMARY KEY, n INT)", "INSERT INTO t VALUES (1, 0)")
		for _, script := range []string{
			"UPDATE t SET n = n + 1",
			"BEGIN; SELECT n FROM t; UPDATE t SET n = n + 1 WHERE id = 1; COMMIT",
			"BEGIN; SELECT n INTO @n FROM t WHERE id = 1 FOR UPDATE; UPDATE t SET n = @n + 1; COMMIT",
			"SET TRANSACTION ISOLATION LEVEL SERIALIZABLE; BEGIN; UPDATE t SET n = n + 1; COMMIT",
			"LOCK TABLES t WRITE; SET @n = (SELECT n FROM t); UPDATE t SET n = @n + 1; UNLOCK TABLES",
		} {
			one.do("UPDATE t SET n = 0")
			together(one, two, 10, func(c *conn, _ uint64) (err error) {
				for i := 0; i < 10 && err == nil; i++ {
					err = c.try(script)
				}
				return err
			})
			one.expect("SELECT n FROM t", "100")
		}
	})
}

func TestTransfersBesideTheGoAPIKeepTheirSum(t *testing.T) {
	const accountCount, rounds = 5, 40
	levels := []kivi.Isolation{kivi.Snapshot, kivi.Serializable, kivi.Locking}
	onFronts(t, func(one, two *testServer) {
		one.do("CREATE TABLE t (id BIGINT PRIMARY KEY, n BIGINT, moves BIGINT, KEY (n))", "INSERT INTO t VALUES (0, 0, 0), (1, 0, 0), (2, 0, 0), (3, 0, 0), (4, 0, 0)")
		together(one, two, 8, func(c *conn, seed uint64) (err error) {
			random := rand.New(rand.NewPCG(seed, 1))
			for i := 0; i < rounds && err == nil; i++ {
				const move = "UPDATE t SET n = n + %d, moves = moves + 1 WHERE id = %d"
				amount := random.IntN(100)
				take, give := fmt.Sprintf(move, -amount, random.IntN(accountCount)), fmt.Sprintf(move, amount, random.IntN(accountCount))
				if seed >= uint64(len(levels)) {
					err = c.transfer(take, give)
					continue
				}
				err = two.db.Run(t.Context(), kivi.TxnOptions{Isolation: levels[seed]}, func(tx *kivi.Txn) error {
					_, err := tx.Exec(take)
					if err == nil {
						_, err = tx.Exec(give)
					}
					return err
				})
			}
			return err
		})
		one.expect("SELECT sum(n), sum(moves) FROM t FOR UPDATE", fmt.Sprint(0, 2*8*rounds))
	})
}

// transfer runs two updates between two reads, the second of which must find every account once, and starts again after a deadlock.
func (c *conn) transfer(take, give string) error {
	const read = "SELECT count(*), count(DISTINCT id) FROM t WHERE n BETWEEN -1000000 AND 1000000"
	for {
		err := c.try("BEGIN; " + read + "; " + take + "; " + give)
		if codeOf(err) == mysql.ERLockDeadlock && strings.Contains(err.Error(), "a deadlock was found") {
			continue
		} else if err != nil {
			return err
		}
		if lines, err := c.read(read); err != nil || lines[0] != "5 5" {
			return errors.Join(err, fmt.Errorf("the index has %s accounts", lines))
		}
		// On a cluster, a commit may arrive after that of a Serializable reader with a later timestamp.
		if err = c.try("COMMIT"); err == nil || !strings.Contains(err.Error(), "committed later has read it") {
			return err
		}
	}
}

func TestWorkersThatSkipLockedRowsDoEachJobOnce(t *testing.T) {
	onFronts(t, func(one, two *testServer) {
		one.do("CREATE TABLE jobs (id INT AUTO_INCREMENT PRIMARY KEY, runs INT, KEY (runs))", "INSERT INTO jobs (runs) VALUES (0)"+strings.Repeat(", (0)", 99))
		together(one, two, 6, func(c *conn, _ uint64) error {
			for {
				err := c.try("BEGIN")
				ids, failure := c.read("SELECT id FROM jobs WHERE runs = 0 ORDER BY id LIMIT 2 FOR UPDATE SKIP LOCKED")
				if err = errors.Join(err, failure); err != nil || len(ids) == 0 {
					return errors.Join(err, c.try("COMMIT"))
				}
				if err := c.try("UPDATE jobs SET runs = runs + 1 WHERE id IN (" + strings.Join(ids, ",") + "); COMMIT"); err != nil {
					return err
				}
			}
		})
		one.expect("SELECT runs, count(*) FROM jobs GROUP BY runs", "1 100")
	})
}

func TestWaitsBesideTheGoAPILeaveNoOrphan(t *testing.T) {
	const orphans = "SELECT id FROM child WHERE parent NOT IN (SELECT id FROM parent)"
	expected := []int{0, mysql.ERDupEntry, mysql.ERLockDeadlock, mysql.ErNoReferencedRow2}
	onFronts(t, func(one, two *testServer) {
		one.do("CREATE TABLE parent (id BIGINT PRIMARY KEY)",
			"CREATE TABLE child (id BIGINT PRIMARY KEY, parent BIGINT, FOREIGN KEY (parent) REFERENCES parent (id) ON DELETE CASCADE)")
		together(one, two, 7, func(c *conn, seed uint64) error {
			random := rand.New(rand.NewPCG(seed, 2))
			next := func() string {
				child := fmt.Sprint("INSERT INTO child VALUES (", random.Int32(), ", %d)")
				return fmt.Sprintf([]string{"INSERT INTO parent VALUES (%d)", "DELETE FROM parent WHERE id = %d", child, child}[random.IntN(4)], random.IntN(3))
			}
			for range 60 {
				if level := kivi.Isolation(seed); level <= kivi.Locking {
					statement := next()
					err := two.db.Run(t.Context(), kivi.TxnOptions{Isolation: level}, func(tx *kivi.Txn) error {
						_, err := tx.Exec(statement)
						return err
					})
					if err != nil && !errors.Is(err, kivi.ErrDuplicateKey) && !errors.Is(err, kivi.ErrForeignKey) {
						return err
					}
				} else {
					for _, statement := range []string{"BEGIN", "SELECT * FROM child", next(), next(), "COMMIT"} {
						if err := c.try(statement); !slices.Contains(expected, codeOf(err)) {
							return err
						}
					}
				}
				if ids, err := c.read(orphans); err != nil || ids != nil {
					return errors.Join(err, fmt.Errorf("the orphans are %v", ids))
				}
			}
			return nil
		})
	})
}
