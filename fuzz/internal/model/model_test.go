package model

import (
	"fmt"
	"testing"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/fuzz/internal/script"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/test/check"
)

var roomy = Tolerance{SpillBytes: 1 << 20}

func ints(numbers ...int64) (row script.Row) {
	for _, n := range numbers {
		row = append(row, value.OfInt(n))
	}
	return row
}

// ask answers a query on a table of five rows.
func ask(t *testing.T, sql string) Answer {
	s, err := script.Parse(`create t (k int64, n int64, f float64) key (k)
		begin a
		put a t (5, 9223372036854775807, 1)
		put a t (1, 7, NaN)
		put a t (2, null, -0)
		put a t (3, 7, 0)
		put a t (4, 2, null)
		query a ` + sql)
	check.OK(t, err)
	m := New(roomy)
	tx := m.Begin(m.Now())
	for _, put := range s.Steps[2:7] {
		tx.Write(put.Table, m.KeyOf(put.Table, put.Rows[0]), put.Rows[0])
	}
	return tx.Query(&s.Steps[7])
}

func TestQueries(t *testing.T) {
	for sql, want := range map[string]string{
		"SELECT k FROM t WHERE f > 0":                                "[(1) (5)]",
		"SELECT k FROM t WHERE NOT n IN (2, null)":                   "[]",
		"SELECT k FROM t WHERE n IS NULL OR n <> 7 AND k < 5":        "[(2) (4)]",
		"SELECT f, count(*) FROM t GROUP BY f ORDER BY 1 DESC":       "[(NaN, 1) (1, 1) (-0, 2) (NULL, 1)]",
		"SELECT count(n), sum(n), avg(k), min(f) FROM t WHERE k < 5": "[(3, 16, 2.5, -0)]",
		"SELECT count(*), max(n) FROM t WHERE k > 5":                 "[(0, NULL)]",
		"SELECT n FROM t ORDER BY 1 NULLS FIRST LIMIT 2 OFFSET 1":    "[(2) (7)]",
	} {
		check.Equal(t, fmt.Sprint(ask(t, sql).Rows), want)
	}
	check.Equal(t, ask(t, "SELECT sum(n) FROM t").Overflows, true)
}

func TestJoinsAndSubqueries(t *testing.T) {
	for _, c := range [][2]string{
		{"SELECT l. k, r. k FROM t l JOIN t r ON l. n = r. k", "[(4, 2)]"},
		{"SELECT count(*), count(l. k), count(r. k) FROM t l FULL JOIN t r ON l. n = r. k", "[(9, 5, 5)]"},
		{"SELECT l. k, r. k FROM t l LEFT JOIN t r ON l. n = r. n AND l. k < r. k WHERE l. k < 3", "[(1, 3) (2, NULL)]"},
		{"SELECT l. k FROM t l WHERE NOT EXISTS (SELECT * FROM t r WHERE r. n = l. n)", "[(2)]"},
		{"SELECT l. k FROM t l WHERE NOT l. k IN (SELECT r. n FROM t r)", "[]"},
		{"SELECT l. k FROM t l WHERE NOT l. n IN (SELECT r. k FROM t r WHERE r. k > 9)", "[(1) (2) (3) (4) (5)]"},
		{"SELECT l. k FROM t l WHERE l. k > (SELECT count(*) FROM t r WHERE r. n = l. n)", "[(2) (3) (4) (5)]"},
	} {
		check.Equal(t, fmt.Sprint(ask(t, c[0]).Rows), c[1])
	}
}

func TestAnAnswerAllowsOnlyWhatTheQueryLeavesOpen(t *testing.T) {
	tied := ask(t, "SELECT n, k FROM t ORDER BY 1 LIMIT 2")
	check.OK(t, tied.Check([]script.Row{ints(2, 4), ints(7, 1)}))
	check.OK(t, tied.Check([]script.Row{ints(2, 4), ints(7, 3)}))
	check.Is(t, tied.Check([]script.Row{ints(2, 4), ints(7, 2)}), nil, "row 2 is (7, 2)")
	check.Is(t, tied.Check([]script.Row{ints(7, 1), ints(2, 4)}), nil, "row 1")
	check.Is(t, tied.Check([]script.Row{ints(2, 4)}), nil, "got 1 of 2 rows")
	check.Is(t, tied.Check([]script.Row{ints(2, 4), ints(7, 1), ints(7, 3)}), nil, "no more")

	check.Is(t, ask(t, "SELECT DISTINCT n FROM t LIMIT 2").Check([]script.Row{ints(7), ints(7)}), nil, "not so often")
	check.Is(t, ask(t, "SELECT k FROM t LIMIT 2").Check([]script.Row{ints(2), ints(1)}), nil, "row 1")
	check.Is(t, ask(t, "SELECT f FROM t WHERE k = 2").Check([]script.Row{{value.OfFloat(0)}}), nil, "(-0)")

	average := ask(t, "SELECT avg(k) FROM t")
	check.OK(t, average.Check([]script.Row{{value.OfFloat(3 + 1e-15)}}))
	check.Is(t, average.Check([]script.Row{{value.OfFloat(3 + 1e-9)}}), nil, "(3)")
}

