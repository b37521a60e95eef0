package behaviour

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func (d *deployment) exec(sql string, args ...any) int64 {
	d.Helper()
	changed, err := d.Exec(d.ctx, sql, args...)
	check.OK(d, err)
	return changed
}

// play runs statements, each in a transaction of its own. After => comes its rows, or ! and a part of its error.
func (d *deployment) play(script string) {
	d.Helper()
	for line := range strings.Lines(strings.TrimSpace(script)) {
		sql, want, _ := strings.Cut(strings.TrimSpace(line), " => ")
		var rows table
		var err error
		if verb, _, _ := strings.Cut(sql, " "); verb == "CREATE" || verb == "ALTER" || verb == "DROP" {
			_, err = d.Exec(d.ctx, sql)
		} else {
			err = d.Update(d.ctx, func(tx *kivi.Txn) (err error) {
				rows, err = collect(tx.Query(sql))
				return err
			})
		}
		got := strings.NewReplacer("] [", " | ", "[", "", "]", "", "<nil>", "NULL", " 00:00:00 +0000 UTC", "").Replace(fmt.Sprint(rows))
		if message, fails := strings.CutPrefix(want, "! "); fails && (err == nil || !strings.Contains(err.Error(), message)) || !fails && (err != nil || got != want) {
			d.Errorf("%s\ngot  %s, %v\nwant %s", sql, got, err, want)
		}
	}
}

func TestInsertUpdateAndDelete(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		d.play(`
			CREATE TABLE t (k BIGINT PRIMARY KEY, u INT UNIQUE, s VARCHAR NOT NULL, p DECIMAL(9, 2), day DATE)
			INSERT INTO t VALUES (1, 1.5, 'a', 1.005, '2020-01-31'), (2, '3', 7, '2.555', NULL) RETURNING * => 1 2 a 1.01 2020-01-31 | 2 3 7 2.56 NULL
			INSERT INTO t (s, k, u) VALUES (true, 3, DEFAULT) => 1
			INSERT INTO t BY NAME SELECT 'n' AS s, (SELECT max(k) + 1 FROM t) AS k, NULL AS day RETURNING k, s || '!' => 4 n!
			INSERT INTO t (k, s) SELECT k + 10, (SELECT count(*) FROM t) FROM t => 4
			SELECT DISTINCT s FROM t WHERE k > 10 => 4
			DELETE FROM t x USING (VALUES (11), (11), (12)) v(k) WHERE x.k = v.k => 2
			WITH big AS (SELECT k FROM t WHERE k > 10) DELETE FROM t WHERE k IN (FROM big) RETURNING k => 13 | 14
			INSERT INTO t (k, s) VALUES (5, 'x'), (1, 'y') => ! duplicate key
			INSERT INTO t (k, s, u) VALUES (5, 'x', 9), (6, 'y', 9) => ! duplicate key
			INSERT INTO t (k) VALUES (5) => ! column "s": the column is NOT NULL
			INSERT INTO t (s) VALUES ('x') => ! a key column can't be NULL
			INSERT INTO t VALUES (5) => ! has 5 columns, and 1 values
			INSERT INTO t (k, s) SELECT 5 => ! 2 columns are named, and 1 values
			INSERT INTO t (k, K) VALUES (5, 5) => ! column 19: column "K" is named twice
			INSERT INTO t (k, s) VALUES ('five', 'x') => ! "five" is not
			INSERT INTO t (k, s, day) SELECT 5, 'x', 5 => ! column "day"
			UPDATE t SET k = k + 1, u = 5 - u => 4
			SELECT k, u FROM t ORDER BY k => 2 3 | 3 2 | 4 NULL | 5 NULL
			SELECT k FROM t WHERE u = 2 => 3
			UPDATE t SET k = 2 => ! duplicate key
			UPDATE t SET u = 3 WHERE k = 4 => ! duplicate key
			UPDATE t SET u = u + 100 FROM range(3) WHERE k = 2 RETURNING u => 103
			UPDATE t AS x SET (p, day) = (v.p, NULL) FROM (VALUES (2, 0.125e0)) v(k, p) WHERE x.k = v.k RETURNING x.p, day => 0.13 NULL
			UPDATE t SET p = (SELECT sum(k) FROM t o WHERE o.k <= t.k) WHERE k > 3 RETURNING k, p => 4 9.00 | 5 14.00
			UPDATE t SET s = NULL => ! NOT NULL
			UPDATE t SET p = sum(p) => ! an aggregate can't stand in SET
			UPDATE t SET p = 1 RETURNING (SELECT 1) => ! a subquery can't stand in RETURNING
			UPDATE t SET p = 1 WHERE false RETURNING nothing => ! unknown column "nothing"
			UPDATE t SET p = 0 RETURNING s::INT => ! is not
			WITH t AS (SELECT 1) DELETE FROM t => ! an entry of WITH
			SELECT sum(p) FROM t => 25.69
			DELETE FROM t => 4
			DELETE FROM missing => ! unknown table`)
		_, err := d.Check(d.ctx)
		check.OK(d, err)
	})
}

