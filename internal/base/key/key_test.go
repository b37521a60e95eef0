package key

import (
	"bytes"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestKeysSortAsTheirColumnsDo(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 3))
	texts := []string{"", "\x00", "\x00\x00", "\x00\x01", "\x00\xff", "a", "a\x00", "a\x01", "\xff"}
	floats := []float64{math.Inf(-1), -1, -5e-324, math.Copysign(0, -1), 0, 5e-324, math.Inf(1), math.NaN(), -math.NaN()}
	ints := []int64{math.MinInt64, -256, -1, 0, 1, 255, math.MaxInt64}
	random := func() (values []value.Value, k []byte) {
		values = []value.Value{value.OfString(texts[rng.IntN(len(texts))]), value.OfFloat(floats[rng.IntN(len(floats))]), value.OfInt(ints[rng.IntN(len(ints))])}
		for _, v := range values {
			k = Append(k, v)
		}
		return values, k
	}
	compare := func(a, b []value.Value) (order int) {
		for i := 0; i < len(a) && order == 0; i++ {
			order = value.Compare(a[i], b[i])
		}
		return order
	}
	first, _ := random()
	table, err := schema.New("t", []schema.Column{{Name: "s", Type: first[0].Type}, {Name: "f", Type: first[1].Type}, {Name: "n", Type: first[2].Type}}, []string{"s", "f", "n"})
	check.OK(t, err)
	for range 20_000 {
		a, keyA := random()
		b, keyB := random()
		check.Equal(t, bytes.Compare(keyA, keyB), compare(a, b))
		decoded, err := Decode(table, keyA)
		check.OK(t, err)
		check.Equal(t, compare(a, decoded), 0)
		prefix := Append(nil, a[0])
		check.Equal(t, Range{prefix, PrefixEnd(prefix)}.Contains(keyB), compare(a[:1], b[:1]) == 0)
		_, err = Decode(table, keyA[:len(keyA)-1])
		check.Is(t, err, errMalformed)
	}
}
