package behaviour

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
)

var (
	byN     = kivi.Index{Name: "by_n", Columns: []string{"n"}}
	uniqueN = kivi.Index{Name: "by_n", Columns: []string{"n"}, Unique: true}
)

func (d *deployment) tryScan(name string, r kivi.Range) (result table, err error) {
	err = d.View(d.ctx, func(tx *kivi.Txn) error {
		result, err = collect(tx.Scan(name, r))
		return err
	})
	return result, err
}

func (d *deployment) scan(name string, r kivi.Range) table {
	d.Helper()
	result, err := d.tryScan(name, r)
	check.OK(d, err)
	return result
}

// verify also compares each index with its table.
func (d *deployment) verify() {
	d.Helper()
	_, err := d.Check(d.ctx)
	check.OK(d, err)
}

func (d *deployment) schema(name string) kivi.Schema {
	d.Helper()
	schemas, err := d.Tables(d.ctx)
	check.OK(d, err)
	for _, s := range schemas {
		if s.Name == name {
			return s
		}
	}
	d.Fatalf("there is no table %q", name)
	return kivi.Schema{}
}

func TestACompositeIndexOrdersAScan(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		people := kivi.Schema{
			Name: "people", Key: []string{"id"},
			Columns: []kivi.Column{{Name: "id", Type: kivi.Int64, NotNull: true}, {Name: "town", Type: kivi.String}, {Name: "age", Type: kivi.Int64}},
			Indexes: []kivi.Index{{Name: "by_town", Columns: []string{"town", "age"}}},
		}
		check.OK(d, d.CreateTable(d.ctx, people))
		check.Equal(d, d.schema("people").Indexes, people.Indexes)
		for id, row := range []table{{{"b", 7}}, {{nil, 1}}, {{"a", nil}}, {{"b", -2}}, {{"a", 9}}, {{"b", 7}}, {{"", 0}}} {
			d.put("people", id, row[0][0], row[0][1])
		}
		ids := func(r kivi.Range) (ids []int64) {
			r.Index = "BY_TOWN"
			for _, row := range d.scan("people", r) {
				ids = append(ids, row[0].(int64))
			}
			return ids
		}
		for _, change := range []func(){func() {}, func() { d.spread("people.by_town") }, func() { d.spread("people") }, d.restart} {
			change()
			check.Equal(d, ids(kivi.Range{}), []int64{6, 4, 2, 3, 0, 5, 1})
			check.Equal(d, ids(kivi.Range{Reverse: true, Limit: 3}), []int64{1, 5, 0})
			check.Equal(d, ids(kivi.Range{From: []any{"a"}, To: []any{"b", 7}}), []int64{4, 2, 3})
			check.Equal(d, ids(kivi.Range{From: []any{nil}}), []int64{1})
		}
		_, err := d.tryScan("people", kivi.Range{Index: "by_name"})
		check.Is(d, err, nil, "by_name")
		_, err = d.tryScan("people", kivi.Range{Index: "by_town", From: []any{1.5}})
		check.Is(d, err, nil, "town")
	})
}

func TestAnIndexIsKeptInTheSameTransaction(t *testing.T) {
	everywhere(t, standard, func(d *deployment) {
		d.create("t", 3)
		check.OK(d, d.CreateIndex(d.ctx, "t", byN))
		tx, before := d.begin(), d.begin()
		check.OK(d, errors.Join(tx.Put("t", 0, 9), tx.Delete("t", 1), tx.Insert("t", 5, -1)))
		open, err := tx.Scan("t", kivi.Range{Index: "by_n"})
		check.OK(d, tx.Put("t", 2, 100))
		check.Equal(d, d.all(open, err), ints(2, 5, -1, 2, 2, 0, 9))
		check.Equal(d, d.all(tx.Query("SELECT id FROM t WHERE n = 100")), ints(1, 2))
		check.OK(d, tx.Commit())
		check.Equal(d, d.all(before.Scan("t", kivi.Range{Index: "by_n"})), ints(2, 0, 0, 1, 1, 2, 2))
		check.OK(d, errors.Join(before.Put("t", 7, 7), before.Rollback()))
		check.Equal(d, d.scan("t", kivi.Range{Index: "by_n"}), ints(2, 5, -1, 0, 9, 2, 100))
		d.verify()
	})
}

