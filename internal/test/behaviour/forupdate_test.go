package behaviour

import (
	"database/sql"
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/sqldriver"
)

func TestStatementsTakeEachJobWithOneTry(t *testing.T) {
	takers := map[string]taker{}
	for _, sql := range []string{
		"DELETE FROM t WHERE id IN (SELECT id FROM t ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED) RETURNING id",
		"UPDATE t SET n = 1 WHERE id = (SELECT id FROM t WHERE n = 0 ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED) RETURNING id",
		"UPDATE t SET n = 1 WHERE id IN (SELECT id FROM t WHERE n = 0 ORDER BY id % 7, id FOR UPDATE SKIP LOCKED LIMIT 3) RETURNING id",
		"WITH next AS (SELECT id FROM t WHERE n = 0 LIMIT 2 FOR UPDATE SKIP LOCKED) UPDATE t SET n = 1 FROM next WHERE t.id = next.id RETURNING t.id",
	} {
		takers[sql] = func(tx *kivi.Txn) (table, error) {
			defer time.Sleep(time.Millisecond)
			return collect(tx.Query(sql))
		}
	}
	drainQueue(t, takers)
}

func TestAQueryClaimsExactlyTheFirstFreeRows(t *testing.T) {
	for i, sql := range []string{
		"SELECT * FROM t ORDER BY id LIMIT ? FOR UPDATE SKIP LOCKED",
		"SELECT id FROM t WHERE n >= 0 ORDER BY n LIMIT ? + 0 FOR UPDATE SKIP LOCKED",
		"WITH one AS (SELECT 1 AS k) SELECT * FROM (SELECT j.id FROM t j, one ORDER BY id LIMIT ? FOR UPDATE OF j SKIP LOCKED) ORDER BY 1",
	} {
		t.Run(fmt.Sprint(i), func(t *testing.T) {
			skipsExactly(t, func(tx *kivi.Txn, limit int) (*kivi.Rows, error) { return tx.Query(sql, limit) })
		})
	}
}

func TestForUpdateClaimsTheRowsOfItsResult(t *testing.T) {
	everywhere(t, standard, func(d *deployment) {
		d.create("t", 10)
		d.define("CREATE TABLE notes (id BIGINT, note VARCHAR)", "INSERT INTO notes VALUES (1, 'a'), (1, 'b'), (2, 'c')")
		free := func(table string) []int64 {
			tx := d.begin()
			defer func() { check.OK(d, tx.Rollback()) }()
			return idsOf(d.all(tx.Scan(table, kivi.Range{SkipLocked: true, Limit: 4})))
		}
		for _, c := range []struct {
			sql      string
			want     table
			t, notes []int64
		}{
			{"SELECT n FROM t WHERE id = 1 FOR UPDATE", ints(1, 1), []int64{0, 2, 3, 4}, []int64{1, 1, 2}},
			{"SELECT n + 1 AS id FROM t ORDER BY t.id LIMIT 1 OFFSET 1 FOR UPDATE", ints(1, 2), []int64{2, 3, 4, 5}, []int64{1, 1, 2}},
			{"(SELECT id FROM t ORDER BY id LIMIT 1 OFFSET 2) FOR UPDATE SKIP LOCKED", ints(1, 2), []int64{3, 4, 5, 6}, []int64{1, 1, 2}},
			{"SELECT n FROM t JOIN notes USING (id) WHERE note < 'c' FOR UPDATE", ints(1, 1, 1), []int64{0, 2, 3, 4}, []int64{2}},
			{"SELECT count(*) FROM (FROM notes WHERE id = 2 FOR UPDATE)", ints(1, 1), []int64{0, 1, 2, 3}, []int64{1, 1}},
			{"SELECT id FROM t LIMIT 0 FOR UPDATE SKIP LOCKED", nil, []int64{0, 1, 2, 3}, []int64{1, 1, 2}},
		} {
			tx := d.begin()
			check.Equal(d, d.all(tx.Query(c.sql)), c.want)
			check.Equal(d, [][]int64{free("t"), free("notes")}, [][]int64{c.t, c.notes})
			check.OK(d, tx.Rollback())
		}
		for _, level := range everyLevel {
			holder, err := d.Begin(d.ctx, kivi.TxnOptions{Isolation: level})
			check.OK(d, err)
			d.all(holder.Query("SELECT * FROM t WHERE id = 3 FOR UPDATE"))
			d.all(holder.Query("EXPLAIN SELECT * FROM t FOR UPDATE"))
			check.Equal(d, free("t"), []int64{0, 1, 2, 4})
			other := d.begin()
			_, err = other.Query("SELECT * FROM t WHERE id > 2 FOR UPDATE")
			check.Is(d, err, kivi.ErrConflict, "key (3)")
			check.OK(d, errors.Join(other.Rollback(), holder.Rollback()))
		}

		pool := sql.OpenDB(sqldriver.Connector(d.DB))
		defer func() { check.OK(d, pool.Close()) }()
		const next = "SELECT id FROM t ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED"
		tx, err := pool.BeginTx(d.ctx, nil)
		check.OK(d, err)
		var first, second int
		check.OK(d, errors.Join(tx.QueryRowContext(d.ctx, next).Scan(&first), pool.QueryRowContext(d.ctx, next).Scan(&second), tx.Rollback()))
		check.Equal(d, []int{first, second}, []int{0, 1})
	})
}

