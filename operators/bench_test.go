package operators

import (
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/test/check"
)

const benchmarkRows, benchmarkLeafRows = 6_000_000, 4000

// lineItems is shaped like TPC-H's lineitem, with its amounts of the given type.
func lineItems(b *testing.B, amount string) (*fixture, []*leaf) {
	f := newFixture(b, "part int, day date, quantity int, price "+amount+", discount "+amount+", tax "+amount+", flag string, status string")
	chance := rand.New(rand.NewPCG(1, 1))
	cents := func(n int64) value.Value {
		if amount == "float" {
			return value.OfFloat(float64(n) / 100)
		}
		return value.Value{Type: typesByName[amount], Int: n}
	}
	letters := []value.Value{value.OfString("A"), value.OfString("N"), value.OfString("R"), value.OfString("F"), value.OfString("O")}
	var leaves []*leaf
	for id := int64(0); id < benchmarkRows; {
		batch := &vector.Batch{Len: benchmarkLeafRows}
		for _, c := range f.table.Columns {
			batch.Columns = append(batch.Columns, vector.WithCapacity(c.Type, batch.Len))
		}
		for range batch.Len {
			quantity := 1 + chance.Int64N(50)
			for c, v := range [...]value.Value{
				value.OfInt(chance.Int64N(200_000)), {Type: typesByName["date"], Int: 8036 + chance.Int64N(2526)},
				value.OfInt(quantity), cents(quantity * (90_000 + chance.Int64N(120_000))), cents(chance.Int64N(11)),
				cents(chance.Int64N(9)), letters[chance.IntN(3)], letters[3+chance.IntN(2)], value.OfInt(id),
			} {
				batch.Columns[c].Append(v)
			}
			id++
		}
		leaves = append(leaves, &leaf{stored: batch, ordered: batch, stats: statsOf(batch)})
		block := rawbytes.Aligned(17 * batch.Len)[:0] // A leaf's columns lie side by side.
		for c := range batch.Columns {
			v := pack(&batch.Columns[c], 0)
			block = append(block, v.Codes...)
			v.Codes = block[len(block)-len(v.Codes):]
			batch.Columns[c] = v
		}
	}
	return f, leaves
}

func BenchmarkQueries(b *testing.B) {
	for _, amount := range []string{"float", "money"} {
		table := sync.OnceValues(func() (*fixture, []*leaf) { return lineItems(b, amount) })
		for _, q := range []struct{ name, sql string }{
			{"FilteredSum", `SELECT sum(price * discount) FROM t
				WHERE day >= '1994-01-01' AND day < '1995-01-01' AND discount BETWEEN 0.05 AND 0.07 AND quantity < 24`},
			{"SixGroups", `SELECT flag, status, sum(quantity), sum(price), sum(price * (1 - discount)),
				sum(price * (1 - discount) * (1 + tax)), avg(quantity), avg(price), avg(discount), count(*)
				FROM t WHERE day <= '1998-09-02' GROUP BY flag, status ORDER BY flag, status`},
			{"ManyGroups", "SELECT part, count(*), sum(price) FROM t GROUP BY part"},
			{"SparseGroups", "SELECT part * 1000003, count(*), sum(price) FROM t GROUP BY 1"},
			{"TwoKeyGroups", "SELECT day, quantity, sum(price) FROM t GROUP BY day, quantity"},
			{"CountDistinct", "SELECT count(DISTINCT part) FROM t"},
			{"Top10", "SELECT * FROM t ORDER BY price DESC LIMIT 10"},
			{"Last10", "SELECT * FROM t ORDER BY _rowid DESC LIMIT 10"},
			{"Sort", "SELECT part, price FROM t WHERE quantity <= 10 ORDER BY price"},
			{"Stream", "SELECT part, price * tax FROM t WHERE quantity <= 10"},
			{"ProductTop10", "SELECT part FROM t ORDER BY price * tax DESC LIMIT 10"},
			{"ProductSort", "SELECT part, price * tax FROM t WHERE quantity <= 10 ORDER BY 2"},
			{"ProductGroups", "SELECT discount * tax, count(*) FROM t GROUP BY 1"},
			{"ProductExtremes", "SELECT flag, min(price * tax), max(price * tax) FROM t GROUP BY 1"},
			{"RisingGroups", "SELECT _rowid // 4 * 16, sum(quantity) FROM t GROUP BY 1"},
		} {
			b.Run(amount+"/"+q.name, func(b *testing.B) {
				f, leaves := table()
				for b.Loop() {
					discard(b, f, q.sql, leaves)
				}
			})
		}
	}
}

func BenchmarkOneRow(b *testing.B) {
	f := newFixture(b, "id int key, name string", "1|north")
	leaves := []*leaf{f.newLeaf(f.rows, storage{packed: true})}
	for b.Loop() {
		discard(b, f, "SELECT name FROM t WHERE id = 1", leaves)
	}
}

func discard(b *testing.B, f *fixture, sql string, leaves []*leaf) {
	rows := f.over(b.Context(), &source{leaves: leaves, prune: true}).mustStart(b, sql)
	check.OK(b, drain(b.Context(), rows.Next, func(*vector.Batch) error { return nil }))
}

// BenchmarkPlanning plans a chain, a star and a clique of joins.
func BenchmarkPlanning(b *testing.B) {
	f := newFixture(b, "id int key, a int, b int", "1|2|3", "2|3|4")
	for name, partners := range map[string]func(i int) (first, end int){
		"Chain": func(i int) (int, int) { return i - 1, i }, "Star": func(int) (int, int) { return 0, 1 }, "Clique": func(i int) (int, int) { return 0, i },
	} {
		for _, tables := range []int{10, 20} {
			sql := "EXPLAIN SELECT count(*) FROM t t0"
			for i := 1; i < tables; i++ {
				sql += fmt.Sprintf(" JOIN t t%d ON true", i)
				for other, end := partners(i); other < end; other++ {
					sql += fmt.Sprintf(" AND t%d.id + %d = t%[2]d.a + %[1]d", i, other)
				}
			}
			b.Run(fmt.Sprint(name, tables), func(b *testing.B) {
				for b.Loop() {
					f.stored(b.Context(), tens).mustStart(b, sql).Close()
				}
			})
		}
	}
}
