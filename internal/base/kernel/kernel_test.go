package kernel

import (
	"math"
	"math/big"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
)

var (
	edgeInts   = []int64{0, 1, -1, math.MaxInt64, math.MinInt64, 1 << 31, -1 << 31, 1 << 32, math.MaxUint32}
	edgeFloats = []float64{0, math.Copysign(0, -1), math.NaN(), -math.NaN(), math.Inf(1), math.Inf(-1), 5e-324, -1.5}
)

// sample is random input of one length for every kernel.
type sample struct {
	*rand.Rand
	rows int
	mask []uint64
}

func eachSample(t *testing.T, check func(s sample)) {
	for seed := range uint64(600) {
		s := sample{Rand: rand.New(rand.NewPCG(seed, 0))}
		s.rows = s.IntN(400)
		s.mask = make([]uint64, (s.rows+63)/64)
		density := []int{0, 1, 10, 50, 100}[seed%5]
		for i := range s.rows {
			s.mask[i/64] |= Bit(s.IntN(100) < density) << (i % 64)
		}
		if check(s); t.Failed() {
			t.Fatalf("with seed %d, %d rows", seed, s.rows)
		}
	}
}

func (s sample) has(row int) bool { return s.mask[row/64]>>(row%64)&1 != 0 }

func (s sample) ints() []int64 {
	values, shift := make([]int64, s.rows+1), s.IntN(64)
	for i := range values {
		if values[i] = int64(s.Uint64()) >> shift; shift < 8 && s.IntN(4) == 0 {
			values[i] = edgeInts[s.IntN(len(edgeInts))]
		}
	}
	return values[1:] // Not aligned to a register.
}

func (s sample) floats(edges bool) []float64 {
	values := make([]float64, s.rows)
	for i := range values {
		if values[i] = s.NormFloat64(); edges && s.IntN(4) == 0 {
			values[i] = edgeFloats[s.IntN(len(edgeFloats))]
		}
	}
	return values
}

func (s sample) codes(width int) []byte { return rawbytes.Of(s.ints())[:s.rows*width] }

// agree runs a kernel in each set that this CPU supports, and returns the result.
func agree[T any](t *testing.T, name string, run func() T) T {
	t.Helper()
	undo := UsePortable()
	fallback := run()
	undo()
	for _, best = range supported {
		if got := run(); !reflect.DeepEqual(got, fallback) {
			t.Errorf("%s: %s gives %v, and pure Go %v", name, best.name, got, fallback)
		}
	}
	return fallback
}

func ranks(values []float64) (result []int64) {
	for _, x := range values {
		result = append(result, value.FloatRank(x))
	}
	return result
}

func TestKeep(t *testing.T) {
	eachSample(t, func(s sample) {
		for _, width := range []int{1, 2, 4, 8} {
			data, first, last := s.codes(width), s.Uint64()>>s.IntN(64), s.Uint64()>>s.IntN(64)
			agree(t, "Keep", func() []uint64 {
				mask := slices.Clone(s.mask)
				Keep(mask, data, width, first, last)
				return mask
			})
		}
		values, bounds := s.floats(true), ranks(edgeFloats)
		slices.Sort(bounds)
		first, last := bounds[s.IntN(4)], bounds[3+s.IntN(5)]
		kept := agree(t, "KeepFloats", func() sample {
			mask := slices.Clone(s.mask)
			KeepFloats(mask, values, uint64(first), uint64(last))
			return sample{mask: mask}
		})
		for i, rank := range ranks(values) {
			if kept.has(i) != (s.has(i) && first <= rank && rank <= last) {
				t.Errorf("KeepFloats from rank %d to %d is wrong about %v", first, last, values[i])
			}
		}
	})
}

func TestMasks(t *testing.T) {
	eachSample(t, func(s sample) {
		a, b := rawbytes.As[uint64](s.codes(8)), rawbytes.As[uint64](s.codes(8))
		for name, combine := range map[string]func(dst, src []uint64){"And": And, "AndNot": AndNot, "Or": Or} {
			agree(t, name, func() []uint64 {
				dst := slices.Clone(a)
				combine(dst, b)
				return dst
			})
		}
	})
}

