package column

import (
	"fmt"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func aligned(data []byte) []byte { return append(rawbytes.Aligned(len(data))[:0], data...) }

// Every value of a column that decodes can be read, and survives being copied and encoded again.
func FuzzColumn(f *testing.F) {
	const rows = 9
	for _, next := range []func(int64) value.Value{
		func(int64) value.Value { return value.OfInt(5) },
		value.OfInt,
		func(i int64) value.Value { return value.OfInt(i << 10) },
		func(i int64) value.Value { return value.OfInt(i << 20) },
		func(i int64) value.Value { return value.OfInt(i << 50) },
		func(i int64) value.Value { return value.OfFloat(float64(i) / 4) },
		func(i int64) value.Value { return value.OfFloat(float64(i) / 7) },
		func(i int64) value.Value { return value.OfString(fmt.Sprint("a long entry ", i%2)) },
		func(i int64) value.Value { return value.OfString(fmt.Sprint(i)) },
	} {
		v := vector.Vector{Type: next(0).Type}
		for i := range int64(rows) {
			v.Append(next(i))
		}
		v.Append(value.Value{})
		for _, count := range []int{rows, rows + 1} {
			chunk, _ := new(Encoder).Append(nil, &v, 0, count)
			f.Add(uint8(v.Type.Kind), uint8(count), chunk)
		}
	}
	f.Fuzz(func(t *testing.T, kind, rows uint8, chunk []byte) {
		if !value.Kind(kind).Valid() {
			return
		}
		v, err := Decode(value.Type{Kind: value.Kind(kind)}, int(rows), aligned(chunk))
		if err != nil {
			return
		}
		plain := vector.Vector{Type: v.Type}
		plain.AppendRange(&v, 0, v.Len)
		chunk, _ = new(Encoder).Append(nil, &plain, 0, v.Len)
		again, err := Decode(v.Type, v.Len, aligned(chunk))
		check.OK(t, err)
		for i := range v.Len {
			check.Equal(t, again.Value(i).String(), v.Value(i).String())
		}
	})
}
