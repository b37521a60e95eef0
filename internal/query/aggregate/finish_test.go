package aggregate

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// byKey returns the text of each group's results under that of its key.
func byKey(t *testing.T, next Batches, keys int) map[string]string {
	groups := map[string]string{}
	for b, err := next(); b != nil || err != nil; b, err = next() {
		check.OK(t, err)
		for row := b.NextLive(0); row >= 0; row = b.NextLive(row + 1) {
			key := keyText(b.Vectors()[:keys], row)
			if _, twice := groups[key]; twice {
				t.Fatalf("the group %s comes twice", key)
			}
			groups[key] = keyText(b.Vectors()[keys:], row)
		}
	}
	return groups
}

func TestWorkersFinishWithTheResultOfOne(t *testing.T) {
	rising, sparse, few := expr.Column(0, intType, "rising"), expr.Column(1, intType, "sparse"), expr.Column(2, intType, "few")
	text, amount := expr.Column(3, stringType, "text"), expr.Column(4, intType, "amount")
	plain := []Call{of("count"), of("sum", amount), of("min", text), of("count", few)}
	distinct := []Call{of("count", sparse).once(), of("count", text).once(), of("sum", rising).once(), of("count", few).once(), of("sum", amount)}
	for i, c := range []struct {
		keys  []*expr.Expr
		calls []Call
	}{
		{[]*expr.Expr{rising}, plain}, {[]*expr.Expr{sparse}, plain}, {[]*expr.Expr{text, few}, plain},
		{nil, distinct}, {[]*expr.Expr{few}, distinct}, {[]*expr.Expr{text}, distinct[:1]},
	} {
		random, spec := rand.New(rand.NewPCG(uint64(i), 0)), &Spec{Keys: c.keys}
		for _, call := range c.calls {
			_, err := spec.Add(call)
			check.OK(t, err)
		}
		one, workers := New(spec, 1<<30), []*Aggregator{New(spec, 1<<30), New(spec, 1<<30), New(spec, 1<<30)}[:2+i%2]
		for batch := range 48 {
			b := &vector.Batch{Len: 1500, Columns: []vector.Vector{
				{Type: intType}, *randomKey(t, random, intType, 1500, 40_000, 1<<35), *randomKey(t, random, intType, 1500, 20, 1),
				*randomKey(t, random, stringType, 1500, 30_000, 1<<20), *randomKey(t, random, intType, 1500, 1000, 1),
			}}
			for row := range b.Len {
				b.Columns[0].Append(value.OfInt(int64((batch*b.Len + row + 1) / 2)))
			}
			consume(t, one, b)
			consume(t, workers[batch%len(workers)], b)
		}
		got, err := Finish(t.Context(), workers, func(int64) bool { return true })
		if check.OK(t, err); got == nil || !maps.Equal(byKey(t, got, len(c.keys)), byKey(t, one.Result(), len(c.keys))) {
			t.Errorf("case %d: the workers were merged, or have other results", i)
		}
	}
}

// collidingKeys returns keys of two columns that all have one hash.
func collidingKeys(from, to int64) *vector.Batch {
	b := &vector.Batch{Len: int(to - from), Columns: []vector.Vector{{Type: intType}, {Type: intType}}}
	for n := from; n < to; n++ {
		b.Columns[0].Append(value.OfInt(n << 40))
		b.Columns[1].Append(value.OfInt(int64(kernel.MixHash(vector.FirstHash, uint64(n<<40)))))
	}
	return b
}

func TestKeysWithOneHashStayApart(t *testing.T) {
	spec := &Spec{Keys: []*expr.Expr{expr.Column(0, intType, "a"), expr.Column(1, intType, "b")}}
	_, err := spec.Add(of("count"))
	check.OK(t, err)
	workers := []*Aggregator{New(spec, 1<<16), New(spec, 1<<16)}
	others := collidingKeys(1000, 1000+2*minRisingGroups)
	others.Columns[1] = others.Columns[0]
	consume(t, workers[0], others)
	for i, w := range []int{0, 0, 1} {
		consume(t, workers[w], collidingKeys(int64(10*i), int64(10*i+20)))
	}
	result, err := Finish(t.Context(), workers, nil)
	check.OK(t, err)
	got, all := byKey(t, result, 2), collidingKeys(0, 40)
	check.Equal(t, len(got), others.Len+all.Len)
	for row := range all.Len {
		check.Equal(t, got[keyText(all.Vectors(), row)], fmt.Sprint([]int{1, 2, 2, 1}[row/10], ","))
	}
}

func TestAWorkersPartOfASumMayOverflow(t *testing.T) {
	spec := &Spec{Keys: []*expr.Expr{expr.Column(0, intType, "key")}}
	_, err := spec.Add(of("sum", expr.Column(1, intType, "n")))
	check.OK(t, err)
	workers := []*Aggregator{New(spec, 1<<16), New(spec, 1<<16)}
	for i, n := range []int64{-math.MaxInt64, math.MaxInt64} {
		keys := collidingKeys(int64(i), int64(i)+2*minRisingGroups).Columns[0]
		amounts := vector.Vector{Type: intType, Len: keys.Len, Ints: make([]int64, keys.Len)}
		amounts.Ints[5-i] = n
		for range 2 {
			consume(t, workers[i], &vector.Batch{Len: keys.Len, Columns: []vector.Vector{keys, amounts}})
		}
	}
	result, err := Finish(t.Context(), workers, nil)
	check.OK(t, err)
	check.Equal(t, byKey(t, result, 1)[fmt.Sprint(5<<40, ",")], "0,")
}