func TestAUniqueIndexRefusesEqualValuesButNotNulls(t *testing.T) {
	everywhere(t, standard, func(d *deployment) {
		d.create("t", 4)
		check.OK(d, d.CreateIndex(d.ctx, "t", uniqueN))
		d.spread("t")
		d.update(func(tx *kivi.Txn) error {
			check.Is(d, tx.Insert("t", 9, 0), kivi.ErrDuplicateKey, "by_n")
			check.Is(d, tx.Put("t", 3, 0), kivi.ErrDuplicateKey, "by_n")
			check.Is(d, tx.Set("t", []any{3}, map[string]any{"n": 0}), kivi.ErrDuplicateKey, "by_n")
			// The refusals have changed nothing. A value may pass from one row to another.
			return errors.Join(tx.Put("t", 0, 0), tx.Put("t", 1, nil), tx.Put("t", 2, nil), tx.Insert("t", 4, 1))
		})
		check.Equal(d, d.scan("t", kivi.Range{Index: "by_n"}), append(ints(2, 0, 0, 4, 1, 3, 3), []any{int64(1), nil}, []any{int64(2), nil}))

		first, second := d.begin(), d.begin()
		check.OK(d, errors.Join(first.Insert("t", -1, 50), first.Commit()))
		check.Is(d, errors.Join(second.Insert("t", 60, 50), second.Commit()), kivi.ErrConflict)
		d.verify()
	})
}

func TestAUniqueIndexOverEqualRowsIsNotMade(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		d.create("t", 2000)
		d.put("t", 1999, 3)
		check.Is(d, d.CreateIndex(d.ctx, "t", uniqueN), kivi.ErrDuplicateKey, "by_n", "3")
		check.Equal(d, d.schema("t").Indexes, nil)
		d.put("t", 5, 6)
		check.OK(d, d.CreateIndex(d.ctx, "t", byN))
		check.Is(d, d.CreateIndex(d.ctx, "t", byN), nil, "by_n")
		check.Is(d, d.CreateIndex(d.ctx, "t", kivi.Index{Name: "x", Columns: []string{"nope"}}), nil, "nope")
		check.Is(d, d.DropColumn(d.ctx, "t", "n"), nil, "by_n")
		d.verify()
	})
}

func TestIndexesAreBuiltAndDroppedUnderWriters(t *testing.T) {
	everywhere(t, flushOften, func(d *deployment) {
		const rows, writers = 3000, 3
		d.create("t", rows)
		d.spread("t")
		ctx, stop := context.WithCancel(d.ctx)
		var work sync.WaitGroup
		defer work.Wait()
		defer stop()
		var commits atomic.Int64
		for w := range uint64(writers) {
			work.Go(func() {
				for random := rand.New(rand.NewPCG(w, 0)); ctx.Err() == nil; commits.Add(1) {
					id := random.IntN(rows)
					err := d.Update(ctx, func(tx *kivi.Txn) error {
						if id%7 == 0 {
							return tx.Delete("t", id)
						}
						return tx.Put("t", id, id+rows*random.IntN(1000))
					})
					if err != nil && ctx.Err() == nil {
						d.Error(err)
						return
					}
				}
			})
		}
		for _, index := range []kivi.Index{byN, uniqueN} {
			target := commits.Load() + 20
			d.eventually("commits", func() bool { return commits.Load() > target })
			check.OK(d, d.CreateIndex(d.ctx, "t", index))
			tx := d.begin()
			check.OK(d, d.DropIndex(d.ctx, "t", "by_n"))
			check.Equal(d, d.all(tx.Scan("t", kivi.Range{Index: "by_n"})), d.all(tx.Query("SELECT * FROM t ORDER BY n")))
			check.OK(d, tx.Rollback())
		}
	})
}

func TestOnlyASelectiveConditionUsesAnIndex(t *testing.T) {
	everywhere(t, standard, func(d *deployment) {
		d.create("t", 5000)
		check.OK(d, d.CreateIndex(d.ctx, "t", byN))
		d.spread("t")
		for condition, want := range map[string]struct {
			rows  int64
			index bool
		}{"n = 7": {1, true}, "n IN (1, 4000, -1)": {2, true}, "n BETWEEN 2490 AND 2509 AND id % 2 = 0": {10, true}, "n > 5": {4994, false}, "n + 0 = 7": {1, false}} {
			sql := "SELECT count(*) FROM t WHERE " + condition
			check.Equal(d, d.query(sql), ints(1, want.rows))
			if plan := fmt.Sprint(d.query("EXPLAIN " + sql)); strings.Contains(plan, "index by_n") != want.index {
				d.Errorf("%s: %s", sql, plan)
			}
		}
	})
}