func TestPick(t *testing.T) {
	eachSample(t, func(s sample) {
		var want []int32
		for row := range s.rows {
			if s.has(row) {
				want = append(want, int32(row))
			}
		}
		rows := agree(t, "Rows", func() []int32 { return Rows(nil, s.mask, len(want)) })
		if !slices.Equal(rows, want) {
			t.Errorf("got %v, want %v", rows, want)
		}
		var p Picker
		for _, width := range []int{1, 2, 4, 8} {
			p.Reset(s.mask, len(rows))
			data, buffer := s.codes(width), p.BufferBytes(width)
			picked := agree(t, "Pick", func() []byte {
				dst := rawbytes.Aligned(buffer + 64)
				if p.Pick(dst, data, width); slices.Max(dst[buffer:]) != 0 {
					t.Errorf("Pick wrote past its buffer at width %d", width)
				}
				return dst[:len(rows)*width]
			})
			for i, row := range rows {
				if !slices.Equal(picked[i*width:][:width], data[int(row)*width:][:width]) {
					t.Errorf("Pick is wrong about row %d at width %d", row, width)
				}
			}
		}
	})
}

func TestSums(t *testing.T) {
	eachSample(t, func(s sample) {
		for _, width := range []int{1, 2, 4} {
			codes := s.codes(width)
			agree(t, "SumCodes", func() uint64 { return SumCodes(s.mask, codes, width) })
		}
		floats := s.floats(s.IntN(4) == 0)
		agree(t, "SumFloats", func() int64 { return value.FloatRank(SumFloats(s.mask, floats)) })

		ints, want := s.ints(), new(big.Int)
		for i, x := range ints {
			if s.has(i) {
				want.Add(want, big.NewInt(x))
			}
		}
		sum := agree(t, "SumInts", func() Int128 { return SumInts(s.mask, ints) })
		got := new(big.Int).Lsh(big.NewInt(sum.High), 64)
		got.Add(got, new(big.Int).SetUint64(sum.Low))
		rounded, _ := want.Float64()
		if _, fits := sum.Int64(); got.Cmp(want) != 0 || fits != want.IsInt64() || math.Abs(sum.Float64()-rounded) > 1e-15*math.Abs(rounded) {
			t.Errorf("SumInts = %v (%v), want %v", got, sum.Float64(), want)
		}
	})
}

func TestDecode(t *testing.T) {
	eachSample(t, func(s sample) {
		for _, width := range []int{0, 1, 2, 4} {
			codes, base, divisor := s.codes(width), int64(s.Uint64())>>(1+s.IntN(63)), math.Pow10(s.IntN(19))
			ints := agree(t, "DecodeInts", func() []int64 {
				dst := make([]int64, s.rows)
				DecodeInts(dst, codes, width, base)
				return dst
			})
			floats := rawbytes.As[float64](agree(t, "DecodeFloats", func() []byte {
				dst := make([]float64, s.rows)
				DecodeFloats(dst, codes, width, base, divisor)
				return rawbytes.Of(dst)
			}))
			if !slices.EqualFunc(ints, floats, func(n int64, x float64) bool { return float64(n)/divisor == x }) {
				t.Errorf("DecodeFloats differs from DecodeInts at width %d", width)
			}
		}
	})
}

func TestArithmetic(t *testing.T) {
	exact := []func(z, x, y *big.Int) *big.Int{(*big.Int).Add, (*big.Int).Sub, (*big.Int).Mul}
	eachSample(t, func(s sample) {
		a, b, x, y := s.ints(), s.ints(), s.floats(true), s.floats(true)
		for op := range Divide {
			results := agree(t, "Ints", func() []int64 {
				dst := make([]int64, s.rows)
				size := Ints(op, dst, a, b)
				return append(dst, int64(size))
			})
			bound := new(big.Int).Lsh(big.NewInt(1), uint(results[s.rows]))
			for i := range a {
				want := exact[op](new(big.Int), big.NewInt(a[i]), big.NewInt(b[i]))
				if want.CmpAbs(bound) > 0 || want.IsInt64() && want.Int64() != results[i] {
					t.Errorf("operation %d of %d and %d = %d, within %v", op, a[i], b[i], results[i], bound)
				}
			}
		}
		for op := range Divide + 1 {
			agree(t, "Floats", func() []int64 {
				dst := make([]float64, s.rows)
				Floats(op, dst, x, y)
				return ranks(dst)
			})
		}
	})
}
