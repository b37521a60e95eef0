package behaviour

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// edgeValues has the values at which the encoding of keys is most likely to go wrong.
var edgeValues = map[string][]any{
	"site": {math.MinInt64, math.MaxInt64, 255}, "id": {math.MinInt64, math.MaxInt64, 255}, "kind": {math.MinInt64, math.MaxInt64, -1},
	"score": {math.Inf(1), math.Inf(-1), math.NaN(), math.Copysign(0, -1)}, "tag": {"", "a\x00", "a\x00b", "\x00"}, "code": {math.MaxInt64},
	"note": {""},
}

func (g *smallQueries) valueOrEdge(column string) any {
	if edges := edgeValues[column]; g.IntN(4) == 0 {
		return edges[g.IntN(len(edges))]
	}
	if column == "note" {
		column = "tag"
	}
	return g.value(column)
}

// keyedQuery returns a query that fixes leading columns of the key or an index, and may bound and sort by those that follow.
func (g *smallQueries) keyedQuery() string {
	parts := strings.Fields(g.pick("site id", "kind site id", "kind score site id", "tag score kind site id", "code site id", "id tag site"))
	fixed, terms := g.IntN(min(len(parts), 3)+1), []string{"true"}
	g.columns = nil
	add := func(text, column string) {
		g.columns = append(g.columns, slices.Repeat([]string{column}, strings.Count(text, "?"))...)
		terms = append(terms, strings.ReplaceAll(text, "@", column))
	}
	for _, column := range parts[:fixed] {
		add(g.pick("@ = ?", "? = @"), column)
	}
	rest := append(parts[fixed:], "note")
	for range g.IntN(3) {
		add(g.pick("@ > ?", "@ >= ?", "@ < ?", "@ <= ?", "? > @", "? <= @", "@ BETWEEN ? AND ?"), rest[0])
	}
	if g.IntN(3) == 0 {
		add(g.pick("@ IS NULL", "@ <> ?", "@ > ?", "@ BETWEEN ? AND ?", "@ < 'c'", "@ IN (?, ?)"), "note")
	}
	from, direction := " FROM events WHERE "+strings.Join(terms, " AND "), g.pick("", " DESC", " NULLS FIRST", " DESC NULLS FIRST")
	order := " ORDER BY " + strings.Join(rest[:max(len(rest)-1, 1)], direction+", ") + direction + ", site" + direction + ", id" + direction
	selected, limit := g.pick("*", "id, site", rest[0], "note, id", "kind, tag || note"), g.pick("", " LIMIT 1", " LIMIT 4", " LIMIT 2 OFFSET 1")
	if g.IntN(4) == 0 {
		return "SELECT " + strings.ReplaceAll(g.pick("min(@)", "max(@)", "max(@), 1", "count(@), count(*)", "max(note), count(score), min(@)"), "@", rest[0]) + from
	}
	return "SELECT " + selected + from + g.pick(order, order, "", " ORDER BY site DESC, id DESC") + limit
}

func TestAPreparedReadGivesWhatAFullScanGives(t *testing.T) {
	t.Parallel()
	for i, rows := range []int{300, 2400} {
		d := deploy(t, embedded, func(s *config.Settings) { s.Shape.LeafRows = []int{20, 1000}[i] })
		g := &smallQueries{Rand: rand.New(rand.NewPCG(uint64(i), 2)), rows: rows}
		write := func(tx *kivi.Txn, count int) (err error) {
			for n := 0; n < count/4 && err == nil; n++ {
				edge := g.valueOrEdge
				err = tx.Put("events", edge("site"), edge("id"), edge("kind"), edge("score"), edge("tag"), nil, edge("note"))
			}
			if err != nil {
				return err
			}
			return g.write(tx, count)
		}
		createEvents(d)
		d.update(func(tx *kivi.Txn) error { return write(tx, 2*rows) })
		check.OK(t, d.Compact(d.ctx))
		for _, level := range []kivi.Isolation{kivi.Snapshot, kivi.Serializable, kivi.Locking} {
			tx, err := d.Begin(d.ctx, kivi.TxnOptions{Isolation: level})
			check.OK(t, err)
			for n := range 150 {
				if g.compareKeyed(d, tx); n == 100 {
					check.OK(t, write(tx, rows/3))
				}
			}
			check.OK(t, tx.Commit())
		}
	}
}

func (g *smallQueries) compareKeyed(d *deployment, tx *kivi.Txn) {
	sql := g.keyedQuery()
	reference := strings.Replace(sql, "FROM events", "FROM (FROM events LIMIT 1000000)", 1)
	for range 4 {
		args := make([]any, len(g.columns))
		for i, column := range g.columns {
			args[i] = g.valueOrEdge(column)
		}
		// Either zero may be the least or the greatest.
		show := func(sql string) string {
			return strings.ReplaceAll(fmt.Sprint(d.all(tx.Query(sql, args...))), "[-0", "[0")
		}
		if got, want := show(sql), show(reference); got != want {
			d.Fatalf("%s with %#v\ngot  %.400s\nwant %.400s", sql, args, got, want)
		}
	}
}

func TestAPreparedReadDoesNotDependOnItsFirstArguments(t *testing.T) {
	t.Parallel()
	d := deploy(t, embedded, standard)
	for _, sql := range []string{"CREATE TABLE t (a int, b int, done bool, PRIMARY KEY (a, b))", "INSERT INTO t VALUES (1, 1, true), (1, 2, false)"} {
		_, err := d.Exec(d.ctx, sql)
		check.OK(t, err)
	}
	// The first run leaves only one value of done, and the second does not.
	const byFlag = "SELECT b FROM t WHERE a = ? AND done >= ? ORDER BY done, b"
	check.Equal(t, d.query(byFlag, 1, true), ints(1, 1))
	check.Equal(t, d.query(byFlag, 1, false), ints(1, 2, 1))

	const sum = "SELECT b + ? FROM t WHERE a = 1 AND b = ? LIMIT 1"
	check.Equal(t, d.query(sum, 5, 2), ints(1, 7))
	_, err := d.tryQuery(sum, math.MaxInt64, 2)
	check.Is(t, err, nil, "overflow")
	check.Equal(t, len(d.query(sum, math.MaxInt64, 3)), 0)
}
