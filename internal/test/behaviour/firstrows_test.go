package behaviour

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestPagesPrioritiesAndExistsReadFewLeaves(t *testing.T) {
	t.Parallel()
	v := newVisits(t, embedded)
	for _, sql := range []string{
		"CREATE TABLE jobs (id int PRIMARY KEY, priority int, due int)",
		"INSERT INTO jobs SELECT i, i % 2, i * 7919 % 20000 FROM range(20000) r(i)",
		"CREATE INDEX by_priority ON jobs (priority)", "CREATE INDEX by_due ON jobs (priority, due)",
	} {
		_, err := v.Exec(v.ctx, sql)
		check.OK(t, err)
	}
	check.OK(t, v.Compact(v.ctx))
	for sql, want := range map[string]table{
		"SELECT id FROM jobs ORDER BY priority DESC, id LIMIT 2":                                         ints(1, 1, 3),
		"SELECT due FROM jobs ORDER BY priority, due DESC LIMIT 2":                                       ints(1, 19998, 19996),
		"SELECT due FROM jobs WHERE (priority, due) > (0, 19996) ORDER BY priority, due LIMIT 2":         ints(1, 19998, 1),
		"SELECT id FROM jobs WHERE (priority, id) < (1, 3) ORDER BY priority DESC, id DESC LIMIT 2":      ints(1, 1, 19998),
		"SELECT id FROM jobs WHERE priority > 1 OR priority = 1 AND id > 9000 ORDER BY priority LIMIT 1": ints(1, 9001),
		"SELECT due FROM jobs ORDER BY priority DESC, due DESC LIMIT 2":                                  ints(1, 19999, 19997),
	} {
		v.restart()
		v.reads(1, 6, sql, want)
	}
	// A join samples its tables when it is planned, which would hide the blocks that it reads to run.
	for sql, want := range map[string]string{
		"SELECT EXISTS (FROM jobs WHERE priority = 1)":                                               "priority = 1, until it has 1",
		"SELECT guest FROM jobs LEFT JOIN visits ON guest = due ORDER BY priority, due LIMIT 3":      "by_due: all entries, until it has 3",
		"SELECT (SELECT count(*) FROM visits WHERE guest = due) FROM jobs ORDER BY priority LIMIT 3": "all entries, until it has 3",
	} {
		if plan := fmt.Sprint(v.query("EXPLAIN " + sql)); !strings.Contains(plan, want) {
			t.Errorf("%s: got %s, want %q in it", sql, plan, want)
		}
	}
}

func TestAPageOfAJoinIsThatOfTheWholeJoin(t *testing.T) {
	t.Parallel()
	d, g := deploy(t, embedded, standard), &smallQueries{Rand: rand.New(rand.NewPCG(1, 1)), rows: 300}
	createEvents(d)
	d.update(func(tx *kivi.Txn) error { return g.write(tx, 2*g.rows) })
	const other = "(SELECT kind AS k, id AS i FROM events WHERE id < 5 AND kind > 0)"
	for range 100 {
		_, order := g.order()
		order = " ORDER BY " + order + ", site DESC, id" + g.pick("", "", ", n")
		all := "SELECT site, id, kind, score, tag, code, " + g.pick(
			"k AS n FROM events LEFT JOIN "+other+" ON k = kind", "k AS n FROM events JOIN "+other+" ON k = kind",
			"k AS n FROM events LEFT JOIN "+other+" ON k = kind WHERE k IS NULL", "kind IN (SELECT k FROM "+other+") AS n FROM events",
			"(SELECT max(i) FROM "+other+" WHERE k = kind) AS n FROM events LEFT JOIN range(3) r(j) ON j < kind WHERE id > 3")
		offset, count := g.IntN(9), 1+g.IntN(20)
		want := d.query(all + order)[offset:][:count]
		check.Equal(t, d.query(fmt.Sprint(all, order, " LIMIT ", count, " OFFSET ", offset)), want)
	}
}