func TestOnConflict(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		d.play(`
			CREATE TABLE t (k INT PRIMARY KEY, u INT UNIQUE, s TEXT NOT NULL)
			INSERT INTO t VALUES (1, 1, 'a'), (2, 2, 'b') => 2`)
		d.spread("t")
		d.play(`
			INSERT INTO t VALUES (3, 3, 'x'), (3, 4, 'y'), (9, 2, 'z'), (4, NULL, 'n'), (5, NULL, 'n') ON CONFLICT DO NOTHING RETURNING k, s => 3 x | 4 n | 5 n
			INSERT OR IGNORE INTO t VALUES (1, 7, 'x') => 0
			INSERT INTO t VALUES (9, 2, 'x') ON CONFLICT (k) DO NOTHING => ! duplicate key
			INSERT INTO t VALUES (1, 40, 'p'), (1, 50, 'q'), (6, 6, 'r'), (6, 7, 's') ON CONFLICT (k) DO UPDATE SET s = s || excluded.s RETURNING * => 1 1 ap | 6 6 r
			INSERT INTO t AS old VALUES (9, 2, 'p'), (10, 3, 'q') ON CONFLICT (u) DO UPDATE SET k = excluded.k WHERE old.s = 'b' RETURNING * => 9 2 b
			INSERT INTO t (k) VALUES (1) ON CONFLICT (k) DO UPDATE SET s = (SELECT count(*) FROM t) RETURNING s => 6
			INSERT INTO t (k) VALUES (20) ON CONFLICT (k) DO UPDATE SET s = 'x' => ! NOT NULL
			INSERT INTO t VALUES (20, 20, '') ON CONFLICT (k) DO UPDATE SET s = nothing => ! unknown column
			INSERT INTO t VALUES (1, 1, '') ON CONFLICT (s) DO NOTHING => ! not those of the key or of a unique index
			INSERT OR REPLACE INTO t VALUES (1, 1, '') => ! several unique keys
			DROP INDEX u_key
			INSERT OR REPLACE INTO t (k, s) VALUES (1, 'new'), (2, 'two') RETURNING * => 1 1 new | 2 NULL two
			SELECT count(*) FROM t => 7`)
	})
}

func TestDefinitions(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		d.play(`
			CREATE TABLE t (a INT, b TEXT, c DOUBLE PRECISION, PRIMARY KEY (b, a), CONSTRAINT one UNIQUE (c))
			CREATE TABLE t (a INT) => ! already exists
			CREATE TABLE IF NOT EXISTS T (a INT)
			CREATE TABLE u (a INTERVAL) => ! no column can have
			CREATE TABLE u (a DECIMAL(30, 2)) => ! 18
			CREATE TABLE u AS SELECT 'x'::INT => ! is not
			CREATE TABLE u (n) AS SELECT range, range * 1.5 AS n FROM range(100) ORDER BY 1 DESC
			SELECT n, n_1 FROM u LIMIT 2 => 99 148.5 | 98 147.0
			CREATE TABLE total AS SELECT sum(n_1) AS s FROM u
			FROM total => 7425.0
			UPDATE u SET _rowid = 1 => ! hidden key
			UPDATE u SET n = -n WHERE n < 3 => 3
			CREATE UNIQUE INDEX one ON u (n DESC)
			CREATE INDEX IF NOT EXISTS one ON u (n_1)
			DROP INDEX one => ! both have an index
			DROP INDEX one ON u
			DROP INDEX IF EXISTS one ON u
			ALTER TABLE u ADD COLUMN IF NOT EXISTS n TEXT
			ALTER TABLE u ADD note TEXT NOT NULL => ! can't be NOT NULL
			ALTER TABLE u ADD note TEXT
			ALTER TABLE u DROP n_1
			ALTER TABLE u DROP COLUMN IF EXISTS n_1
			ALTER TABLE u RENAME note TO remark
			ALTER TABLE u RENAME TO v
			ALTER TABLE IF EXISTS u RENAME TO w
			UPDATE v SET remark = n WHERE n = -2 RETURNING * => -2 -2
			DROP TABLE v
			DROP TABLE v => ! unknown table
			DROP TABLE IF EXISTS v
			DROP TABLE total`)
		tables, err := d.Tables(d.ctx)
		check.OK(d, err)
		check.Equal(d, tables, []kivi.Schema{{
			Name: "t", Key: []string{"b", "a"}, Indexes: []kivi.Index{{Name: "one", Columns: []string{"c"}, Unique: true}},
			Columns: []kivi.Column{{Name: "a", Type: kivi.Int64}, {Name: "b", Type: kivi.String}, {Name: "c", Type: kivi.Float64}},
		}})
		check.Equal(d, d.exec("CREATE TABLE u AS FROM range(?)", 5), 5)
		check.Is(d, d.Update(d.ctx, func(tx *kivi.Txn) error {
			_, err := tx.Exec("DROP TABLE t")
			return err
		}), nil, "not part of any transaction")
	})
}

