package aggregate

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/test/doctable"
)

var (
	centsType = value.Type{Kind: value.Decimal, Scale: 2}
	wideType  = value.Type{Kind: value.WideDecimal, Scale: 2}
)

func parseColumn(t *testing.T, of value.Type, texts string) vector.Vector {
	v := vector.Vector{Type: of}
	for text := range strings.FieldsSeq(texts) {
		x, err := value.Parse(of, text)
		if text == "NULL" {
			x, err = value.Value{}, nil
		}
		check.OK(t, err)
		v.Append(x)
	}
	return v
}

func consume(t *testing.T, a *Aggregator, b *vector.Batch) {
	var f expr.Frame
	f.Load(b)
	check.OK(t, a.Consume(&f))
}

func merge(t *testing.T, into *Aggregator, partial Batches) {
	var f expr.Frame
	for b, err := partial(); b != nil || err != nil; b, err = partial() {
		check.OK(t, err)
		for i, want := range into.spec.PartialTypes() {
			check.Equal(t, b.Columns[i].Type, want)
		}
		check.OK(t, into.Merge(&f, b))
	}
}

func results(t *testing.T, a *Aggregator) (rows [][]value.Value) {
	next := a.Result()
	for b, err := next(); b != nil || err != nil; b, err = next() {
		check.OK(t, err)
		for row := range b.Len {
			var values []value.Value
			for _, v := range b.Columns {
				values = append(values, v.Value(row))
			}
			rows = append(rows, values)
		}
	}
	return rows
}

func apply(t *testing.T, name string, args ...*expr.Expr) *expr.Expr {
	e, err := expr.Apply(name, args)
	check.OK(t, err)
	return e
}

func hundredths(n int64) *expr.Expr { return expr.Const(value.Value{Type: centsType, Int: n}) }

func of(name string, args ...*expr.Expr) Call { return Call{Name: name, Args: args} }

func (c Call) by(order ...Order) Call {
	c.Order = order
	return c
}

func (c Call) where(filter *expr.Expr) Call {
	c.Filter = filter
	return c
}

func (c Call) once() Call {
	c.Distinct = true
	return c
}

