package operators

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/value"
)

var modelSeeds = flag.Uint64("seeds", 60, "the number of random tables that TestAgainstModel queries")

// TestAgainstModel compares random queries with a model that takes one row at a
// time, however the rows are encoded, masked, partitioned, pruned and spilled.
func TestAgainstModel(t *testing.T) {
	for seed := range *modelSeeds {
		g := generator{rand.New(rand.NewPCG(seed, 0)), newFixture(t, modelColumns)}
		g.fill(oneOf(g, 0, 5, 70, 300, 300, 900))
		d := newDisk(t, oneOf[int64](g, 256, 4<<10, 1<<30, 1<<30))
		for range 20 {
			q := g.query()
			l := storage{
				partitions: 1 + g.IntN(3), leafRows: oneOf(g, 7, 64, 150, 1000),
				prune: g.IntN(3) > 0, packed: g.IntN(4) > 0, chance: oneOf(g, nil, g.Rand), space: d.Space,
			}
			got, err := g.run(t.Context(), l, q.sql)
			if !q.ordered {
				slices.SortFunc(got, compareRows)
				slices.SortFunc(q.rows, compareRows)
			}
			if err != nil || !slices.EqualFunc(got, q.rows, func(a, b row) bool { return compareRows(a, b) == 0 }) {
				t.Fatalf("seed %d, %+v\n%s\n got %.2000q, %v\nwant %.2000q", seed, l, q.sql, show(got...), err, show(q.rows...))
			}
			d.checkEmpty(t, q.sql)
		}
	}
}

// query is a random query and the model's answer.
type generated struct {
	sql     string
	rows    []row
	ordered bool
}

func (g generator) query() generated {
	filter := g.condition(g.IntN(3))
	if g.IntN(3) == 0 {
		filter = term{"true", func(row) value.Value { return value.OfBool(true) }}
	}
	rows := slices.DeleteFunc(slices.Clone(g.rows), func(r row) bool { return filter.eval(r).Int == 0 })
	var q generated
	var items []string
	from := " FROM t WHERE " + filter.sql
	if q.ordered = g.IntN(2) == 0; q.ordered {
		terms := g.terms(1+g.IntN(3), &items)
		for _, r := range rows {
			q.rows = append(q.rows, evalAll(terms, r))
		}
	} else {
		keys := g.terms(g.IntN(3), &items)
		from += either(len(keys) > 0, " GROUP BY ", "") + strings.Join([]string{"1", "2"}[:len(keys)], ", ")
		q.rows = g.aggregate(groupsOf(rows, keys), keys, &items)
	}
	if q.sql = "SELECT "; g.IntN(4) == 0 {
		var seen []row
		q.sql, q.rows = "SELECT DISTINCT ", slices.DeleteFunc(q.rows, func(r row) bool {
			at, found := slices.BinarySearchFunc(seen, r, compareRows)
			seen = slices.Insert(seen, at, r)
			return found
		})
	}
	q.sql += strings.Join(items, ", ") + from
	if g.IntN(2) == 0 {
		g.order(&q, len(items))
	}
	if q.ordered && g.IntN(2) == 0 {
		count, skip := oneOf(g, 1, 2, 10, 100), oneOf(g, 0, 0, 1, 30)
		q.sql += fmt.Sprintf(" LIMIT %d OFFSET %d", count, skip)
		q.rows = q.rows[min(skip, len(q.rows)):min(skip+count, len(q.rows))]
	}
	return q
}

func (g generator) terms(count int, items *[]string) (terms []term) {
	for i := range count {
		terms = append(terms, g.like(oneOf(g, g.table.Columns...).Name, g.IntN(3)))
		*items = append(*items, terms[i].sql)
	}
	return terms
}

