package operators

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/query/sqlparse"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// expiring is a context that ends once it has been asked so many times.
type expiring struct {
	context.Context
	left int
}

func (c *expiring) Err() error {
	if c.left--; c.left < 0 {
		return context.DeadlineExceeded
	}
	return nil
}

func TestParsingAndPlanningStopWithTheContext(t *testing.T) {
	f, sql := orders(t), "SELECT id FROM t WHERE n IN (0"+strings.Repeat(", 1", 10_000)+")"
	ctx := &expiring{t.Context(), 100}
	_, err := sqlparse.Parse(ctx, sql)
	check.Is(t, err, context.DeadlineExceeded)
	statement, err := sqlparse.Parse(t.Context(), sql)
	check.OK(t, err)
	ctx.left = 100
	_, _, err = (&Engine{Space: plenty}).Query(ctx, f.over(ctx), statement, nil)
	check.Is(t, err, context.DeadlineExceeded)
}

func (f *fixture) mustRun(t *testing.T, l storage, sql string) string {
	t.Helper()
	rows, err := f.run(t.Context(), l, sql)
	check.OK(t, err)
	return show(rows...)
}

func TestInAgreesWithEquality(t *testing.T) {
	f := newFixture(t, "id int key, n int, x float, name string",
		"1|0|0|", "2|1|1.5|a", "3|2|NaN|b", "4|9223372036854775807|+Inf|ab", "5|-9223372036854775808|-1|a", "6|NULL|NULL|NULL")
	integers := strings.Fields("0 1 2 3 -1 NULL 9223372036854775807 -9223372036854775808 9223372036854775806 1.5 2.00 TRUE id")
	floats := append(strings.Fields("0e0 -0e0 1.5e0 1e999 0/0 1.4999999999999998e0"), integers...)
	random := rand.New(rand.NewPCG(1, 2))
	for _, c := range []struct {
		subject string
		items   []string
	}{{"n", integers}, {"2", integers}, {"x", floats}, {"name", strings.Fields("'' 'a' 'b' 'ab' 'c' NULL")}} {
		for range 200 {
			var items, equalities []string
			for range 1 + random.IntN(6) {
				item := c.items[random.IntN(len(c.items))]
				items, equalities = append(items, item), append(equalities, c.subject+" = "+item)
			}
			list, l := fmt.Sprintf("%s IN (%s)", c.subject, strings.Join(items, ", ")), storage{partitions: 1, leafRows: 6}
			got := f.mustRun(t, l, fmt.Sprintf("SELECT %[1]s, NOT %[1]s FROM t", list))
			if want := f.mustRun(t, l, fmt.Sprintf("SELECT %[1]s, NOT (%[1]s) FROM t", strings.Join(equalities, " OR "))); got != want {
				t.Errorf("%s gives %s, want %s", list, got, want)
			}
		}
	}
}

// A constant that no row takes is enough to have every batch cut into parts of a few rows.
func TestBatchesInPartsGiveTheSameRows(t *testing.T) {
	var rows []string
	for id := range 500 {
		rows = append(rows, fmt.Sprintf("%d|%d|s%d", id, id%7, id%90))
	}
	f := newFixture(t, "id int key, n int, name string", rows...)
	for _, sql := range []string{
		"SELECT id, coalesce(name, '%s') FROM t WHERE n <> 3",
		"SELECT DISTINCT coalesce(name, '%s') FROM t LIMIT 70 OFFSET 5",
		"SELECT id, coalesce(name, '%s') FROM t ORDER BY 2 DESC, id LIMIT 100",
		"SELECT coalesce(name, '%s'), sum(n) FROM t GROUP BY 1 ORDER BY 1",
		"SELECT coalesce(min(name), '%s'), count(*) FROM t GROUP BY id %% 200 HAVING count(*) > 2 ORDER BY 1",
	} {
		l := storage{partitions: 2, leafRows: 50, packed: true, chance: rand.New(rand.NewPCG(3, 4))}
		check.Equal(t, f.mustRun(t, l, fmt.Sprintf(sql, strings.Repeat("x", 1_000_000))), f.mustRun(t, l, fmt.Sprintf(sql, "x")))
	}
}
