package engine_test

import (
	"context"
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// numbersTable has the rows (id, a = 3 × id, s = text) in the table t.
func numbersTable(t *testing.T, rows int, text string) *kivi.DB {
	db, err := engine.Open(t.TempDir(), engine.Options{})
	check.OK(t, err)
	t.Cleanup(func() { check.OK(t, db.Close()) })
	check.OK(t, db.CreateTable(t.Context(), kivi.Schema{
		Name: "t", Key: []string{"id"},
		Columns: []kivi.Column{{Name: "id", Type: kivi.Int64}, {Name: "a", Type: kivi.Int64}, {Name: "s", Type: kivi.String}},
	}))
	check.OK(t, db.Update(t.Context(), func(tx *kivi.Txn) (err error) {
		for id := 0; id < rows && err == nil; id++ {
			err = tx.Put("t", id, 3*id, text)
		}
		return err
	}))
	return db
}

// lastValue runs a query, and returns the first column of its last row and the MiB that it allocated.
func lastValue(ctx context.Context, db *kivi.DB, sql string, args ...any) (text string, allocatedMiB uint64, err error) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	err = db.View(ctx, func(tx *kivi.Txn) error {
		rows, err := tx.Query(sql, args...)
		if err != nil {
			return err
		}
		for rows.Next() {
			text = rows.Row().Text(0)
		}
		return rows.Err()
	})
	runtime.ReadMemStats(&after)
	return text, (after.TotalAlloc - before.TotalAlloc) >> 20, err
}

// listOf joins so many items. The format may use each one's number and the next.
func listOf(count int, format, separator string) string {
	items := make([]string, count)
	for i := range items {
		items[i] = strings.NewReplacer("#", fmt.Sprint(i), "@", fmt.Sprint(i+1)).Replace(format)
	}
	return strings.Join(items, separator)
}

func TestHugeQueriesAreRefusedCheaply(t *testing.T) {
	db := numbersTable(t, 1, strings.Repeat("x", 1<<20))
	for name, c := range map[string]struct {
		items, cause string
		mostMiB      uint64
	}{
		"sum":         {"sum(a" + strings.Repeat("+1", 400_000) + ")", "operators deep", 8},
		"NOT":         {strings.Repeat("NOT ", 250_000) + "a", "operators deep", 8},
		"minus":       {strings.Repeat("- ", 400_000) + "a", "operators deep", 8},
		"IS NULL":     {"a" + strings.Repeat(" IS NULL", 100_000), "operators deep", 8},
		"parentheses": {strings.Repeat("(", 400_000) + "a" + strings.Repeat(")", 400_000), "nested more than", 8},
		"select list": {"a" + strings.Repeat(",a", 400_000), "8192 entries", 8},
		"OR":          {listOf(80_000, "a=#", " OR "), "10000 operators", 100},
		"AND":         {"a" + strings.Repeat(" AND a", 100_000), "operands of one AND", 100},
		"IN":          {"a IN (id" + strings.Repeat(",id", 100_000) + ")", "operands of one IN", 100},
		"aliases":     {"a x0," + listOf(18, "x#+x# x@", ","), "aliases are written out", 32},
		"wide row":    {listOf(200, "s", ","), "strings for one row", 32},
	} {
		t.Run(name, func(t *testing.T) {
			_, allocated, err := lastValue(t.Context(), db, "SELECT "+c.items+" FROM t")
			if check.Is(t, err, kivi.ErrTooLarge, c.cause); allocated > c.mostMiB {
				t.Errorf("the refusal allocated %d MiB", allocated)
			}
		})
	}
}

func TestLargeQueriesStaySmall(t *testing.T) {
	const rows = 3000
	db := numbersTable(t, rows, "x")
	// In one leaf the rows go to one worker, so what is allocated depends neither on the cores nor on a flush.
	check.OK(t, db.Compact(t.Context()))
	parameters := make([]any, 100_000)
	for i := range parameters {
		parameters[i] = 2 * i
	}
	for name, c := range map[string]struct {
		sql  string
		args []any
		want string
	}{
		"IN":            {"SELECT count(*) FROM t WHERE a IN (" + listOf(130_000, "#0", ",") + ")", nil, "300"},
		"IN on the key": {"SELECT count(*) FROM t WHERE id IN (" + listOf(130_000, "#0", ",") + ")", nil, "300"},
		"parameters":    {"SELECT count(*) FROM t WHERE a NOT IN (" + listOf(len(parameters), "?", ",") + ")", parameters, "1500"},
		"aggregates":    {"SELECT " + listOf(8000, "sum(a + @)", ",") + " FROM t", nil, fmt.Sprint(3*rows*(rows-1)/2 + rows)},
		"long constant": {"SELECT max(length(CASE WHEN a % 300 = 0 THEN s ELSE ? END)) FROM t", []any{strings.Repeat("y", 100_000)}, "100000"},
	} {
		t.Run(name, func(t *testing.T) {
			got, allocated, err := lastValue(t.Context(), db, c.sql, c.args...)
			check.OK(t, err)
			if check.Equal(t, got, c.want); allocated > 256 {
				t.Errorf("the query allocated %d MiB", allocated)
			}
		})
	}
}

// Each of these would compare 10^12 bytes, so the test ends only if the deadline interrupts a single row.
func TestDeadlineInterruptsLike(t *testing.T) {
	text, pattern := strings.Repeat("a", 4<<20), "%"+strings.Repeat("a_", 200_000)+"b%"
	db := numbersTable(t, 1, text)
	for condition, args := range map[string][]any{
		"s LIKE ?": {pattern}, "? LIKE ?": {text, pattern}, "s LIKE CASE WHEN a = 0 THEN ? END": {pattern},
	} {
		ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
		_, _, err := lastValue(ctx, db, "SELECT count(*) FROM t WHERE "+condition, args...)
		cancel()
		check.Is(t, err, context.DeadlineExceeded)
	}
}
