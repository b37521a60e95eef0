package behaviour

import (
	"errors"
	"math"
	"testing"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/test/check"
)

var eachIsolation = []kivi.Isolation{kivi.Snapshot, kivi.Serializable, kivi.Locking}

func addTo(tx *kivi.Txn, id int, amount any) error { return tx.Add("t", []any{id}, "n", amount) }

func (d *deployment) beginUnder(level kivi.Isolation) *kivi.Txn {
	d.Helper()
	tx, err := d.Begin(d.ctx, kivi.TxnOptions{Isolation: level})
	check.OK(d, err)
	d.Cleanup(func() { _ = tx.Rollback() })
	return tx
}

// adding begins a transaction, and adds to a row in it.
func (d *deployment) adding(level kivi.Isolation, id int, amount any) *kivi.Txn {
	d.Helper()
	tx := d.beginUnder(level)
	check.OK(d, addTo(tx, id, amount))
	return tx
}

func (d *deployment) counter(id int) any {
	d.Helper()
	return d.query("SELECT n FROM t WHERE id = ?", id)[0][0]
}

func TestAddsDoNotConflictAtAnyMixOfLevels(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		d.create("t", 100)
		d.spread("t")
		for _, id := range []int{0, 99} {
			var open []*kivi.Txn
			for i, level := range append(eachIsolation, eachIsolation...) {
				open = append(open, d.adding(level, id, 1<<i))
			}
			old := d.beginUnder(kivi.Snapshot)
			for _, i := range []int{3, 0, 5, 2, 4} {
				check.OK(d, open[i].Commit())
			}
			check.OK(d, open[1].Rollback())
			check.Equal[any](d, d.counter(id), int64(id+61))
			check.Equal(d, d.all(old.Query("SELECT n FROM t WHERE id = ?", id)), ints(1, int64(id)))
			check.OK(d, old.Rollback())
		}
		d.restart()
		check.Equal(d, d.query("SELECT id, n FROM t WHERE n > 99 OR n = 61 ORDER BY id"), ints(2, 0, 61, 61, 61, 99, 160))
	})
}

func TestAnAddConflictsWithEveryOtherWrite(t *testing.T) {
	writes := map[string]func(*kivi.Txn) error{
		"put":    func(tx *kivi.Txn) error { return tx.Put("t", 1, 1) },
		"set":    func(tx *kivi.Txn) error { return tx.Set("t", []any{1}, map[string]any{"n": 1}) },
		"delete": func(tx *kivi.Txn) error { return tx.Delete("t", 1) },
		"range":  func(tx *kivi.Txn) error { return tx.DeleteRange("t", []any{1}, []any{2}) },
		"claim": func(tx *kivi.Txn) error {
			_, err := tx.GetForUpdate("t", 1)
			return errors.Join(err, addTo(tx, 1, 0))
		},
		"add, then put": func(tx *kivi.Txn) error { return errors.Join(addTo(tx, 1, 7), tx.Put("t", 1, 8)) },
	}
	everywhere(t, standard, func(d *deployment) {
		d.create("t", 3)
		for name, write := range writes {
			for _, level := range []kivi.Isolation{kivi.Snapshot, kivi.Serializable} {
				d.Log(name, level)
				d.put("t", 1, 1)
				late := d.adding(level, 1, 5)
				d.update(write)
				check.Is(d, late.Commit(), kivi.ErrConflict)

				d.put("t", 1, 1)
				late = d.beginUnder(level)
				d.update(func(tx *kivi.Txn) error { return addTo(tx, 1, 5) })
				check.Is(d, errors.Join(write(late), late.Commit()), kivi.ErrConflict)
				check.Equal[any](d, d.counter(1), int64(6))
			}
		}
	})
}

func TestATransactionSeesItsOwnAdds(t *testing.T) {
	everywhere(t, standard, func(d *deployment) {
		d.create("t", 4)
		tx := d.adding(kivi.Snapshot, 1, 10)
		d.update(func(tx *kivi.Txn) error { return addTo(tx, 1, 100) })
		row, err := tx.Get("t", 1)
		check.OK(d, err)
		check.Equal(d, row.Int64(1), 11)
		check.OK(d, errors.Join(addTo(tx, 1, -3), addTo(tx, 2, 5), tx.Insert("t", 4, 4), addTo(tx, 4, 1), tx.Delete("t", 3)))
		check.Is(d, addTo(tx, 3, 1), kivi.ErrNotFound)
		// A statement that fails takes back only its own writes.
		_, err = tx.Exec("UPDATE t SET id = 0, n = 0 WHERE id = 2")
		check.Is(d, err, kivi.ErrDuplicateKey)
		check.Equal(d, d.all(tx.Scan("t", kivi.Range{})), ints(2, 0, 0, 1, 8, 2, 7, 4, 5))
		check.OK(d, tx.Commit())
		check.Equal(d, d.query("SELECT * FROM t ORDER BY id"), ints(2, 0, 0, 1, 108, 2, 7, 4, 5))
	})
}

func TestAReadOfAnAddedRowIsIsolatedAsAnyOther(t *testing.T) {
	everywhere(t, standard, func(d *deployment) {
		d.create("t", 3)
		other := func() { d.update(func(tx *kivi.Txn) error { return addTo(tx, 1, 100) }) }
		tx := d.adding(kivi.Serializable, 1, 10)
		_, err := tx.Get("t", 1)
		check.OK(d, err)
		other()
		check.Is(d, tx.Commit(), kivi.ErrConflict)

		tx = d.adding(kivi.Locking, 1, 10)
		other()
		row, err := tx.Get("t", 1)
		check.OK(d, err)
		check.Equal(d, row.Int64(1), 211)
		check.Is(d, d.adding(kivi.Snapshot, 1, 1).Commit(), kivi.ErrConflict, "locked")
		check.OK(d, tx.Commit())
		check.Equal[any](d, d.counter(1), int64(211))
	})
}