// order sorts by every column, so that only equal rows tie.
func (g generator) order(q *generated, width int) {
	var texts []string
	var keys []func(a, b row) int
	for _, c := range g.Perm(width) {
		descending, nullsFirst := g.IntN(2) == 0, g.IntN(2) == 0
		texts = append(texts, fmt.Sprint(c+1, either(descending, " DESC", ""), either(nullsFirst, " NULLS FIRST", "")))
		keys = append(keys, func(a, b row) int {
			reversed := either(a[c].IsNull() || b[c].IsNull(), nullsFirst, descending)
			return compareRows(a[c:c+1], b[c:c+1]) * either(reversed, -1, 1)
		})
	}
	q.sql, q.ordered = q.sql+" ORDER BY "+strings.Join(texts, ", "), true
	slices.SortFunc(q.rows, func(a, b row) (order int) {
		for i := 0; i < len(keys) && order == 0; i++ {
			order = keys[i](a, b)
		}
		return order
	})
}

// compareRows puts NULL last, and tells apart values that differ only in type.
func compareRows(a, b row) int {
	return slices.CompareFunc(a, b, func(x, y value.Value) int {
		if x.Kind.IsDecimal() && y.Kind.IsDecimal() && x.Scale == y.Scale {
			return x.Unscaled().Cmp(y.Unscaled()) // The model does not widen its decimals.
		}
		if x.IsNull() || x.Type != y.Type {
			return int(y.Kind) + 16*int(y.Scale) - int(x.Kind) - 16*int(x.Scale)
		}
		return value.Compare(x, y)
	})
}

func groupsOf(rows []row, keys []term) (groups [][]row) {
	if len(keys) == 0 {
		return [][]row{rows}
	}
	var seen []row
	for _, r := range rows {
		k := evalAll(keys, r)
		at, found := slices.BinarySearchFunc(seen, k, compareRows)
		if !found {
			seen, groups = slices.Insert(seen, at, k), slices.Insert(groups, at, nil)
		}
		groups[at] = append(groups[at], r)
	}
	return groups
}

func (g generator) aggregate(groups [][]row, keys []term, items *[]string) []row {
	results := make([]row, len(groups))
	for i := 0; i < len(groups) && len(keys) > 0; i++ {
		results[i] = evalAll(keys, groups[i][0])
	}
	for range 1 + g.IntN(3) {
		call, name := oneOf(g, "count(", "count(DISTINCT ", "min(", "max(", "sum(", "avg(", "sum(DISTINCT ", "avg(DISTINCT "), oneOf(g, g.table.Columns...).Name
		if strings.HasPrefix(call, "sum") || strings.HasPrefix(call, "avg") {
			name = oneOf(g, "n", "d", "x", "y")
		}
		arg := g.like(name, g.IntN(3))
		*items = append(*items, call+arg.sql+")")
		for i, group := range groups {
			var values row
			for _, r := range group {
				values = append(values, arg.eval(r))
			}
			results[i] = append(results[i], fold(call, slices.DeleteFunc(values, value.Value.IsNull)))
		}
	}
	return results
}

func fold(call string, values row) value.Value {
	slices.SortFunc(values, value.Compare)
	switch {
	case call == "count(":
		return value.OfInt(int64(len(values)))
	case strings.HasSuffix(call, "DISTINCT "):
		return fold(strings.TrimSuffix(call, "DISTINCT "), slices.CompactFunc(values, func(a, b value.Value) bool { return value.Compare(a, b) == 0 }))
	case len(values) == 0:
		return value.Value{}
	case call == "min(" || call == "max(":
		return values[either(call == "min(", 0, len(values)-1)]
	}
	sum := value.Value{Type: values[0].Type}
	for _, v := range values {
		sum = either(v.Kind == value.Float64, value.OfFloat(sum.Float()+v.Float()), value.Value{Type: v.Type, Int: sum.Int + v.Int})
	}
	if call == "sum(" {
		return sum
	}
	total := either(sum.Kind == value.Float64, sum.Float(), float64(sum.Int))
	return value.OfFloat(total / float64(int64(len(values))*value.Pow10[sum.Scale]))
}
