package behaviour

import (
	"errors"
	"math"
	"slices"
	"testing"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func (d *deployment) define(statements ...string) {
	d.Helper()
	for _, sql := range statements {
		_, err := d.Exec(d.ctx, sql)
		check.OK(d, err)
	}
}

func TestPagesGiveTheRowsOfAnOrderedQuery(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		d.define(
			"CREATE TABLE t (a BIGINT, b VARCHAR, team BIGINT, mail BIGINT, PRIMARY KEY (a, b))",
			"INSERT INTO t SELECT range % 5, 'k' || range, nullif(range % 4, 3), CASE WHEN range % 3 > 0 THEN range * 7 % 40 END FROM range(40)",
			"CREATE INDEX by_team ON t (team)", "CREATE UNIQUE INDEX by_mail ON t (mail)", "CREATE INDEX by_team_a ON t (team, a)",
		)
		d.spread("t")
		for _, c := range []struct {
			index, where, order string
			prefix              []any
			entry               []int
		}{
			{"", "true", "a, b", nil, []int{0, 1}},
			{"", "a = 2", "a, b", []any{2}, []int{0, 1}},
			{"by_team", "true", "team, a, b", nil, []int{2, 0, 1}},
			{"by_team", "team IS NULL", "a, b", []any{nil}, []int{2, 0, 1}},
			{"by_team", "team = 1 AND a = 1", "b", []any{1, 1}, []int{2, 0, 1}},
			{"by_mail", "true", "mail, a, b", nil, []int{3, 0, 1}},
			{"by_team_a", "true", "team, a, b", nil, []int{2, 0, 0, 1}},
			{"by_team_a", "team = 0", "a, b", []any{0}, []int{2, 0, 1}},
		} {
			want := d.query("SELECT * FROM t WHERE " + c.where + " ORDER BY " + c.order)
			for i, reverse := range []bool{false, true} {
				var got table
				check.OK(d, d.DB.Run(d.ctx, kivi.TxnOptions{Isolation: everyLevel[(i+len(c.order))%3]}, func(tx *kivi.Txn) error {
					r := kivi.Range{Index: c.index, Prefix: c.prefix, Reverse: reverse, Limit: 3}
					for page := d.all(tx.Scan("t", r)); page != nil && len(got) <= len(want); page = d.all(tx.Scan("t", r)) {
						got, r.After = append(got, page...), nil
						check.Equal(d, len(page) == r.Limit || len(got) == len(want), true)
						for _, column := range c.entry {
							r.After = append(r.After, page[len(page)-1][column])
						}
					}
					return nil
				}))
				if reverse {
					slices.Reverse(got)
				}
				check.Equal(d, got, want)
			}
		}
	})
}

func TestBoundsOfAUniqueIndexCompareTheKeyToo(t *testing.T) {
	everywhere(t, standard, func(d *deployment) {
		d.define("CREATE TABLE t (id BIGINT PRIMARY KEY, n BIGINT)", "CREATE UNIQUE INDEX by_n ON t (n)", "INSERT INTO t VALUES (5, 1), (6, 2), (7, 3)")
		d.put("t", math.MaxInt64, nil)
		d.update(func(tx *kivi.Txn) error {
			for _, c := range []struct {
				r    kivi.Range
				want table
			}{
				{kivi.Range{After: []any{1, 4}, Limit: 1}, ints(2, 5, 1)},
				{kivi.Range{After: []any{1, 5}, Limit: 1}, ints(2, 6, 2)},
				{kivi.Range{After: []any{2, 7}, Reverse: true, Limit: 1}, ints(2, 6, 2)},
				{kivi.Range{After: []any{2, 6}, Reverse: true, SkipLocked: true}, ints(2, 5, 1)},
				{kivi.Range{From: []any{1, 6}, To: []any{3, 8}}, ints(2, 6, 2, 7, 3)},
				{kivi.Range{From: []any{1, 5}, To: []any{3, 7}, After: []any{1}}, ints(2, 6, 2)},
				{kivi.Range{Prefix: []any{2, 6}}, ints(2, 6, 2)},
				{kivi.Range{Prefix: []any{2, 5}}, nil},
				{kivi.Range{After: []any{nil, math.MaxInt64}}, nil},
			} {
				c.r.Index = "by_n"
				check.Equal(d, d.all(tx.Scan("t", c.r)), c.want)
			}
			check.Equal(d, d.all(tx.Scan("t", kivi.Range{After: []any{math.MaxInt64}})), nil)
			_, err := tx.Scan("t", kivi.Range{Index: "by_n", After: []any{1, 2, 3}})
			check.Is(d, err, nil, "3 values were given")
			return nil
		})
	})
}

func TestGetByFindsOneRow(t *testing.T) {
	everywhere(t, standard, func(d *deployment) {
		d.create("t", 10)
		d.define("CREATE UNIQUE INDEX by_n ON t (n)", "CREATE INDEX plain ON t (n, id)")
		d.put("t", 20, nil)
		for _, level := range everyLevel {
			tx, err := d.Begin(d.ctx, kivi.TxnOptions{Isolation: level})
			check.OK(d, err)
			check.OK(d, errors.Join(tx.Put("t", 1, 100), tx.Delete("t", 2)))
			for n, id := range map[int]int64{3: 3, 100: 1} {
				row, err := tx.GetBy("t", "by_n", n)
				check.OK(d, err)
				check.Equal(d, row.Int64(0), id)
			}
			for _, n := range []any{1, 2, 50, nil} {
				_, err = tx.GetBy("t", "by_n", n)
				check.Is(d, err, kivi.ErrNotFound, "by_n")
			}
			_, err = tx.GetBy("t", "plain", 1, 1)
			check.Is(d, err, nil, "not unique")
			_, err = tx.GetBy("t", "by_n")
			check.Is(d, err, nil, "0 values")

			// A value that was not found counts as read.
			other := d.begin()
			refused := errors.Join(other.Put("t", 30, 50), other.Commit())
			check.Equal(d, refused != nil, level == kivi.Locking)
			if level == kivi.Serializable {
				check.Is(d, tx.Commit(), kivi.ErrConflict)
			}
			check.OK(d, tx.Rollback())
			d.update(func(tx *kivi.Txn) error { return tx.Delete("t", 30) })
		}
	})
}
