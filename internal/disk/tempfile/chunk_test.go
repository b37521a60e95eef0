package tempfile

import (
	"math/rand/v2"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestChunksKeepPackedVectors(t *testing.T) {
	const rows = 77
	chance, text := rand.New(rand.NewPCG(1, 1)), value.OfString("north")
	b := &vector.Batch{Len: rows, Columns: []vector.Vector{vector.Repeat(text.Type, text, rows), vector.AllNull(text.Type, rows)}}
	want := b.Columns
	for _, span := range []int64{1, 1 << 8, 1<<8 + 1, 1 << 16, 1<<16 + 1, 1 << 32, 1<<32 + 1} {
		plain := vector.Vector{Type: value.Type{Kind: value.Int64}}
		for _, x := range []value.Value{value.OfInt(0), value.OfInt(1 - span), {}} {
			plain.Append(x)
		}
		for plain.Len < rows {
			plain.Append(value.OfInt(-chance.Int64N(span)))
		}
		packed, ok := vector.Packed(&plain, b.LiveRows(nil))
		if check.Equal(t, ok, span <= 1<<32); !ok {
			packed = plain
		}
		b.Columns, want = append(b.Columns, packed), append(want, plain)
	}
	var types []value.Type
	for _, v := range b.Columns {
		types = append(types, v.Type)
	}
	data := encode(b)
	got := decode(append(rawbytes.Aligned(len(data))[:0], data...), types, rows)
	for c := range want {
		check.Equal(t, got.Columns[c].Packed, b.Columns[c].Packed)
		for row := range rows {
			check.Equal(t, got.Columns[c].Value(row).String(), want[c].Value(row).String())
		}
	}
}
