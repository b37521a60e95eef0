package operators

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/optimizer"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// joinSide returns a table with the columns id, k, name and n. Its keys are few, sparse or mostly one, and some of each column are NULL.
func joinSide(t *testing.T, chance *rand.Rand, name string, id schema.TableID, spread, step int64) *fixture {
	f := newFixture(t, "id int key, k int, name string, n int")
	f.table.Name, f.table.ID = name, id
	skewed := chance.IntN(3) == 0
	for i := range []int64{0, 1, 30, 30, 400, 400}[chance.IntN(6)] {
		k := chance.Int64N(spread)
		if skewed && chance.IntN(4) > 0 {
			k = 1
		}
		r := row{value.OfInt(i), value.OfInt(k * step), value.OfString(fmt.Sprint("key ", k%7)), value.OfInt(chance.Int64N(10))}
		if chance.IntN(8) == 0 {
			r[1+chance.IntN(3)] = value.Value{}
		}
		f.rows = append(f.rows, r)
	}
	return f
}

func equalAt(c int) func(a, b row) bool {
	return func(a, b row) bool { return !a[c].IsNull() && !b[c].IsNull() && value.Compare(a[c], b[c]) == 0 }
}

func lessAt(c int, a, b row) bool { return !a[c].IsNull() && !b[c].IsNull() && a[c].Int < b[c].Int }

var joinConditions = map[string]func(a, b row) bool{
	"t.k = u.k":                     equalAt(1),
	"t.id = u.k":                    func(a, b row) bool { return !b[1].IsNull() && a[0].Int == b[1].Int },
	"t.k / 1 = u.k":                 equalAt(1),
	"t.name = u.name AND t.k = u.k": func(a, b row) bool { return equalAt(1)(a, b) && equalAt(2)(a, b) },
	"t.k IS NOT DISTINCT FROM u.k":  func(a, b row) bool { return equalAt(1)(a, b) || a[1].IsNull() && b[1].IsNull() },
	"t.k = u.k AND t.n < u.n":       func(a, b row) bool { return equalAt(1)(a, b) && lessAt(3, a, b) },
	"t.name = u.name AND t.n > 6":   func(a, b row) bool { return equalAt(2)(a, b) && a[3].Int > 6 },
	"t.n < u.n AND u.id < t.id":     func(a, b row) bool { return lessAt(3, a, b) && lessAt(0, b, a) },
}

// joinForms has queries with a place for a condition, and the rows that each gives for a left row and its matches.
var joinForms = map[string]func(left row, matches []row) []row{
	"SELECT t.id, u.id FROM t JOIN u ON %s":      pairs,
	"SELECT t.id, u.id FROM t LEFT JOIN u ON %s": paddedPairs,
	"SELECT t.id, u.id FROM t FULL JOIN u ON %s": paddedPairs,
	"SELECT t.id FROM t WHERE EXISTS (SELECT * FROM u WHERE %s)": func(left row, matches []row) []row {
		return either(matches != nil, []row{left[:1]}, nil)
	},
	"SELECT t.id, u.id FROM t JOIN u ON %s SEMI JOIN range(-1, 500) ON range = t.id SEMI JOIN t v ON v.id = t.id": pairs,
	"SELECT t.id FROM t ANTI JOIN u ON %s": func(left row, matches []row) []row { return either(matches == nil, []row{left[:1]}, nil) },
	"SELECT t.id, EXISTS (SELECT * FROM u WHERE %s) FROM t": func(left row, matches []row) []row {
		return []row{{left[0], value.OfBool(matches != nil)}}
	},
	"SELECT t.id, (SELECT count(*) FROM u WHERE %s) FROM t": func(left row, matches []row) []row {
		return []row{{left[0], value.OfInt(int64(len(matches)))}}
	},
	"SELECT t.id, (SELECT u.id FROM u WHERE %s ORDER BY u.id DESC LIMIT 1) FROM t": func(left row, matches []row) []row {
		all := paddedPairs(left, matches)
		return all[len(all)-1:]
	},
}

func pairs(left row, matches []row) (rows []row) {
	for _, right := range matches {
		rows = append(rows, row{left[0], right[0]})
	}
	return rows
}

func paddedPairs(left row, matches []row) []row {
	return pairs(left, either(matches == nil, []row{{{}}}, matches))
}

// nestedLoops is the model of a join.
func nestedLoops(form string, left, right []row, matches func(a, b row) bool) (rows []row) {
	matched := map[int64]bool{}
	for _, a := range left {
		var found []row
		for _, b := range right {
			if matches(a, b) {
				found, matched[b[0].Int] = append(found, b), true
			}
		}
		rows = append(rows, joinForms[form](a, found)...)
	}
	for _, b := range right {
		if strings.Contains(form, "FULL") && !matched[b[0].Int] {
			rows = append(rows, row{{}, b[0]})
		}
	}
	slices.SortFunc(rows, compareRows)
	return rows
}

