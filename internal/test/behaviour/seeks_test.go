package behaviour

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func createEvents(d *deployment) {
	for _, sql := range []string{
		"TABLE events (site int, id int, kind int, score double, tag text, code int, note text, PRIMARY KEY (site, id))",
		"INDEX by_kind ON events (kind)", "INDEX by_score ON events (kind, score)", "INDEX by_tag ON events (tag, score, kind)",
		"UNIQUE INDEX by_code ON events (code)", "INDEX by_id ON events (id, tag)",
	} {
		_, err := d.Exec(d.ctx, "CREATE "+sql)
		check.OK(d, err)
	}
}

// smallQueries makes queries of the kinds that a key or an index can serve, on a table with ties and NULLs in every column that allows them.
type smallQueries struct {
	*rand.Rand
	rows int
	// columns has the column that each parameter of the last query is compared with.
	columns []string
}

func (g *smallQueries) pick(from ...string) string { return from[g.IntN(len(from))] }

func (g *smallQueries) column() string {
	return g.pick("site", "id", "kind", "kind", "score", "tag", "code")
}

func (g *smallQueries) value(column string) any {
	switch {
	case column == "site":
		return g.IntN(5)
	case column == "id":
		return g.IntN(g.rows / 3)
	case g.IntN(12) == 0:
		return nil
	case column == "kind":
		return g.IntN(1 + g.IntN(6))
	case column == "score":
		return float64(g.IntN(g.rows/8)) / 2
	case column == "tag":
		return string(rune('a' + g.IntN(1+g.IntN(20))))
	default:
		return g.IntN(20 * g.rows)
	}
}

