package key

import (
	"bytes"
	"math"
	"slices"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// A key that decodes is the one encoding of its values, and two of them are in the order of their values.
func FuzzKey(f *testing.F) {
	table, err := schema.New("t", []schema.Column{
		{Name: "s", Type: value.Type{Kind: value.Bytes}},
		{Name: "f", Type: value.Type{Kind: value.Float64}},
		{Name: "n", Type: value.Type{Kind: value.Int64}},
		{Name: "t", Type: value.Type{Kind: value.Timestamp}},
	}, []string{"s", "f", "n", "t"})
	check.OK(f, err)
	for _, s := range []string{"", "a\x00b", "\xff\x00"} {
		k := Append(nil, value.OfString(s))
		f.Add(Append(Append(bytes.Clone(k), value.OfFloat(math.NaN())), value.OfInt(-1)), Append(k, value.OfFloat(-2.5)))
	}
	f.Fuzz(func(t *testing.T, a, b []byte) {
		var decoded [2][]value.Value
		for i, k := range [][]byte{a, b} {
			_ = Format(table, k)
			values, err := Decode(table, k)
			if err != nil {
				return
			}
			var again []byte
			for _, v := range values {
				again = Append(again, v)
			}
			check.Equal(t, string(again), string(k))
			decoded[i] = values
		}
		check.Equal(t, slices.CompareFunc(decoded[0], decoded[1], value.Compare), bytes.Compare(a, b))
	})
}