// The joins run in memory, in buckets and in parts, with either side built, on one node and on several, and with a rule switched off.
func TestJoinsAgreeWithNestedLoops(t *testing.T) {
	forms, conditions := slices.Sorted(maps.Keys(joinForms)), slices.Sorted(maps.Keys(joinConditions))
	spilled, repartitioned := 0, 0
	for seed := range uint64(600) {
		chance := rand.New(rand.NewPCG(seed, 2))
		useWorkers(t, 1+chance.IntN(3))
		spread, step := []int64{5, 300, 3000}[chance.IntN(3)], []int64{1, 1, 1 << 40}[chance.IntN(3)]
		f, other := joinSide(t, chance, "t", 1, spread, step), joinSide(t, chance, "u", 2, spread, step)
		f.others = []*fixture{other}
		form, condition := forms[chance.IntN(len(forms))], conditions[chance.IntN(len(conditions))]
		sql, d := fmt.Sprintf(form, condition), newDisk(t, []int64{1 << 30, 1 << 30, 16 << 10, 2 << 10}[chance.IntN(4)])
		l := storage{partitions: 1 + chance.IntN(3), leafRows: 5 + chance.IntN(100), packed: true, prune: true, chance: chance, space: d.Space}
		off := either(chance.IntN(2) == 0, nil, []string{optimizer.Rules[chance.IntN(len(optimizer.Rules))]})
		restore := optimizer.Disable(off...)
		stored := f.stored(t.Context(), l)
		got, err := stored.collect(sql)
		restore()
		slices.SortFunc(got, compareRows)
		want := nestedLoops(form, f.rows, other.rows, joinConditions[condition])
		if err != nil || !slices.EqualFunc(got, want, func(a, b row) bool { return compareRows(a, b) == 0 }) {
			t.Fatalf("seed %d: %s, without %v\n got %.300s, %v\nwant %.300s", seed, sql, off, show(got...), err, show(want...))
		}
		d.checkEmpty(t, sql)
		spilled, repartitioned = spilled+either(d.calls.Load() > 0, 1, 0), repartitioned+min(stored.slices, 1)
	}
	if spilled < 40 || repartitioned < 20 {
		t.Errorf("only %d queries spilled, and %d were repartitioned", spilled, repartitioned)
	}
}

// Every row of both sides has one key, so the left side is built in parts, and each part needs the same probing row.
func TestAnExistenceJoinInPartsKeepsEveryRow(t *testing.T) {
	f, other := newFixture(t, "id int key, k int"), newFixture(t, "id int key, k int")
	other.table.Name, other.table.ID, f.others = "u", 2, []*fixture{other}
	for id := range int64(3000) {
		if other.rows = append(other.rows, row{value.OfInt(id), value.OfInt(7)}); id < 1000 {
			f.rows = other.rows
		}
	}
	l := storage{partitions: 1, leafRows: 50, space: newDisk(t, 1<<10).Space}
	check.Equal(t, f.mustRun(t, l, "SELECT count(*), sum(id) FROM t WHERE k IN (SELECT k FROM u)"), "1000|499500")
}

func TestAJoinReadsOnlyTheLeavesWithItsKeys(t *testing.T) {
	useWorkers(t, 1)
	f := countdown(t)
	for sql, want := range map[string]int64{
		"SELECT count(*) FROM t JOIN (VALUES (5), (5000), (5001)) v(x) ON n = x":                       3,
		"SELECT count(*) FROM t WHERE id IN (SELECT 3000 * range FROM range(4))":                       1,
		"SELECT count(*) FROM (SELECT n, max(id) m FROM t GROUP BY n) JOIN range(20, 22) ON n = range": 2,
		"SELECT count(*) FROM t JOIN range(0) ON id = range":                                           0,
	} {
		var reads []*source
		s := f.stored(t.Context(), tens)
		store := s.sources
		s.sources = func(f *fixture, keys key.Ranges, reverse bool) []*source {
			// The first scan is the sample, and the last is the query's.
			reads = append(reads[:min(len(reads), 1)], store(f, keys, reverse)...)
			return reads[len(reads)-1:]
		}
		var got int64
		s.onDirect = func(_ key.Ranges, rows int) { got += leavesOf(rows) }
		_, err := s.collect(sql)
		check.OK(t, err)
		for _, source := range reads[1:] {
			got += source.reads.Load()
		}
		if got != want {
			t.Errorf("%s read %d leaves, want %d", sql, got, want)
		}
	}
}

func TestKeysWithOneHashDoNotMatch(t *testing.T) {
	f := joinSide(t, rand.New(rand.NewPCG(1, 1)), "t", 1, 1, 1)
	keys := func(from, to uint64) string {
		var rows []string
		for n := from; n < to; n++ {
			rows = append(rows, fmt.Sprintf("(%d, %d)", n, int64(kernel.MixHash(vector.FirstHash, n))))
		}
		return "(VALUES " + strings.Join(rows, ", ") + ")"
	}
	for form, want := range map[string]int64{
		"%s l(a, b) JOIN %s r(a, b) ON l.a + 0 = r.a AND l.b + 0 = r.b":                        2,
		"%s l(a, b) FULL JOIN %s r(a, b) USING (a, b)":                                         30,
		"%s l(a, b) WHERE NOT EXISTS (SELECT 1 FROM %s r(a, b) WHERE l.a = r.a AND l.b = r.b)": 2,
	} {
		got, err := f.run(t.Context(), storage{partitions: 1, leafRows: 10}, "SELECT count(*) FROM "+fmt.Sprintf(form, keys(0, 4), keys(2, 30)))
		check.OK(t, err)
		check.Equal(t, got[0][0].Int, want)
	}
}

func TestRunsOfAnEvenLengthAreNotTakenForFewValues(t *testing.T) {
	f := newFixture(t, "id int key, n int")
	for id := range int64(100_000) {
		f.rows = append(f.rows, row{value.OfInt(id), value.OfInt(id / 4)})
	}
	l := storage{partitions: 1, leafRows: 200}
	explained := f.mustRun(t, l, "EXPLAIN SELECT count(*) FROM t JOIN (SELECT n, max(id) m FROM t GROUP BY n) g ON t.id = g.m")
	_, estimate, _ := strings.Cut(explained, "about ")
	var groups int
	if _, err := fmt.Sscan(estimate, &groups); err != nil || groups < 12_500 || groups > 50_000 {
		t.Errorf("the plan does not expect about 25,000 groups:\n%s", explained)
	}
}