func TestAnAddFollowsTheSnapshotOfALockingTransaction(t *testing.T) {
	everywhere(t, standard, func(d *deployment) {
		d.create("t", 3)
		d.create("u", 3)
		for _, step := range []struct {
			write string
			want  error
		}{{"UPDATE t SET n = 50", nil}, {"UPDATE t SET n = 9223372036854775800", kivi.ErrConflict}, {"DELETE FROM t", kivi.ErrConflict}} {
			d.put("t", 1, 1)
			tx := d.adding(kivi.Locking, 1, 10)
			_, err := d.Exec(d.ctx, step.write)
			check.OK(d, err)
			d.strictly(func(tx *kivi.Txn) error { return tx.Put("u", 0, 1) })
			_, err = tx.Get("u", 0)
			check.OK(d, err)
			if err := tx.Commit(); step.want != nil {
				check.Is(d, err, step.want)
			} else if check.OK(d, err); d.counter(1) != int64(60) {
				d.Errorf("the counter is %v, want 60", d.counter(1))
			}
		}
	})
}

func TestNoOrderOfAddsOverflows(t *testing.T) {
	everywhere(t, standard, func(d *deployment) {
		d.create("t", 2)
		const third = math.MaxInt64 / 3
		for _, sign := range []int64{1, -1} {
			d.put("t", 0, 0)
			var open []*kivi.Txn
			for _, amount := range []int64{third, third, -third, third, third} {
				open = append(open, d.adding(kivi.Snapshot, 0, sign*amount))
			}
			for _, tx := range open[:4] {
				check.OK(d, tx.Commit())
			}
			check.Is(d, open[4].Commit(), kivi.ErrConflict, "overflow")
			check.Equal[any](d, d.counter(0), 2*sign*third)
			check.Is(d, d.Update(d.ctx, func(tx *kivi.Txn) error { return addTo(tx, 0, 2*sign*third) }), nil, "overflow")
		}
		// The sum of a transaction's amounts need not fit in the column.
		d.put("t", 1, math.MinInt64)
		d.update(func(tx *kivi.Txn) error {
			return errors.Join(addTo(tx, 1, math.MaxInt64), addTo(tx, 1, math.MaxInt64), addTo(tx, 1, 1))
		})
		check.Equal[any](d, d.counter(1), int64(math.MaxInt64))
	})
}

func TestAddSaysWhatItRefuses(t *testing.T) {
	everywhere(t, standard, func(d *deployment) {
		for _, sql := range []string{
			"CREATE TABLE t (id BIGINT PRIMARY KEY, n BIGINT, price DECIMAL(18, 2), ratio DOUBLE, level BIGINT)", "CREATE INDEX by_level ON t (level)",
			"INSERT INTO t VALUES (1, 1, 9999999999999998.50, 1, 1), (2, NULL, 0, 0, 0)", "ALTER TABLE t ADD COLUMN hits BIGINT NOT NULL DEFAULT 40",
		} {
			_, err := d.Exec(d.ctx, sql)
			check.OK(d, err)
		}
		tx := d.beginUnder(kivi.Snapshot)
		for _, c := range []struct {
			id     int
			column string
			amount any
			want   string
		}{
			{3, "n", 1, "key (3) not found"}, {2, "n", 1, "it is NULL"}, {1, "n", nil, "amount is NULL"}, {1, "n", 0.5, "0.5"},
			{1, "id", 1, "key column"}, {1, "level", 1, `"by_level"`}, {1, "ratio", 1, "float64"}, {1, "nothing", 1, `"nothing"`},
			{1, "price", 2, "overflow"}, {1, "price", "0.001", "0.001"},
		} {
			check.Is(d, tx.Add("t", []any{c.id}, c.column, c.amount), nil, c.want)
		}
		check.OK(d, errors.Join(tx.Add("t", []any{1}, "price", "1.49"), tx.Add("t", []any{1}, "hits", 2), tx.Add("t", []any{2}, "price", -3), tx.Commit()))
		check.Equal(d, d.query("SELECT price::VARCHAR, hits FROM t ORDER BY level"), table{{"-3.00", int64(40)}, {"9999999999999999.99", int64(42)}})
		check.Is(d, d.View(d.ctx, func(tx *kivi.Txn) error { return addTo(tx, 1, 1) }), nil, "read-only")
	})
}

func TestAddsThatOutgrowTheirMemoryBecomeWrites(t *testing.T) {
	t.Parallel()
	const rows = 20_000
	d := deploy(t, embedded, func(s *config.Settings) { s.MemoryBytes = 1 << 20 })
	d.create("t", rows)
	for _, level := range eachIsolation {
		check.OK(d, d.DB.Run(d.ctx, kivi.TxnOptions{Isolation: level}, func(tx *kivi.Txn) (err error) {
			for i := 0; i < 2*rows && err == nil; i++ {
				err = addTo(tx, i%rows, 1)
			}
			return err
		}))
	}
	check.Equal(d, d.query("SELECT count(*) FROM t WHERE n = id + 6"), ints(1, rows))
}