func TestStatementsMixWithOtherCalls(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		d.create("t", 10)
		d.exec("CREATE TABLE log (s TEXT)")
		d.update(func(tx *kivi.Txn) error {
			exec := func(want int64, sql string, args ...any) {
				changed, err := tx.Exec(sql, args...)
				check.OK(d, err)
				check.Equal(d, changed, want)
			}
			earlier, err := tx.Query("SELECT sum(n) FROM t")
			check.OK(d, errors.Join(err, tx.Put("t", 0, 100), tx.Prefetch("t", 1), tx.Prefetch("t", 2)))
			_, err = tx.Get("t", 2)
			check.OK(d, err)
			exec(2, "UPDATE t SET n = n + $2 WHERE id IN ($1)", []int{0, 1}, 1)
			row, err := tx.Get("t", 1)
			check.OK(d, err)
			check.Equal(d, row.Int64(1), 2)
			check.Equal(d, d.all(earlier, nil), ints(1, 45))

			for id := 10; id < 20; id++ {
				check.OK(d, tx.Insert("t", id, 0))
			}
			exec(1, "INSERT INTO t VALUES (?, ?)", 20, nil)
			check.Is(d, tx.Insert("t", 20, 0), kivi.ErrDuplicateKey)

			check.OK(d, tx.Insert("log", "a"))
			exec(1, "INSERT INTO log VALUES ('b')")
			_, err = tx.Exec("INSERT INTO log VALUES (?)", "\xff")
			check.Is(d, err, nil, "not valid UTF-8")
			return tx.Insert("log", "c")
		})
		check.Equal(d, d.query("SELECT n FROM t WHERE id = 0"), ints(1, 101))
		check.Equal(d, d.query("FROM log"), table{{"a"}, {"b"}, {"c"}})

		_, err := d.tryQuery("DELETE FROM t RETURNING *")
		check.Is(d, err, nil, "read-only")
		check.Equal(d, d.query("EXPLAIN DELETE FROM t WHERE id = 3")[0][0], "delete from t")
		check.Equal(d, d.exec("EXPLAIN ANALYZE DELETE FROM t WHERE id = 3"), 1)
		check.Equal(d, d.query("SELECT count(*) FROM t"), ints(1, 20))
	})
}

func TestAFailedStatementUndoesOnlyItself(t *testing.T) {
	const rows = 6000
	spilling := func(s *config.Settings) { s.Shape.LeafRows, s.QueryLimit, s.SpillBytes = 256, 64<<10, 64<<10 }
	everywhere(t, spilling, func(d *deployment) {
		d.exec("CREATE TABLE t (id INT PRIMARY KEY, u INT UNIQUE, n INT)")
		d.exec("INSERT INTO t SELECT range, range, 0 FROM range(?)", rows)
		d.spread("t")
		for i, level := range []kivi.Isolation{kivi.Snapshot, kivi.Serializable, kivi.Locking} {
			tx, err := d.Begin(d.ctx, kivi.TxnOptions{Isolation: level})
			check.OK(d, err)
			exec := func(class error, sql string) {
				d.Helper()
				if _, err := tx.Exec(sql); class == nil {
					check.OK(d, err)
				} else {
					check.Is(d, err, class)
				}
			}
			small, large := "UPDATE t SET n = -1, u = -1 WHERE id % 3000 = 10", "UPDATE t SET n = -1, id = -1 - id % 5999"
			exec(kivi.ErrDuplicateKey, small)
			exec(nil, "UPDATE t SET n = n + 1 WHERE id < 20")
			exec(kivi.ErrDuplicateKey, small)
			earlier, err := tx.Scan("t", kivi.Range{})
			check.OK(d, err)
			exec(kivi.ErrDuplicateKey, large)
			exec(nil, "UPDATE t SET u = (t.u + 1) % 6000 FROM range(2)")
			exec(kivi.ErrDuplicateKey, large)
			exec(nil, "INSERT INTO t SELECT range % 6000, NULL, 1 FROM range(9000) ON CONFLICT (id) DO UPDATE SET n = n + excluded.n")
			check.Equal(d, len(d.all(earlier, nil)), rows)
			check.OK(d, tx.Commit())
			round := int64(i + 1)
			check.Equal(d, d.query("SELECT count(*), sum(n), max((u - id + 6000) % 6000), min(id) FROM t"), ints(4, rows, round*(rows+20), round, 0))
		}
		_, err := d.Check(d.ctx)
		check.OK(d, err)
		check.Equal(d, d.exec("TRUNCATE t"), rows)
		check.Equal(d, d.exec("INSERT INTO t VALUES (1, 1, 1)"), 1)
		check.Equal(d, d.query("FROM t"), ints(3, 1, 1, 1))
		check.Equal(d, d.spillFiles(), nil)
	})
}

