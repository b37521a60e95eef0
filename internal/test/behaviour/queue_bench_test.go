package behaviour

import (
	"fmt"
	"testing"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// BenchmarkTakingAJob takes the ninth job of a queue whose first eight are claimed, and rolls back, so that no sync hides the cost.
// As many finished jobs come before the queue as it has.
func BenchmarkTakingAJob(b *testing.B) {
	const next = "SELECT id FROM t WHERE n = 0 ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED"
	query := func(sql string) taker { return func(tx *kivi.Txn) (table, error) { return collect(tx.Query(sql)) } }
	scan := func(r kivi.Range) taker { return func(tx *kivi.Txn) (table, error) { return collect(tx.Scan("t", r)) } }
	for _, jobs := range []int{1000, 200_000} {
		db, err := openEmbedded(b.TempDir(), standard)
		check.OK(b, err)
		for _, sql := range []string{
			"CREATE TABLE t (id BIGINT PRIMARY KEY, n BIGINT)", "CREATE INDEX by_n ON t (n)",
			fmt.Sprintf("INSERT INTO t SELECT range, CAST(range < 0 AS BIGINT) FROM range(-%d, %[1]d)", jobs),
		} {
			_, err := db.Exec(b.Context(), sql)
			check.OK(b, err)
		}
		check.OK(b, db.Compact(b.Context()))
		others, err := db.Begin(b.Context(), kivi.TxnOptions{})
		check.OK(b, err)
		_, err = scan(kivi.Range{SkipLocked: true, Limit: 8, From: []any{0}})(others)
		check.OK(b, err)
		for _, way := range []struct {
			name string
			take taker
		}{
			{"scan", scan(kivi.Range{SkipLocked: true, Limit: 1, From: []any{0}})},
			{"index", scan(kivi.Range{SkipLocked: true, Limit: 1, Index: "by_n", Prefix: []any{0}})},
			{"select", query(next)},
			{"delete", query("DELETE FROM t WHERE id IN (" + next + ") RETURNING id")},
			{"update", query("UPDATE t SET n = 1 WHERE id = (" + next + ") RETURNING id")},
			{"with", query("WITH j AS (" + next + ") UPDATE t SET n = 1 FROM j WHERE t.id = j.id RETURNING t.id")},
		} {
			b.Run(fmt.Sprint(way.name, "/", jobs), func(b *testing.B) {
				for b.Loop() {
					tx, err := db.Begin(b.Context(), kivi.TxnOptions{})
					check.OK(b, err)
					got, err := way.take(tx)
					check.OK(b, err)
					check.Equal(b, got[0][0], any(int64(8)))
					check.OK(b, tx.Rollback())
				}
			})
		}
		check.OK(b, others.Rollback())
		check.OK(b, db.Close())
	}
}
