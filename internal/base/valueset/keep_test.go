package valueset

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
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

func TestKeepFindsIntegersInLongLists(t *testing.T) {
	for seed := range uint64(200) {
		random, spread := rand.New(rand.NewPCG(seed, 0)), []int{500, 1 << 14, 1 << 31}[seed%3]
		codes := make([]uint32, 300+random.IntN(64))
		packed := vector.Vector{Type: value.Type{Kind: value.Int64}, Len: len(codes), Packed: true, Width: 4, Base: -99, MaxCode: uint32(spread), Codes: rawbytes.Of(codes)}
		var listed []value.Value
		for i := range codes {
			if codes[i] = uint32(random.IntN(spread)); i%4 == 0 {
				listed = append(listed, value.OfInt(packed.Int(i)+int64(random.IntN(3))-1))
			}
		}
		plain := vector.Vector{Type: packed.Type}
		plain.AppendRange(&packed, 0, packed.Len)
		list := Of(listed)
		for _, set := range []Set{list, list.Complement(), Union(list, Above(packed.Value(1))), Union(list, Below(packed.Value(1)))} {
			checkKeep(t, set, &packed, &plain)
		}
	}
}

func TestKeepFindsStringsInLists(t *testing.T) {
	for seed := range uint64(200) {
		random, prefix := rand.New(rand.NewPCG(seed, 0)), []string{"", "a long common prefix "}[seed%2]
		text := func(n int) value.Value { return value.OfString(fmt.Sprintf("%s%04d", prefix, n)) }
		packed, codes := vector.Vector{Type: text(0).Type}, make([]uint8, 400+random.IntN(64))
		for n := range 200 {
			packed.Append(text(2 * n))
		}
		for i := range codes {
			codes[i] = uint8(random.IntN(packed.Len))
		}
		packed.Len, packed.Packed, packed.Width, packed.MaxCode, packed.Codes = len(codes), true, 1, 199, codes
		plain := vector.Vector{Type: packed.Type}
		plain.AppendRange(&packed, 0, packed.Len)
		listed := make([]value.Value, []int{1, 3, 9, 60, 150}[seed%5])
		for i := range listed {
			listed[i] = text(random.IntN(400))
		}
		for _, set := range []Set{Of(listed), Of(listed).Complement(), Union(Of(listed), Above(text(350)))} {
			checkKeep(t, set, &packed, &plain)
		}
	}
}

func checkKeep(t *testing.T, set Set, vectors ...*vector.Vector) {
	t.Helper()
	for _, v := range vectors {
		got, want := vector.NewMask(v.Len), vector.NewMask(v.Len)
		got.SetRange(70, v.Len)
		for row := range got.All() {
			if set.contains(v.Value(row)) {
				want.Set(row)
			}
		}
		set.Keep(v, got)
		check.Equal(t, got, want)
	}
}

func TestKeepFindsStringsInLongLists(t *testing.T) {
	random, v := rand.New(rand.NewPCG(1, 0)), vector.Vector{Type: value.Type{Kind: value.String}}
	var listed []value.Value
	for row := range 500 {
		text := strings.Repeat("shared ", random.IntN(4)) + fmt.Sprint(random.IntN(200))
		if v.Append(value.OfString(text)); row%5 == 0 {
			listed = append(listed, value.OfString(text))
		}
	}
	for _, set := range []Set{Of(listed), Of(listed).Complement()} {
		rows := vector.NewMask(v.Len)
		rows.SetRange(30, v.Len)
		set.Keep(&v, rows)
		for row := range v.Len {
			check.Equal(t, rows.Has(row), row >= 30 && set.contains(v.Value(row)))
		}
	}
}
