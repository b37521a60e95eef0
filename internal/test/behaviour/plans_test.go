package behaviour

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/vfs"
	"github.com/cockroachdb/pebble/vfs/errorfs"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/cluster/memmeta"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// The table of visits has 400 leaves of 50 rows, in two partitions.
const (
	visitRows   = 20_000
	visitLeaves = 400
)

// visits is a deployment that counts the blocks that it reads.
type visits struct {
	*deployment
	blocks atomic.Int64
}

func (v *visits) MaybeError(op errorfs.Op, path string) error {
	switch {
	case !strings.HasSuffix(path, ".seg"):
	case op == errorfs.OpFileReadAt:
		v.blocks.Add(1)
	case op == errorfs.OpOpen:
		// The file's header is read next, and is no block.
		v.blocks.Add(-1)
	}
	return nil
}

// Row i is visit i % 1000 to site i / 1000. Its guest is scattered, so that no statistics help to find one.
func newVisits(t *testing.T, m mode) *visits {
	v := &visits{}
	metadata := new(memmeta.Store)
	v.deployment = deploy(t, m, func(s *config.Settings) {
		s.FS, s.Metadata = errorfs.Wrap(vfs.Default, v), metadata
		s.Shape.LeafRows, s.Shape.Fanout = visitRows/visitLeaves, 2*visitLeaves
	})
	check.OK(t, v.CreateTable(v.ctx, kivi.Schema{
		Name: "visits", Key: []string{"site", "id"}, Indexes: []kivi.Index{{Name: "by_guest", Columns: []string{"guest"}}},
		Columns: []kivi.Column{{Name: "site", Type: kivi.Int64}, {Name: "id", Type: kivi.Int64}, {Name: "guest", Type: kivi.Int64}},
	}))
	v.update(func(tx *kivi.Txn) (err error) {
		for i := 0; i < visitRows && err == nil; i++ {
			err = tx.Insert("visits", i/1000, i%1000, i*7919%visitRows)
		}
		return err
	})
	check.OK(t, v.Compact(v.ctx))
	v.spread("visits")
	check.OK(t, v.Compact(v.ctx))
	return v
}

// reads checks a query's rows, and how many blocks it needed that were not in the page cache.
func (v *visits) reads(least, most int64, sql string, want table) {
	v.Helper()
	v.blocks.Store(0)
	check.Equal(v, v.query(sql), want)
	if blocks := v.blocks.Load(); blocks < least || blocks > most {
		v.Errorf("%s read %d blocks, want %d to %d", sql, blocks, least, most)
	}
}

func (v *visits) explains(sql, want string) {
	v.Helper()
	var lines []string
	for _, r := range v.query("EXPLAIN " + sql) {
		lines = append(lines, r[0].(string))
	}
	check.Equal(v, strings.Join(lines, "\n"), strings.TrimSpace(want))
}

func TestAQueryReadsOnlyWhatItNeeds(t *testing.T) {
	t.Parallel()
	for _, m := range []mode{embedded, remote} {
		v := newVisits(t, m)
		v.restart()
		// Each tree is one branch, and after those a count reads only the leaves that its range cuts through.
		v.reads(2, 2, "SELECT count(*) FROM visits", ints(1, visitRows))
		v.reads(2, 4, "SELECT count(*) FROM visits WHERE site IN (3, 16) AND id >= 25", ints(1, 1950))

		v.reads(2, 2, "SELECT count(guest) FROM visits WHERE site IN (2, 17) AND id BETWEEN 120 AND 139", ints(1, 40))

		v.reads(1, 1, "SELECT site, id FROM visits ORDER BY site, id LIMIT 2", ints(2, 0, 0, 0, 1))
		v.reads(1, 1, "SELECT id FROM visits LIMIT 2 OFFSET 49", ints(1, 49, 50))
		v.reads(1, 1, "SELECT site, id FROM visits ORDER BY site DESC, id DESC LIMIT 2", ints(2, 19, 999, 19, 998))
		v.reads(1, 1, "SELECT id FROM visits WHERE site = 4 AND id % 10 = 3 ORDER BY id DESC LIMIT 2", ints(1, 993, 983))

		// The index has a branch and a leaf to read, and its entries have all the columns.
		v.reads(2, 2, "SELECT site, id FROM visits WHERE guest = 7919 * 5501 % 20000", ints(2, 5, 501))
		// Most of the table is still to be read, and little of the index is.
		v.reads(visitLeaves-20, visitLeaves+50, "SELECT count(id) FROM visits WHERE guest >= 5000", ints(1, 15_000))
	}
}