func TestTheFirstUpdaterWins(t *testing.T) {
	m, table, one, two := New(roomy), new(script.Table), ints(1), ints(2)
	first, second, blind := m.Begin(m.Now()), m.Begin(m.Now()), m.Begin(nil)
	first.Write(table, one, one)
	check.Equal(t, second.WriteVerdict(table, one, one), MustConflict)
	check.Equal(t, second.WriteVerdict(table, two, two), MustPass)
	check.Equal(t, blind.WriteVerdict(table, one, one), MustPass)
	blind.Write(table, one, two)
	check.Equal(t, blind.CommitVerdict(), MustConflict)

	first.Commit()
	check.Equal(t, second.Get(table, one), nil)
	check.Equal(t, second.LockVerdict(table, one), MustConflict)
	check.Equal(t, blind.CommitVerdict(), MustPass)
}

func TestALargeTransactionMayConflictByRangeButMissesNothing(t *testing.T) {
	m, table := New(Tolerance{SpillBytes: 300}), new(script.Table)
	large, duplicates, small := m.Begin(m.Now()), m.Begin(m.Now()), m.Begin(m.Now())
	for _, tx := range []*Txn{large, duplicates} {
		tx.Write(table, ints(1), ints(1))
		tx.Write(table, ints(5), ints(5))
	}
	check.Equal(t, large.CommitVerdict(), MayConflict)
	large.Commit()
	check.Equal(t, duplicates.CommitVerdict(), MustConflict)
	check.Equal(t, small.WriteVerdict(table, ints(3), nil), MayConflict)
	check.Equal(t, small.WriteVerdict(table, ints(5), nil), MustConflict)
	check.Equal(t, small.WriteVerdict(table, ints(6), nil), MustPass)
}

// indexed returns a model with the rows (1, 7), (2, NULL) and (3, 5), and a unique index of their second column.
func indexed(t *testing.T) (*Model, *script.Table) {
	s, err := script.Parse("create t (k int64, n int64) key (k) index x unique (n) load (1, 7), (2, null), (3, 5)")
	check.OK(t, err)
	m, table := New(roomy), s.Steps[0].Table
	m.Create(table, false)
	tx := m.Begin(nil)
	for _, row := range s.Steps[0].Rows {
		tx.Write(table, row[:1], row)
	}
	tx.Commit()
	return m, table
}

func TestAUniqueValueIsClaimedLikeAKey(t *testing.T) {
	m, table := indexed(t)
	first, second := m.Begin(m.Now()), m.Begin(m.Now())
	check.Equal(t, fmt.Sprint(first.Scan(table, "x", script.Range{}).Rows), "[(3, 5) (1, 7) (2, NULL)]")
	check.Is(t, first.Refusal(table, ints(4), ints(4, 7)), kivi.ErrDuplicateKey)
	check.OK(t, first.Refusal(table, ints(4), append(ints(4), value.Value{})))
	first.Write(table, ints(4), ints(4, 8))
	check.OK(t, second.Refusal(table, ints(5), ints(5, 8)))
	check.Equal(t, second.WriteVerdict(table, ints(5), ints(5, 8)), MustConflict)
}

func TestARangeDeleteWritesEveryKeyOfItsRange(t *testing.T) {
	m, table := indexed(t)
	eraser, other := m.Begin(m.Now()), m.Begin(m.Now())
	eraser.DeleteRange(table, script.Range{From: ints(3), To: ints(9)})
	check.Equal(t, eraser.Get(table, ints(3)), nil)
	eraser.Commit()
	check.Equal(t, other.WriteVerdict(table, ints(8), nil), MustConflict)
	check.Equal(t, other.WriteVerdict(table, ints(9), nil), MustPass)
}

func TestASchemaChangeEndsWritersAndSparesReaders(t *testing.T) {
	m, table := indexed(t)
	old := m.Begin(m.Now())
	check.OK(t, m.Alter(table.ID, script.Change{Action: script.AddColumn, Column: script.Column{ID: 9}}))
	check.Equal(t, old.Get(old.Table(table.ID), ints(1)), ints(1, 7))
	check.Equal(t, m.Begin(nil).Get(m.Table(table.ID), ints(1)).String(), "(1, 7, NULL)")
	check.Equal(t, old.CommitVerdict(), MustPass)
	old.Write(table, ints(1), nil)
	check.Equal(t, old.CommitVerdict(), MustConflict)
}
