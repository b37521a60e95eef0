package engine_test

import (
	"math"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/cluster/node"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// fill makes the same rows in small leaves of two partitions, or in one piece with pruning off.
func fill(f *testing.F, flushed bool) *kivi.DB {
	s := config.Defaults("/fuzz")
	s.FS, s.NoPruning = vfs.NewMem(), !flushed
	if flushed {
		s.Shape = btree.Shape{LeafBytes: 4 << 10, LeafRows: 8, Fanout: 3}
	}
	db, err := node.OpenEmbedded(s)
	check.OK(f, err)
	f.Cleanup(func() { check.OK(f, db.Close()) })
	check.OK(f, db.CreateTable(f.Context(), kivi.Schema{Name: "t", Key: []string{"k"}, Columns: []kivi.Column{
		{Name: "k", Type: kivi.Int64}, {Name: "n", Type: kivi.Int64}, {Name: "f", Type: kivi.Float64}, {Name: "m", Type: kivi.Decimal, Scale: 2},
		{Name: "s", Type: kivi.String}, {Name: "y", Type: kivi.Bytes}, {Name: "b", Type: kivi.Bool}, {Name: "d", Type: kivi.Date}, {Name: "w", Type: kivi.Timestamp},
	}}))
	check.OK(f, db.Update(f.Context(), func(tx *kivi.Txn) (err error) {
		for k := 0; k < 30 && err == nil; k++ {
			day := time.Date(1960+5*k, 2, k, 0, 0, 0, 0, time.UTC)
			values := []any{k, k * k % 7, []float64{-2.5, 0, 4, math.NaN()}[k/8], k - 9, strings.Repeat("aé%", k%3), []byte{byte(k)}, k%2 == 0, day, day.Add(time.Hour)}
			values[1+k%8] = nil
			err = tx.Put("t", values...)
		}
		return err
	}))
	if flushed {
		partitions, err := db.Partitions(f.Context(), "t")
		check.OK(f, err)
		check.OK(f, db.Split(f.Context(), partitions[0].ID))
		check.OK(f, db.Compact(f.Context()))
	}
	return db
}

// Any text is refused for a reason, or gives as many rows from pruned leaves as from plain ones.
func FuzzQuery(f *testing.F) {
	for _, sql := range []string{
		"SELECT * FROM t WHERE k BETWEEN 3 AND 20 AND f != 4 OR s LIKE 'a_%' ORDER BY w DESC NULLS FIRST, 1 LIMIT 9 OFFSET 2",
		"SELECT DISTINCT b, n % 3, -m * 1.5 / k FROM t WHERE NOT n IN (1, 2, NULL) OR y IS NULL",
		"SELECT year(d) AS g, count(*), count(DISTINCT s), sum(m), avg(f), min(y), max(w) FROM t GROUP BY g HAVING sum(n) > 1",
		"SELECT CASE WHEN b THEN upper(s) ELSE substr(lower(s), -2, 9) END, coalesce(n, length(s)), round(abs(f), 1) FROM t",
		"SELECT CAST(m AS decimal(9, 1)), CAST(k AS text), date_trunc('month', w), day(d) FROM \"t\" WHERE d < '2001-01-31'",
		"EXPLAIN SELECT k FROM t WHERE k >= 1e1 AND m < 9223372036854775807",
	} {
		f.Add(sql)
	}
	dbs := []*kivi.DB{fill(f, false), fill(f, true)}
	f.Fuzz(func(t *testing.T, sql string) {
		var counts []int
		for _, db := range dbs {
			count := 0
			err := db.View(t.Context(), func(tx *kivi.Txn) error {
				rows, err := tx.Query(sql)
				if err != nil {
					return err
				}
				for ; rows.Next(); count++ {
					for i := range rows.Columns() {
						rows.Row().Value(i)
					}
				}
				return rows.Err()
			})
			if err == nil {
				counts = append(counts, count)
			} else if strings.Contains(err.Error(), "internal error") {
				t.Fatal(err)
			}
		}
		// Pruning may skip the row on which an expression fails.
		if len(counts) == 2 {
			check.Equal(t, counts[1], counts[0])
		}
	})
}