// The answers are DuckDB's.
func TestAnswers(t *testing.T) {
	rows := &vector.Batch{Len: 5}
	column := func(of value.Type, texts string) *expr.Expr {
		rows.Columns = append(rows.Columns, parseColumn(t, of, texts))
		return expr.Column(len(rows.Columns)-1, of, fmt.Sprint("c", len(rows.Columns)))
	}
	i, d, w := column(intType, "1 4 NULL NULL NULL"), column(centsType, "-1.01 -2.04 NULL NULL NULL"), column(wideType, "1.01 2.04 NULL NULL NULL")
	s, day := column(stringType, "a b NULL NULL NULL"), column(value.Type{Kind: value.Date}, "2020-01-01 2020-01-04 NULL NULL NULL")
	a, b, m := column(intType, "NULL 2 3 NULL 5"), column(intType, "1 2 3 4 NULL"), column(intType, "3 1 2 1 3")
	number := func(n int64) *expr.Expr { return expr.Const(value.OfInt(n)) }
	never, null := apply(t, ">", m, number(9)), expr.Const(value.Value{})
	for _, c := range []struct {
		call Call
		want string
	}{
		{of("median", i), "float64 2.5"},
		{of("median", d), "decimal(18,2) -1.52"},
		{of("median", w), "decimal(38,2) 1.52"},
		{of("median", s), "string a"},
		{of("median", day), "timestamp 2020-01-02T12:00:00Z"},
		{of("quantile_cont", d, hundredths(30)), "decimal(18,2) -1.73"},
		{of("quantile_cont", i, hundredths(-25)), "float64 3.25"},
		{of("quantile_cont", i, hundredths(25)).by(Order{Expr: i, Descending: true}), "float64 3.25"},
		{of("quantile_disc", i, hundredths(50)), "int64 1"},
		{of("quantile_disc", i, hundredths(51)), "int64 4"},
		{of("quantile", i, hundredths(-50)), "int64 4"},
		{of("approx_quantile", i, hundredths(50)), "int64 2"},
		{of("approx_quantile", w, hundredths(50)), "decimal(38,2) 1.52"},
		{of("approx_count_distinct", m), "int64 3"},
		{of("count_if", never), "int64 0"},
		{of("count_if", null), "int64 NULL"},
		{of("count").where(never), "int64 0"},
		{of("sum", apply(t, "%", number(7), apply(t, "-", m, number(1)))).where(apply(t, ">", m, number(1))), "int64 2"},
		{of("sum", w), "decimal(38,2) 3.05"},
		{of("avg", w), "float64 1.525"},
		{of("max", w), "decimal(38,2) 2.04"},
		{of("product", i), "float64 4"},
		{of("bit_and", m), "int64 0"},
		{of("bit_or", b), "int64 7"},
		{of("bit_xor", m), "int64 2"},
		{of("bit_xor", m).once(), "int64 0"},
		{of("bool_or", apply(t, ">", a, number(4))), "bool true"},
		{of("bool_and", apply(t, ">", a, number(4))), "bool false"},
		{of("var_samp", m), "float64 1"},
		{of("var_pop", i), "float64 2.25"},
		{of("stddev_pop", i), "float64 1.5"},
		{of("stddev", i).where(apply(t, "=", b, number(1))), "float64 NULL"},
		{of("covar_samp", a, b), "float64 0.5"},
		{of("covar_pop", a, b), "float64 0.25"},
		{of("corr", a, b), "float64 1"},
		{of("corr", i, number(1)), "float64 NaN"},
		{of("regr_slope", i, b), "float64 3"},
		{of("regr_slope", i, number(1)), "float64 NaN"},
		{of("regr_intercept", i, b), "float64 -2"},
		{of("regr_intercept", i, number(1)), "float64 NULL"},
		{of("regr_r2", i, b), "float64 1"},
		{of("regr_r2", number(1), b), "float64 1"},
		{of("regr_r2", i, number(1)), "float64 NULL"},
		{of("arg_min", a, b), "int64 2"},
		{of("max_by", a, b), "int64 3"},
		{of("first", a).by(Order{Expr: b}), "int64 NULL"},
		{of("first", a).by(Order{Expr: b, NullsFirst: true}), "int64 5"},
		{of("last", a).by(Order{Expr: b}), "int64 5"},
		{of("last", a), "int64 5"},
		{of("any_value", a).by(Order{Expr: b}), "int64 2"},
		{of("mode", m), "int64 3"},
		{of("mode", m).by(Order{Expr: m}), "int64 1"},
		{of("string_agg", m), "string 3,1,2,1,3"},
		{of("listagg", s, null), "string NULL"},
		{of("group_concat", m, expr.Const(value.OfString("; "))).once().by(Order{Expr: m, Descending: true}), "string 3; 2; 1"},
	} {
		var spec Spec
		_, err := spec.Add(c.call)
		check.OK(t, err)
		result, _ := Resolve(c.call)
		direct, merged := New(&spec, 1<<20), New(&spec, 1<<20)
		check.Equal(t, results(t, merged)[0][0].String(), OfNoRows(c.call.Name).String())
		consume(t, direct, rows)
		merge(t, merged, direct.Partial())
		for _, a := range []*Aggregator{direct, merged} {
			if got := results(t, a)[0][0]; fmt.Sprint(result, " ", got) != c.want || !got.IsNull() && got.Type != result {
				t.Errorf("%s is %s %s, want %s", c.call, result, got, c.want)
			}
		}
	}
	for want, c := range map[string]Call{
		"takes numbers":        of("stddev", s),
		"takes bools":          of("count_if", i),
		"takes integers":       of("bit_and", d),
		"too few":              of("corr", i),
		"from -1 to 1":         of("quantile", i, hundredths(150)),
		"from 0 to 1":          of("approx_quantile", i, null),
		"must be a constant":   of("string_agg", s, s),
		"dates or timestamps":  of("quantile_cont", s, hundredths(50)),
		"only by its argument": of("string_agg", s).once().by(Order{Expr: i}),
	} {
		if _, err := Resolve(c); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want an error with %q", c, err, want)
		}
	}
}