// A write that was undone must not reach the copy of a row that the node keeps after a Locking commit.
func TestAnUndoneWriteLeavesAnOwnedRow(t *testing.T) {
	t.Parallel()
	d := deploy(t, remote, tiny)
	d.create("t", 20)
	for range 3 {
		check.OK(t, d.DB.Run(d.ctx, kivi.TxnOptions{Isolation: kivi.Locking}, func(tx *kivi.Txn) error {
			for id := range 20 {
				row, err := tx.GetForUpdate("t", id)
				if err != nil {
					return err
				}
				check.OK(t, tx.Put("t", id, row.Int64(1)+1))
			}
			return nil
		}))
		check.OK(t, d.DB.Run(d.ctx, kivi.TxnOptions{Isolation: kivi.Locking}, func(tx *kivi.Txn) error {
			for id := range 19 {
				_, err := tx.Exec("INSERT INTO t VALUES (?, 0) ON CONFLICT DO UPDATE SET id = 19", id)
				check.Is(t, err, kivi.ErrDuplicateKey)
			}
			return tx.Put("t", 100, 0)
		}))
	}
	check.Equal(t, d.query("SELECT sum(n) FROM t"), ints(1, 190+3*20))
}

func TestConcurrentStatementsLoseNoUpdate(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		d.create("t", 2)
		d.spread("t")
		var writers sync.WaitGroup
		for _, level := range []kivi.Isolation{kivi.Snapshot, kivi.Serializable, kivi.Locking} {
			writers.Go(func() {
				for range 10 {
					err := d.DB.Run(d.ctx, kivi.TxnOptions{Isolation: level}, func(tx *kivi.Txn) error {
						_, err := tx.Exec("INSERT INTO t VALUES (0, 1), (5, 1) ON CONFLICT DO UPDATE SET n = n + 1")
						if err == nil {
							_, err = tx.Exec("UPDATE t SET n = n + 1 WHERE id < 2")
						}
						return err
					})
					if err != nil {
						d.Error(err)
					}
				}
			})
		}
		writers.Wait()
		check.Equal(d, d.query("FROM t"), ints(2, 0, 60, 1, 31, 5, 30))

		first, second := d.begin(), d.begin()
		_, err := first.Exec("DELETE FROM t WHERE id < 2")
		check.OK(d, err)
		_, err = second.Exec("UPDATE t SET n = 0")
		check.Is(d, err, kivi.ErrConflict)
		check.OK(d, errors.Join(first.Commit(), second.Rollback()))
	})
}

func TestQueryTimeout(t *testing.T) {
	everywhere(t, func(s *config.Settings) { s.QueryTimeout = time.Second }, func(d *deployment) {
		d.create("t", 1)
		const endless = "SELECT max(range % 7), 0 FROM range(1000000000000000)"
		d.update(func(tx *kivi.Txn) error {
			_, err := collect(tx.Query(endless))
			check.Is(d, err, context.DeadlineExceeded, "time limit of 1s")
			_, err = tx.Exec("INSERT INTO t " + endless)
			check.Is(d, err, context.DeadlineExceeded, "time limit of 1s")
			return tx.Put("t", 1, 1)
		})
		check.Equal(d, d.query("SELECT count(*) FROM t"), ints(1, 2))
	})
}

func TestAStatementMakesFewCallsToOtherNodes(t *testing.T) {
	t.Parallel()
	var nodes []config.Controls
	d := deploy(t, onNode, func(s *config.Settings) { s.Opened = func(c config.Controls) { nodes = append(nodes, c) } })
	d.create("t", 2000)
	d.exec("CREATE UNIQUE INDEX by_n ON t (n)")
	d.spread("t")
	d.spread("t.by_n")
	// The nodes count the calls of Locking transactions.
	check.OK(t, d.DB.Run(d.ctx, kivi.TxnOptions{Isolation: kivi.Locking}, func(tx *kivi.Txn) error {
		changed, err := tx.Exec("INSERT INTO t SELECT range + 5000, range FROM range(1500, 2500) ON CONFLICT (n) DO UPDATE SET id = -id")
		check.Equal(t, changed, 1000)
		return err
	}))
	calls := nodes[0].Concurrency()
	if calls.ReadCalls == 0 || calls.ReadCalls+calls.LockCalls > 30 {
		t.Errorf("1,000 rows took %d reads and %d calls for locks", calls.ReadCalls, calls.LockCalls)
	}
}