func (g *smallQueries) write(tx *kivi.Txn, count int) error {
	for range count {
		site, id := g.value("site"), g.value("id")
		err := tx.Delete("events", site, id)
		if code := g.value("code"); err == nil && g.IntN(6) > 0 {
			if code != nil {
				// This keeps it unique.
				code = (id.(int)*7919%g.rows*5 + site.(int)) * 4
			}
			err = tx.Put("events", site, id, g.value("kind"), g.value("score"), g.value("tag"), code, g.value("tag"))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (g *smallQueries) condition() string {
	column := g.column()
	text := g.pick("@ = ?", "@ = ?", "@ = ?", "@ > ?", "? >= @", "@ BETWEEN ? AND ?", "@ IN (?, ?)", "@ IS NULL", "@ IS NOT NULL", "@ <> ?", "coalesce(@, ?) = ?")
	g.columns = append(g.columns, slices.Repeat([]string{column}, strings.Count(text, "?"))...)
	return strings.ReplaceAll(text, "@", column)
}

// page returns a comparison of the leading columns of the key or an index with a row.
func (g *smallQueries) page() string {
	names := strings.Fields(g.pick("kind score site id", "score site id", "tag score kind", "code site", "site id", "id tag", "kind site id"))
	names = names[:2+g.IntN(len(names)-1)]
	g.columns = append(g.columns, names...)
	return fmt.Sprintf("(%s) %s (?%s)", strings.Join(names, ", "), g.pick(">", ">=", "<", "<="), strings.Repeat(", ?", len(names)-1))
}

func (g *smallQueries) where() string {
	terms := []string{"true"}
	for range g.IntN(3) {
		switch g.IntN(6) {
		case 0:
			terms = append(terms, "("+g.condition()+" OR "+g.condition()+")")
		case 1:
			terms = append(terms, g.page())
		default:
			terms = append(terms, g.condition())
		}
	}
	return " FROM events WHERE " + strings.Join(terms, " AND ")
}

// order returns an ORDER BY, mostly by the columns of the key or an index, and those columns.
func (g *smallQueries) order() (order, columns string) {
	names := strings.Fields(g.pick("kind score site id", "score site id", "tag score kind", "code", "site id", "id site", "id tag", "kind site id", g.column()))
	names = names[:1+g.IntN(len(names))]
	keys, direction := slices.Clone(names), g.pick("", " DESC")
	for i := range keys {
		keys[i] += g.pick(direction, direction, direction, direction, " DESC", "") + g.pick("", "", " NULLS FIRST")
	}
	return strings.Join(keys, ", "), strings.Join(names, ", ")
}

// query returns a query whose result does not depend on how ties are broken.
func (g *smallQueries) query() string {
	g.columns = nil
	limit, selected := g.pick("1", "3", "20", "2 OFFSET 7", "1500"), g.pick("*", "site, id", "kind, score", "code, id + 1", "note")
	order, ordered := g.order()
	groups := g.pick("site", "kind", "kind", "tag", "kind, site", "id")
	switch g.IntN(10) {
	case 0:
		return "SELECT " + selected + g.where() + g.pick("", " LIMIT "+limit, " ORDER BY site DESC, id DESC")
	case 1, 2:
		return "SELECT " + ordered + g.where() + " ORDER BY " + order + " LIMIT " + limit
	case 3, 4:
		return "SELECT " + selected + g.where() + " ORDER BY " + order + g.pick(", site, id", ", site DESC, id DESC", ", id + 0, site") + " LIMIT " + limit
	case 5:
		return "SELECT " + g.pick("min(%)", "max(%)", "min(%), max(%)", "count(%), count(*)", "arg_max(tag, code)") + g.where()
	case 6:
		return "SELECT " + groups + g.pick("", ", min(%)", ", max(%)", ", max(score), min(score)", ", arg_min(note, code)") + g.where() + " GROUP BY ALL ORDER BY ALL"
	case 7:
		return "SELECT DISTINCT ON (" + groups + ") " + groups + ", " + ordered + g.where() + " ORDER BY " + groups + ", " + order
	case 8:
		return g.pick("SELECT ", "SELECT 1 WHERE ", "SELECT 1 WHERE NOT ") + "EXISTS (SELECT *" + g.where() + ")"
	default:
		return "SELECT *" + g.where() + " QUALIFY row_number() OVER (PARTITION BY " + groups + " ORDER BY " + order + ", site, id) <= 2 ORDER BY site, id"
	}
}

// The reference has its arguments in its text, and reads every row through a subquery that no condition or order can enter.
func (g *smallQueries) compare(d *deployment, tx *kivi.Txn) {
	sql := strings.ReplaceAll(g.query(), "%", g.column())
	for range 3 {
		args, reference := make([]any, len(g.columns)), strings.Replace(sql, "FROM events", "FROM (FROM events LIMIT 1000000)", 1)
		for i, column := range g.columns {
			args[i] = g.value(column)
			literal := strings.NewReplacer("<nil>", "NULL", `"`, "'").Replace(fmt.Sprintf("%#v", args[i]))
			reference = strings.Replace(reference, "?", literal, 1)
		}
		if got, want := fmt.Sprint(d.all(tx.Query(sql, args...))), fmt.Sprint(d.all(tx.Query(reference))); got != want {
			d.Fatalf("%s with %v\ngot  %.400s\nwant %.400s\n%v", sql, args, got, want, d.all(tx.Query("EXPLAIN "+sql, args...)))
		}
	}
}

func TestKeysAndIndexesGiveWhatAFullScanGives(t *testing.T) {
	t.Parallel()
	for i, m := range []mode{embedded, embedded, embedded, remote} {
		d := deploy(t, m, func(s *config.Settings) { s.Shape.LeafRows = 200 })
		g := &smallQueries{Rand: rand.New(rand.NewPCG(uint64(i), 1)), rows: []int{30, 600, 6000, 3000}[i]}
		createEvents(d)
		d.update(func(tx *kivi.Txn) error { return g.write(tx, 2*g.rows) })
		check.OK(t, d.Compact(d.ctx))
		d.spread("events")
		for _, level := range []kivi.Isolation{kivi.Snapshot, kivi.Snapshot, kivi.Serializable, kivi.Locking} {
			tx, err := d.Begin(d.ctx, kivi.TxnOptions{Isolation: level})
			check.OK(t, err)
			for n := range 60 {
				if g.compare(d, tx); n == 40 {
					check.OK(t, g.write(tx, g.rows/20))
				}
			}
			check.OK(t, tx.Commit())
		}
	}
}

func TestAnOrderIsReadFromAKeyOrAnIndex(t *testing.T) {
	t.Parallel()
	for _, m := range []mode{embedded, remote} {
		v := newVisits(t, m)
		// A cold read takes the root of each tree, and then a leaf for each row or run of entries.
		for sql, want := range map[string]table{
			"SELECT max(guest) FROM visits":                                           ints(1, visitRows-1),
			"SELECT min(guest), max(guest) FROM visits WHERE guest > 77":              ints(2, 78, visitRows-1),
			"SELECT site, id FROM visits ORDER BY guest LIMIT 1":                      ints(2, 0, 0),
			"SELECT guest FROM visits WHERE guest < 9000 ORDER BY guest DESC LIMIT 3": ints(1, 8999, 8998, 8997),
			"SELECT max(id) FROM visits WHERE site = 7":                               ints(1, 999),
			"SELECT guest FROM visits WHERE guest = 7919 OR site = 0 AND id = 2":      ints(1, 7919, 2*7919),
		} {
			v.restart()
			v.reads(1, 6, sql, want)
		}
	}
	v := newVisits(t, embedded)
	v.restart()
	v.reads(20, 50, "SELECT sum(last) FROM (SELECT max(id) AS last FROM visits GROUP BY site)", ints(1, 20*999))
	v.restart()
	v.reads(20, 70, "SELECT sum(id) FROM (SELECT DISTINCT ON (site) * FROM visits ORDER BY site, id DESC)", ints(1, 20*999))
	v.restart()
	v.reads(80, 90, "SELECT count(id) FROM visits WHERE guest < 4000", ints(1, 4000))
}

func TestExplainShowsHowIndexesAreRead(t *testing.T) {
	t.Parallel()
	v := &visits{deployment: deploy(t, embedded, standard)}
	createEvents(v.deployment)
	_, err := v.Exec(v.ctx, "INSERT INTO events SELECT i % 5, i, i % 50, i, 'a', i, 'b' FROM range(500) r(i)")
	check.OK(t, err)
	v.explains("SELECT note FROM events WHERE kind = 3 ORDER BY score DESC LIMIT 3", `
where the index is:
  scan index by_score: entries with kind = 3, in reverse, until it has 3
where the rows are:
  scan events: the keys that the index gives
  read score, note
where the transaction is:
  project note
  limit 3`)
	v.explains("SELECT count(note) FROM events WHERE kind = 3 OR code = 4", `
where the index is:
  scan index by_kind: entries with kind = 3
  scan index by_code: entries with code = 4
where the rows are:
  scan events: the keys that any of those gives, 11 now
  read kind, code, note
  filter ((kind = 3) OR (code = 4))
  aggregate count(note)
where the transaction is:
  merge groups
  project count(note)`)
}

func TestACachedPlanFollowsItsArgumentsAndItsSchema(t *testing.T) {
	t.Parallel()
	d := deploy(t, embedded, standard)
	exec := func(sql string, args ...any) {
		_, err := d.Exec(d.ctx, sql, args...)
		check.OK(t, err)
	}
	exec("CREATE TABLE t (a int, b int, day date, PRIMARY KEY (a, b))")
	exec("INSERT INTO t VALUES (1, 2, '2020-01-01'), (1, 3, '2020-01-02'), (2, 1, NULL)")
	for _, c := range []struct {
		sql  string
		args []any
		want string
	}{
		// With equal bounds, the key has the order of b.
		{"SELECT b FROM t WHERE a BETWEEN ? AND ? ORDER BY b", []any{1, 1}, "[[2] [3]]"},
		{"SELECT b FROM t WHERE a BETWEEN ? AND ? ORDER BY b", []any{1, 2}, "[[1] [2] [3]]"},
		{"SELECT sum(b * ?), sum(b * ?) FROM t", []any{1, 1}, "[[6 6]]"},
		{"SELECT sum(b * ?), sum(b * ?) FROM t", []any{1, 2}, "[[6 12]]"},
		{"SELECT b % ?, count(*) FROM t GROUP BY b % ? ORDER BY 1", []any{2, 2}, "[[0 1] [1 2]]"},
		{"SELECT b % ?, count(*) FROM t GROUP BY b % ? ORDER BY 1", []any{1, 1}, "[[0 3]]"},
		{"SELECT b % ?, count(*) FROM t GROUP BY b % ? ORDER BY 1", []any{1, 2}, "must be in GROUP BY"},
		{"SELECT ?, b FROM t LIMIT ?", []any{"x", 1}, "[[x 2]]"},
		{"SELECT ?, b FROM t LIMIT ?", []any{"y", 2}, "[[y 2] [y 3]]"},
		{"SELECT ?, b FROM t LIMIT ?", []any{nil, 1}, "[[<nil> 2]]"},
		{"SELECT b FROM t WHERE day = ?", []any{"2020-01-01"}, "[[2]]"},
		{"SELECT b FROM t WHERE day = ?", []any{"2020-01-02"}, "[[3]]"},
		{"SELECT b FROM t WHERE day = ?", []any{"soon"}, `"soon"`},
		{"SELECT round(b * 0.125, ?) FROM t LIMIT 1", []any{1}, "[[0.3]]"},
		{"SELECT round(b * 0.125, ?) FROM t LIMIT 1", []any{2}, "[[0.25]]"},
		{"SELECT b FROM t WHERE a IN (?)", []any{[]int{1}}, "[[2] [3]]"},
		{"SELECT b FROM t WHERE a IN (?)", []any{[]int{2}}, "[[1]]"},
	} {
		rows, err := d.tryQuery(c.sql, c.args...)
		if got := fmt.Sprint(rows); err == nil && got != c.want || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s with %v: got %s, %v, want %s", c.sql, c.args, got, err, c.want)
		}
	}
	for n := range 3 {
		exec("UPDATE t SET day = ? WHERE b = ?", fmt.Sprint("2021-01-0", n+1), n+1)
	}
	check.Equal(t, d.query("SELECT count(*) FROM t WHERE day(day) = b"), ints(1, 3))
	first := d.query("SELECT epoch_us(now())")[0][0].(int64)
	d.eventually("a later now()", func() bool { return d.query("SELECT epoch_us(now())")[0][0].(int64) > first })

	const all = "SELECT * EXCLUDE (day) FROM t WHERE a = ?"
	check.Equal(t, d.query(all, 2), ints(2, 2, 1))
	exec("ALTER TABLE t ADD COLUMN c int")
	check.Equal(t, fmt.Sprint(d.query(all, 2)), "[[2 1 <nil>]]")
	exec("DROP TABLE t")
	_, err := d.tryQuery(all, 2)
	check.Is(t, err, nil, `unknown table "t"`)
}