// Each group of a merge of many workers must have the results that its rows alone give.
func TestGroupsMerge(t *testing.T) {
	types := []value.Type{intType, intType, floatType, stringType}
	key, n, x, s := expr.Column(0, intType, "key"), expr.Column(1, intType, "n"), expr.Column(2, floatType, "x"), expr.Column(3, stringType, "s")
	byAll := []Order{{Expr: x, Descending: true}, {Expr: s, NullsFirst: true}, {Expr: n}}
	var calls []Call
	for _, c := range []Call{
		of("count", s), of("avg", n), of("min", s), of("bit_xor", n), of("var_pop", x), of("covar_pop", n, x), of("median", x), of("median", s),
		of("quantile", n, hundredths(90)), of("mode", s).by(Order{Expr: s}), of("approx_count_distinct", s), of("string_agg", s).by(Order{Expr: s}),
	} {
		calls = append(calls, c, c.once())
	}
	calls = append(calls, of("first", s).by(byAll...), of("last", n).by(byAll...), of("arg_max", s, n).by(byAll...), of("string_agg", n).by(byAll...))
	grouped, alone := Spec{Keys: []*expr.Expr{key}}, Spec{}
	for _, c := range calls {
		for _, filter := range []*expr.Expr{nil, apply(t, "<", n, x)} {
			for _, spec := range []*Spec{&grouped, &alone} {
				_, err := spec.Add(c.where(filter))
				check.OK(t, err)
			}
		}
	}
	for seed, groups := range []int{1, 3, 40, 700} {
		random, all, total := rand.New(rand.NewPCG(uint64(seed), 0)), map[string]*vector.Batch{}, New(&grouped, 1<<20)
		for range 3 {
			worker := New(&grouped, 1<<20)
			for range 3 {
				b := &vector.Batch{Len: 1 + random.IntN(16000/min(groups, 8))}
				for i, of := range types {
					b.Columns = append(b.Columns, *randomKey(t, random, of, b.Len, []int{groups, 50, 3000, 300}[i], 1))
				}
				b.Live = vector.NewMask(b.Len)
				for row := range b.Len {
					if name := b.Columns[0].Value(row).String(); random.IntN(8) > 0 {
						if b.Live.Set(row); all[name] == nil {
							all[name] = &vector.Batch{Columns: []vector.Vector{{Type: types[0]}, {Type: types[1]}, {Type: types[2]}, {Type: types[3]}}}
						}
						for i := range types {
							all[name].Columns[i].Append(b.Columns[i].Value(row))
						}
						all[name].Len++
					}
				}
				consume(t, worker, b)
			}
			merge(t, total, worker.Partial())
		}
		plain := New(grouped.WithoutDistinct(), 1<<20)
		merge(t, plain, total.PartialWithoutDistinct())
		rows := append(results(t, total), results(t, plain)...)
		check.Equal(t, len(rows), 2*len(all))
		for _, got := range rows {
			a := New(&alone, 1<<20)
			consume(t, a, all[got[0].String()])
			for i, want := range results(t, a)[0] {
				if got := got[i+1]; got.String() != want.String() && (got.Type != floatType || !(math.Abs(got.Float()-want.Float()) < 1e-9)) {
					t.Fatalf("%d groups: %s is %.60s, want %.60s", groups, alone.calls[i].text, got, want)
				}
			}
		}
	}
}

func TestLargeGroups(t *testing.T) {
	const count = 300_000
	n := expr.Column(0, intType, "n")
	var spec Spec
	for _, c := range []Call{of("quantile_disc", n, hundredths(37)), of("approx_quantile", n, hundredths(37)), of("approx_count_distinct", n)} {
		_, err := spec.Add(c)
		check.OK(t, err)
	}
	for _, distinct := range []int{1, 1000, 10_000, count} {
		total := New(&spec, 1<<20)
		for part := range slices.Chunk(rand.New(rand.NewPCG(1, 0)).Perm(count), count/7) {
			worker, b := New(&spec, 1<<20), &vector.Batch{Len: len(part), Columns: []vector.Vector{{Type: intType}}}
			for _, x := range part {
				b.Columns[0].Append(value.OfInt(int64(x%distinct + 1)))
			}
			consume(t, worker, b)
			merge(t, total, worker.Partial())
		}
		got, want := results(t, total)[0], int64(37*distinct+99)/100
		check.Equal(t, got[0].Int, want)
		if math.Abs(float64(got[1].Int-want)) > 0.005*float64(distinct) || math.Abs(float64(got[2].Int)/float64(distinct)-1) > 0.05 {
			t.Errorf("%d values give the estimates %v", distinct, got[1:])
		}
		check.Equal(t, total.Size() >= 8*count, true)
		check.Equal(t, total.Oversized(), true)
	}
}

func TestSlidingMedian(t *testing.T) {
	random, s := rand.New(rand.NewPCG(1, 0)), NewSliding(of("quantile", expr.Column(0, intType, "n"), hundredths(50)))
	var sorted []int64
	for step := range 60_000 {
		// The state grows to many runs, and shrinks to nothing, by turns.
		if shrinking := step/10_000%2 == 1; len(sorted) > 0 && (random.IntN(4) > 0) == shrinking {
			at := random.IntN(len(sorted))
			s.Remove(value.OfInt(sorted[at]))
			sorted = slices.Delete(sorted, at, at+1)
		} else {
			n := random.Int64N(1 << (2 + step/20_000*5))
			s.Add(value.OfInt(n))
			at, _ := slices.BinarySearch(sorted, n)
			sorted = slices.Insert(sorted, at, n)
		}
		if len(sorted) > 0 {
			check.Equal(t, s.Result().Int, sorted[(len(sorted)-1)/2])
		}
	}
}

func TestTheDocsListEveryAggregate(t *testing.T) {
	table := "| Function | Meaning |\n|---|---|\n"
	for _, f := range functions {
		name, aliases, _ := strings.Cut(f.names, " ")
		if table += fmt.Sprintf("| `%s(%s)` | %s", name, f.parameters, f.help); aliases != "" {
			table += " It is also named `" + strings.ReplaceAll(aliases, " ", "`, `") + "`."
		}
		table += " |\n"
	}
	doctable.Check(t, "../../../docs/functions.md", "Aggregates", table)
}
