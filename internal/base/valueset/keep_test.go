package valueset

import (
	"math"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestKeepComparesWideDecimalsByAllTheirBits(t *testing.T) {
	v := vector.Vector{Type: value.Type{Kind: value.WideDecimal}}
	for _, high := range []int64{-2, -1, 0, 1} {
		for _, low := range []uint64{0, 1, math.MaxInt64, math.MaxUint64} {
			v.Append(value.Value{Type: v.Type, Data: kernel.Int128{Low: low, High: high}.AppendSortable(nil)})
		}
	}
	for edge := range v.Len {
		for _, c := range []struct {
			set      Set
			from, to int
		}{
			{Below(v.Value(edge)), 0, edge}, {Below(v.Value(edge)).Complement(), edge, v.Len},
			{Above(v.Value(edge)), edge + 1, v.Len}, {Above(v.Value(edge)).Complement(), 0, edge + 1},
		} {
			got, want := vector.NewMask(v.Len), vector.NewMask(v.Len)
			got.SetRange(0, v.Len)
			want.SetRange(c.from, c.to)
			c.set.Keep(&v, got)
			check.Equal(t, got, want)
		}
	}
}
