package intpack

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
)

// shapes gives each value from the one before, with the most bytes that 256 of them may take.
var shapes = map[string]struct {
	next  func(rng *rand.Rand, previous int64) int64
	bytes int
}{
	"constant":  {func(*rand.Rand, int64) int64 { return math.MinInt64 }, 11},
	"ten bits":  {func(rng *rand.Rand, _ int64) int64 { return rng.Int64N(1024) - 9000 }, 324},
	"any":       {func(rng *rand.Rand, _ int64) int64 { return int64(rng.Uint64()) }, 2059},
	"extremes":  {func(rng *rand.Rand, _ int64) int64 { return math.MaxInt64 + rng.Int64N(2) }, 80},
	"multiples": {func(rng *rand.Rand, _ int64) int64 { return 7 + rng.Int64N(16)*1e12 }, 140},
	"counter":   {func(_ *rand.Rand, previous int64) int64 { return previous - 3 }, 6},
	"rising":    {func(rng *rand.Rand, previous int64) int64 { return previous + rng.Int64N(8) }, 102},
	"runs": {func(rng *rand.Rand, previous int64) int64 {
		return [8]int64{int64(rng.Uint64()), previous, previous, previous, previous, previous, previous, previous}[rng.IntN(8)]
	}, 500},
	"outliers": {func(rng *rand.Rand, _ int64) int64 { return rng.Int64N(4 << (38 * (rng.IntN(16) / 15))) }, 280},
}

func sequence(rng *rand.Rand, next func(*rand.Rand, int64) int64, count int) []int64 {
	values, previous := make([]int64, count), int64(0)
	for i := range values {
		values[i] = next(rng, previous)
		previous = values[i]
	}
	return values
}

func checkDecodes[T Unsigned](t *testing.T, data []byte, values []int64) {
	t.Helper()
	got, want := make([]T, len(values)), make([]T, len(values))
	for i, v := range values {
		want[i] = T(v)
	}
	rest, ok := Decode(new(Decoder), got, append(data, "rest"...))
	check.Equal(t, ok, true)
	check.Equal(t, string(rest), "rest")
	check.Equal(t, got, want)
	_, ok = Decode(new(Decoder), got, data[:len(data)-1])
	check.Equal(t, ok, false)
}

func TestRoundTrip(t *testing.T) {
	for name, shape := range shapes {
		t.Run(name, func(t *testing.T) {
			rng := rand.New(rand.NewPCG(1, 2))
			for count := 1; count <= MaxValues; count++ {
				values := sequence(rng, shape.next, count)
				data := Append(nil, values)
				if len(data) > shape.bytes {
					t.Errorf("%d values take %d bytes", count, len(data))
				}
				checkDecodes[uint8](t, data, values)
				checkDecodes[uint16](t, data, values)
				checkDecodes[uint32](t, data, values)
				checkDecodes[uint64](t, data, values)
			}
		})
	}
}

// Whatever decodes is the same once it has been stored again.
func FuzzSequence(f *testing.F) {
	for _, shape := range shapes {
		f.Add(uint8(99), Append(nil, sequence(rand.New(rand.NewPCG(1, 2)), shape.next, 100)))
	}
	f.Fuzz(func(t *testing.T, last uint8, data []byte) {
		got := make([]uint64, int(last)+1)
		if _, ok := Decode(new(Decoder), got, data); !ok {
			return
		}
		values := make([]int64, len(got))
		for i, v := range got {
			values[i] = int64(v)
		}
		checkDecodes[uint16](t, Append(nil, values), values)
		checkDecodes[uint64](t, Append(nil, values), values)
	})
}
