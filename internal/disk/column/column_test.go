package column

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestEncodings(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	ints := func(base int64, span uint64) func() value.Value {
		return func() value.Value { return value.OfInt(base + int64(rng.Uint64N(span))) }
	}
	floats := func(choices ...float64) func() value.Value {
		return func() value.Value { return value.OfFloat(choices[rng.IntN(len(choices))]) }
	}
	texts := func(distinct int) func() value.Value {
		return func() value.Value { return value.OfString(fmt.Sprint(rng.IntN(distinct))[1:]) }
	}
	const plain = -1
	for name, c := range map[string]struct {
		next  func() value.Value
		width int
	}{
		"constant":       {ints(math.MinInt64, 1), 0},
		"one byte":       {ints(math.MaxInt64-255, 256), 1},
		"two bytes":      {ints(-30_000, 60_000), 2},
		"four bytes":     {ints(1<<50, 1<<32), 4},
		"any integer":    {ints(math.MinInt64, math.MaxUint64), plain},
		"cents":          {floats(1, 0.1, 0.07, -19.99), 2},
		"negative zero":  {floats(1, math.Copysign(0, -1)), plain},
		"not a number":   {floats(1, math.NaN(), math.Inf(-1)), plain},
		"thirds":         {floats(1, 1.0/3), plain},
		"large and fine": {floats(1e15, 1e-5), plain},
		"few strings":    {texts(30), 1},
		"shared heads":   {func() value.Value { return value.OfString("a\x00\x00\x00\x00\x00\x00\x00\x00bc"[:rng.IntN(12)]) }, 1},
		"many strings":   {texts(1 << 40), plain},
	} {
		t.Run(name, func(t *testing.T) {
			var encoder Encoder
			for _, nullsInTen := range []int{0, 2, 10} {
				v := vector.Vector{Type: c.next().Type}
				for range 500 {
					if rng.IntN(10) < nullsInTen {
						v.Append(value.Value{})
					} else {
						v.Append(c.next())
					}
				}
				got := roundTrip(t, &encoder, &v, 7, 493)
				width := plain
				if got.Packed {
					width = int(got.Width)
				}
				check.Equal(t, width, map[bool]int{true: c.width}[nullsInTen < 10])
				roundTrip(t, &encoder, &v, 499, 500)
			}
		})
	}
}

func roundTrip(t *testing.T, encoder *Encoder, v *vector.Vector, from, to int) vector.Vector {
	chunk, stats := encoder.Append(nil, v, from, to)
	got, err := Decode(v.Type, to-from, chunk)
	check.OK(t, err)
	var want vector.Stats
	for i := from; i < to; i++ {
		want.Add(v.Value(i))
		// A float's Int is its bits.
		check.Equal(t, fmt.Sprint(got.Value(i-from).Int, got.Value(i-from)), fmt.Sprint(v.Value(i).Int, v.Value(i)))
	}
	check.Equal(t, stats.HasNull, want.HasNull)
	check.Equal(t, [2]int{value.Compare(stats.Min, want.Min), value.Compare(stats.Max, want.Max)}, [2]int{})

	// Whatever Decode lets through can be read.
	for at := range min(len(chunk), 100) {
		damaged := slices.Clone(chunk)
		damaged[at] ^= 0x81
		if read, err := Decode(v.Type, to-from, damaged); err == nil {
			(&vector.Vector{Type: v.Type}).AppendRange(&read, 0, read.Len)
		}
	}
	return got
}
