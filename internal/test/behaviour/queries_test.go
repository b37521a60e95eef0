package behaviour

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// The scans of a join open only when its rows are read, which here is after further writes, also to the index that it uses.
func TestAJoinSeesTheWritesBeforeItAndNoLaterOnes(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		d.create("a", 3)
		d.create("b", 3000)
		check.OK(d, d.CreateIndex(d.ctx, "b", kivi.Index{Name: "by_n", Columns: []string{"n"}}))
		d.spread("b")
		const sql = "SELECT a.id, b.id FROM a JOIN b ON a.n = b.n ORDER BY 1, 2"
		tx := d.begin()
		before, err := tx.Query(sql)
		check.OK(d, errors.Join(err, tx.Put("b", 2999, 1), tx.Delete("b", 2), tx.Put("a", 0, 2500)))
		between, err := tx.Query(sql)
		check.OK(d, errors.Join(err, tx.Put("b", 1, 2), tx.Delete("a", 0), tx.Delete("b", 2999)))
		check.Equal(d, d.all(before, nil), ints(2, 0, 0, 1, 1, 2, 2))
		check.Equal(d, d.all(between, nil), ints(2, 0, 2500, 1, 1, 1, 2999))
		check.Equal(d, d.all(tx.Query(sql)), ints(2, 2, 1))
		check.OK(d, tx.Rollback())
	})
}

func TestAJoinCountsAsAReadOfWhatItDependsOn(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		d.create("a", 3)
		d.create("b", 100)
		d.create("log", 0)
		d.spread("b")
		const sql = "SELECT count(*) FROM a WHERE EXISTS (SELECT * FROM b WHERE b.id = a.n + 99)"
		// The keys that the join looks up are 99, 100 and 101. A sample of the table is no read.
		for id, want := range map[int]error{50: nil, 101: kivi.ErrConflict} {
			tx, err := d.Begin(d.ctx, kivi.TxnOptions{Isolation: kivi.Serializable})
			check.OK(d, err)
			d.all(tx.Query(sql))
			d.strictly(func(other *kivi.Txn) error { return other.Put("b", id, 0) })
			if err := errors.Join(tx.Put("log", id, 0), tx.Commit()); !errors.Is(err, want) {
				d.Errorf("after a write of row %d: got %v, want %v", id, err, want)
			}
		}
		older, err := d.Begin(d.ctx, kivi.TxnOptions{Isolation: kivi.Locking})
		check.OK(d, err)
		check.Equal(d, d.all(older.Query(sql)), ints(1, 2))
		younger, err := d.Begin(d.ctx, kivi.TxnOptions{Isolation: kivi.Locking})
		check.OK(d, err)
		check.Is(d, younger.Put("b", 100, 0), kivi.ErrConflict)
		check.OK(d, errors.Join(younger.Rollback(), older.Rollback()))
	})
}

func TestLargeJoinsAreSharedAmongNodesWhilePartitionsMove(t *testing.T) {
	t.Parallel()
	d := deploy(t, remote, func(s *config.Settings) { s.QueryLimit = 512 << 10 })
	for _, name := range []string{"a", "b"} {
		d.create(name, 20_000)
		d.spread(name)
	}
	const large = "SELECT count(*), count(b.id), sum(a.n - b.n) FROM a LEFT JOIN b ON a.id = b.n AND b.id % 4 > 0"
	for sql, place := range map[string]string{large: "for its slice of the keys", "SELECT count(*) FROM a JOIN b ON a.n = b.n WHERE b.id < 9": "sent to each node"} {
		for _, explain := range []string{"EXPLAIN ", "EXPLAIN ANALYZE "} {
			if plan := fmt.Sprint(d.query(explain + sql)); !strings.Contains(plan, place) {
				t.Errorf("%s%s lacks %q:\n%s", explain, sql, place, plan)
			}
		}
	}
	moved := make(chan error, 1)
	go func() {
		var err error
		for i := 0; i < 6 && err == nil; i++ {
			p := d.partitions([]string{"a", "b"}[i%2])[0]
			err = d.Move(d.ctx, p.ID, d.elsewhere(p))
		}
		moved <- err
	}()
	for done := false; !done; {
		done = len(moved) > 0
		check.Equal(t, d.query(large), ints(3, 20_000, 15_000, 0))
	}
	check.OK(t, <-moved)
}

func TestAnEndlessQueryStopsWithItsContext(t *testing.T) {
	everywhere(t, standard, func(d *deployment) {
		d.create("t", 5000)
		d.spread("t")
		for _, sql := range []string{
			"SELECT count(*) FROM t a, t b, t c WHERE a.n + b.n <> c.n",
			"WITH RECURSIVE r(i) AS (SELECT 1 UNION ALL SELECT 1 - i FROM r) SELECT count(*) FROM r",
			"SELECT * FROM range(9223372036854775807) WHERE range < 0",
		} {
			ctx, cancel := context.WithTimeout(d.ctx, 50*time.Millisecond)
			_, err := d.Exec(ctx, sql)
			cancel()
			check.Is(d, err, context.DeadlineExceeded)
		}
	})
}

// With so little memory, the table is read column by column, and each query finds some of its columns cached and not others.
func TestQueriesOfSomeColumnsOfALargeTable(t *testing.T) {
	t.Parallel()
	d := deploy(t, embedded, func(s *config.Settings) { s.MemoryBytes, s.Shape.LeafRows = 4<<20, 500 })
	_, err := d.Exec(d.ctx, `CREATE TABLE t (id BIGINT PRIMARY KEY, a BIGINT, b BIGINT, text TEXT)`)
	check.OK(t, err)
	_, err = d.Exec(d.ctx, "INSERT INTO t SELECT range, range % 7, 2 * range, md5(range::TEXT) FROM range(30000)")
	check.OK(t, errors.Join(err, d.Compact(d.ctx), d.AddColumn(d.ctx, "t", kivi.Column{Name: "late", Type: kivi.Int64})))
	d.restart()
	for i := range int64(3) {
		check.Equal(t, d.query("SELECT sum(a) FROM t"), ints(1, 89_995+100*i))
		check.Equal(t, d.query("SELECT sum(b), count(late) FROM t WHERE a < 1000"), ints(2, 899_970_000, i))
		check.Equal(t, d.query("SELECT count(*) FROM t WHERE text = md5(id::TEXT) AND id IN (5, 6000, 6010, 29999)"), ints(1, 4))
		check.Equal(t, d.query("SELECT b FROM t WHERE id = 6010"), ints(1, 12_020))
		_, err = d.Exec(d.ctx, "UPDATE t SET a = a + 100, late = 1 WHERE id = ?", 7000*i)
		check.OK(t, err)
	}
}