func TestCountOpensOnlyTheLeavesThatChanged(t *testing.T) {
	t.Parallel()
	v := newVisits(t, embedded)
	before := v.begin()
	count := func(tx *kivi.Txn) table { return v.all(tx.Query("SELECT count(*) FROM visits")) }
	v.update(func(tx *kivi.Txn) error { return tx.Delete("visits", 3, 3) })
	v.put("visits", 15, 1000, 0)
	v.put("visits", 15, 1001, 0)
	v.put("visits", 7, 7, 0)
	own := v.begin()
	check.OK(t, own.DeleteRange("visits", []any{5, 10}, []any{6, 10}))
	for range 2 {
		check.Equal(t, count(before), ints(1, visitRows))
		check.Equal(t, count(own), ints(1, visitRows+1-1000))
		check.OK(t, v.Compact(v.ctx))
	}
	v.update(func(tx *kivi.Txn) error { return tx.Delete("visits", 9, 9) })
	v.restart()
	v.reads(1, 10, "SELECT count(*) FROM visits", ints(1, visitRows))
}

func TestExplainShowsRangesIndexAndPlaces(t *testing.T) {
	t.Parallel()
	for _, m := range []mode{embedded, remote} {
		v := newVisits(t, m)
		v.explains("SELECT guest FROM visits WHERE site IN (2, 17) AND id > 990 ORDER BY site DESC, id DESC LIMIT 5", `
where the rows are:
  scan visits: 2 ranges of keys with site IN {2, 17} and id >= 991, in reverse
  read guest
  project guest
  stop after 5
where the transaction is:
  concatenate in reverse key order
  limit 5`)
		v.explains("SELECT site, count(*) FROM visits WHERE guest < 30 GROUP BY site", `
where the index is:
  scan index by_guest: entries with guest < 30
  read site
where the transaction is:
  group by site
  aggregate count(*)
  project site, count(*)`)
		v.explains("SELECT id FROM visits WHERE guest >= 30 ORDER BY guest", `
where the rows are:
  scan visits: all keys
  read id, guest
  filter (guest >= 30)
  project id, guest
  sort by guest
where the transaction is:
  merge sorted runs`)
		v.explains("SELECT count(*) FROM visits", `
where the rows are:
  scan visits: all keys
  read no columns
  aggregate count(*)
where the transaction is:
  merge groups
  project count(*)`)
	}
}

// The parser allocates a node for each item of a list, so allocations show whether it ran. The test is not parallel, to count only its own.
func TestARepeatedQueryIsNotParsedAgain(t *testing.T) {
	for _, m := range []mode{embedded, remote} {
		d := deploy(t, m, standard)
		d.create("t", 10)
		d.spread("t")
		const items = 1000
		sql, id := "SELECT * FROM t WHERE n = ? OR n IN (-?"+strings.Repeat(", -1", items)+")", int64(0)
		allocations := func(text func() string) float64 {
			return testing.AllocsPerRun(20, func() {
				id++
				check.Equal(t, d.query(text(), id%10, 1), ints(2, id%10, id%10))
			})
		}
		fresh := allocations(func() string { return fmt.Sprint(sql, " -- ", m, id) })
		if repeated := allocations(func() string { return sql }); repeated > fresh-items {
			t.Errorf("%s: a repeated query makes %v allocations, and a new one %v", m, repeated, fresh)
		}

		// The same text follows the schema.
		check.OK(t, d.RenameColumn(d.ctx, "t", "n", "old"))
		_, err := d.tryQuery(sql, 3, 1)
		check.Is(t, err, nil, `unknown column "n"`)
		check.OK(t, d.AddColumn(d.ctx, "t", kivi.Column{Name: "n", Type: kivi.Float64}))
		d.put("t", 5, 5, 0.5)
		check.Equal(t, d.query(sql, 0.5, 1), table{{int64(5), int64(5), 0.5}})
		d.stop()
	}
}
