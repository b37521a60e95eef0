package expr

import (
	"math/rand/v2"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// The times lie around 1970, and so far apart that days share the entries of a dayCache.
func TestTheDayCacheAgreesWithTheCalendar(t *testing.T) {
	random, when := rand.New(rand.NewPCG(1, 2)), Column(0, timestampType, "at")
	moments := vector.Vector{Type: timestampType}
	for range 4 * dayCacheRows {
		day := random.Int64N(5) - 2 + (random.Int64N(3)-1)*cachedDays
		moments.Append(value.Value{Type: timestampType, Int: day*value.MicrosPerDay + random.Int64N(value.MicrosPerDay)})
	}
	calls := map[string][][]*Expr{"year": {{when}}, "month": {{when}}, "day": {{when}}}
	for _, unit := range []string{"microsecond", "hour", "day", "week", "month", "quarter", "year", "isoyear", "decade", "millennium"} {
		calls["date_trunc"] = append(calls["date_trunc"], []*Expr{Const(value.OfString(unit)), when})
	}
	var all, one Frame
	for name, lists := range calls {
		for _, args := range lists {
			e, err := Apply(name, args)
			check.OK(t, err)
			all.Load(&vector.Batch{Len: moments.Len, Columns: []vector.Vector{moments}})
			got, err := all.Eval(e)
			check.OK(t, err)
			for row := range moments.Len {
				one.Load(&vector.Batch{Len: 1, Columns: []vector.Vector{vector.Repeat(timestampType, moments.Value(row), 1)}})
				want, err := one.Eval(e)
				if check.OK(t, err); got.Int(row) != want.Int(0) {
					t.Fatalf("%s of %s is %s, want %s", e, moments.Value(row), got.Value(row), want.Value(0))
				}
			}
		}
	}
}
