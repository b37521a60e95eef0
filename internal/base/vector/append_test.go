package vector

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// Ranges, listed rows and slices start and end anywhere in the words of a mask, and must have the values that single rows have.
func TestCopiesHaveTheValuesOfTheirRows(t *testing.T) {
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		src := Vector{Type: value.Type{Kind: []value.Kind{value.Int64, value.String}[seed%2]}}
		for nulls := random.IntN(20); src.Len < 300; {
			switch {
			case random.IntN(20) < nulls:
				src.Append(value.Value{})
			case src.Type.Kind == value.Int64:
				src.Append(value.OfInt(random.Int64()))
			default:
				src.Append(value.OfString(strings.Repeat(string(rune('a'+src.Len%26)), random.IntN(50))))
			}
		}
		got, want := Vector{Type: src.Type}, []string(nil)
		for range 6 {
			from := random.IntN(src.Len)
			to := from + random.IntN(src.Len-from+1)
			rows := make([]int32, to-from)
			for i := range rows {
				rows[i] = int32(from + i)
			}
			switch random.IntN(3) {
			case 0:
				got.AppendRange(&src, from, to)
			case 1:
				got.AppendRange(new(src.Slice(from, to)), 0, to-from)
			default:
				random.Shuffle(len(rows), func(i, j int) { rows[i], rows[j] = rows[j], rows[i] })
				got.AppendRows(&src, rows)
			}
			for _, row := range rows {
				want = append(want, src.Value(int(row)).String())
			}
		}
		check.Equal(t, []int{got.Len, got.Nulls.Next(got.Len)}, []int{len(want), -1})
		for row, text := range want {
			check.Equal(t, got.Value(row).String(), text)
		}
	}
}