func TestASubqueryHasTheSameValueWithALock(t *testing.T) {
	d := deploy(t, embedded, standard)
	d.define(
		"CREATE TABLE t (id BIGINT PRIMARY KEY, s VARCHAR, b BLOB, f DOUBLE, m DECIMAL(10, 2), day DATE, at TIMESTAMP, ok BOOLEAN)",
		`INSERT INTO t SELECT range, 'a\x22' || range, CAST('\xFF' || range AS BLOB), range / 3, range * 1.25, DATE '2001-01-01' + range,
			TIMESTAMP '2001-01-01 10:00:00', range % 2 = 0 FROM range(50)`,
		"INSERT INTO t (id) VALUES (-1)",
	)
	for _, column := range []string{"id", "s", "b", "f", "m", "m * m", "day", "at", "ok"} {
		for _, form := range []string{
			"SELECT (SELECT %[1]s FROM t WHERE id = ? %[2]s)",
			"SELECT id, %[1]s NOT IN (SELECT %[1]s FROM t WHERE id BETWEEN ? AND 2 %[2]s) FROM t ORDER BY id",
			"SELECT id FROM t WHERE %[1]s IN ((SELECT %[1]s FROM t WHERE id = ? %[2]s) UNION (SELECT %[1]s FROM t WHERE id = 7)) ORDER BY id",
			"SELECT id FROM t WHERE (id, %[1]s) IN (SELECT id, %[1]s FROM t WHERE id > ? %[2]s) ORDER BY id",
			"SELECT id FROM t WHERE %[1]s IN (SELECT %[1]s FROM t WHERE id <= (SELECT id FROM t WHERE id = ? %[2]s) %[2]s) ORDER BY id",
		} {
			for _, id := range []int{1, 2, -1, 45, 100, 0} {
				want := d.query(fmt.Sprintf(form, column, ""), id)
				d.update(func(tx *kivi.Txn) error {
					check.Equal(t, d.all(tx.Query(fmt.Sprintf(form, column, "FOR UPDATE SKIP LOCKED"), id)), want)
					return nil
				})
			}
		}
	}
}

func TestForUpdateLosesNoUpdate(t *testing.T) {
	simulate(t, 2, 1, func(f *fleet) {
		f.create("t", 3)
		var all sync.WaitGroup
		for i := range 9 {
			d := f.on(f.machines[i%2])
			all.Go(func() {
				for range 5 {
					d.tries(everyLevel[i%3], func(tx *kivi.Txn) error {
						rows, err := collect(tx.Query("SELECT id, n FROM t ORDER BY n, id LIMIT 1 FOR UPDATE"))
						if time.Sleep(time.Millisecond); err != nil {
							return err
						}
						return tx.Put("t", rows[0][0], rows[0][1].(int64)+1)
					})
				}
			})
		}
		all.Wait()
		check.Equal(f, f.all(f.beginLocking().Query("SELECT sum(n) FROM t")), ints(1, 3+9*5))
	})
}

func TestWhatElseASkippingQueryReadsStaysSerializable(t *testing.T) {
	everywhere(t, standard, func(d *deployment) {
		d.create("t", 5)
		d.create("paused", 0)
		for _, other := range []string{"paused", "t"} {
			tx, err := d.Begin(d.ctx, kivi.TxnOptions{Isolation: kivi.Serializable})
			check.OK(d, err)
			job := d.all(tx.Query("SELECT id FROM t WHERE NOT EXISTS (FROM " + other + " WHERE n < 0) LIMIT 1 FOR UPDATE SKIP LOCKED"))
			d.put(other, 100, -1)
			check.OK(d, tx.Delete("t", job[0][0]))
			check.Is(d, tx.Commit(), kivi.ErrConflict, "key (100)")
		}
	})
}

func TestForUpdateSaysWhereItCannotApply(t *testing.T) {
	d := deploy(t, embedded, standard)
	d.create("t", 3)
	for sql, want := range map[string]string{
		"SELECT count(*) FROM t FOR UPDATE":                        "an aggregate can't stand in a query with FOR UPDATE",
		"SELECT id FROM t ORDER BY rank() OVER () FOR UPDATE":      "a window function",
		"SELECT n FROM t GROUP BY n FOR UPDATE":                    "GROUP BY",
		"SELECT DISTINCT n FROM t FOR UPDATE":                      "DISTINCT",
		"FROM t UNION FROM t FOR UPDATE":                           "UNION",
		"VALUES (1) FOR UPDATE":                                    "needs a table",
		"FROM (FROM t) FOR UPDATE":                                 "locks only tables",
		"WITH t AS (SELECT 1 AS id) FROM t FOR UPDATE":             "locks only tables",
		"FROM t FOR UPDATE OF u":                                   `"u", which is not in FROM`,
		"FROM t a LEFT JOIN t b USING (id) FOR UPDATE":             "outer join",
		"FROM t a, t b FOR UPDATE SKIP LOCKED":                     "one table",
		"FROM t a WHERE EXISTS (FROM t WHERE id = a.n FOR UPDATE)": "the query around it",
		"FROM t LIMIT -1 FOR UPDATE":                               "0 or more",
		"FROM t LIMIT 1.5 FOR UPDATE":                              "0 or more",
		"FROM t FOR UPDATE NOWAIT":                                 "NOWAIT is not supported",
		"DELETE FROM t ORDER BY id LIMIT 1":                        "WHERE key IN (SELECT",
		"UPDATE t SET n = 1 RETURNING id LIMIT 1":                  "WHERE key IN (SELECT",
		"(FROM t FOR UPDATE) FOR UPDATE":                           "one FOR UPDATE",
		"CREATE TABLE u AS FROM t FOR UPDATE":                      "can't stand in CREATE",
		"WITH RECURSIVE r AS (SELECT 1 AS i UNION (SELECT id FROM t, r FOR UPDATE OF t)) FROM r": "recursive",
	} {
		_, err := d.Exec(d.ctx, sql)
		check.Is(t, err, nil, want)
	}
}
