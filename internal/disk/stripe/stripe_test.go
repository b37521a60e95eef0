package stripe

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/column"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func scatter(n int) int64 { return int64(uint64(n+1) * 0xD1342543DE82EF95) }

// shapes has columns that call for each encoding, with the most bits that a row of them may take.
var shapes = []struct {
	name string
	next func(rng *rand.Rand, row int) value.Value
	bits float64
}{
	{"constant", func(*rand.Rand, int) value.Value { return value.OfInt(-5) }, 0.2},
	{"row number", func(_ *rand.Rand, row int) value.Value { return value.OfInt(int64(row)) }, 0.6},
	{"small", func(rng *rand.Rand, _ int) value.Value { return value.OfInt(rng.Int64N(8)) }, 3.6},
	{"any integer", func(rng *rand.Rand, _ int) value.Value { return value.OfInt(int64(rng.Uint64())) }, 65},
	{"sparse ids", func(rng *rand.Rand, _ int) value.Value { return value.OfInt(scatter(rng.IntN(200))) }, 12},
	{"few codes", func(rng *rand.Rand, _ int) value.Value { return value.OfInt(scatter(rng.IntN(4)) >> 50) }, 3},
	{"cents", func(rng *rand.Rand, _ int) value.Value { return value.OfFloat(float64(rng.IntN(100_000)) / 100) }, 18},
	{"sevenths", func(rng *rand.Rand, _ int) value.Value { return value.OfFloat(float64(rng.IntN(16)) / 7) }, 5},
	{"one string", func(*rand.Rand, int) value.Value { return value.OfString("same") }, 0.2},
	{"repeated URLs", func(rng *rand.Rand, _ int) value.Value {
		return value.OfString(fmt.Sprint("https://example.com/a/long/path/", rng.IntN(900)))
	}, 16},
	{"distinct words", func(rng *rand.Rand, _ int) value.Value {
		return value.OfString(fmt.Sprint("order ", rng.IntN(1e6), []string{" was sent", " is still open", ""}[rng.IntN(3)]))
	}, 64},
	{"long repeats", func(rng *rand.Rand, _ int) value.Value {
		return value.OfString(strings.Repeat(fmt.Sprint(rng.Uint64()), 20))
	}, 260},
	{"random bytes", func(rng *rand.Rand, _ int) value.Value {
		return value.OfString(string(binary.BigEndian.AppendUint64(nil, rng.Uint64())))
	}, 65},
}

// draw returns a column of some shape, in the form that a leaf has.
func draw(t testing.TB, rng *rand.Rand, shape, rows, nullsInTen int) vector.Vector {
	plain := vector.Vector{Type: shapes[shape].next(rng, 0).Type}
	for row := range rows {
		if rng.IntN(10) < nullsInTen || nullsInTen == 1 && row/300%2 == 1 {
			plain.Append(value.Value{})
		} else {
			plain.Append(shapes[shape].next(rng, row))
		}
	}
	chunk, _ := new(column.Encoder).Append(nil, &plain, 0, rows)
	v, err := column.Decode(plain.Type, rows, chunk)
	check.OK(t, err)
	return v
}

func rowKey(dst []byte, row int) []byte { return binary.BigEndian.AppendUint32(dst, uint32(row)) }

// plan reports whether body has the extents.
func plan(r *Reader, h *Head, body []byte, first, end int, wanted func(int) bool) bool {
	extents := r.Plan(h, first, end, wanted)
	for i, e := range extents {
		if e.From > e.To || e.To > len(body) {
			return false
		}
		extents[i].Data = body[e.From:e.To]
	}
	return true
}

func sameValue(a, b value.Value) bool {
	return a.Type == b.Type && a.Int == b.Int && string(a.Data) == string(b.Data)
}

func TestRoundTrip(t *testing.T) {
	rng, e, r := rand.New(rand.NewPCG(1, 2)), &Encoder{Saving: 0.1}, new(Reader)
	for range 150 {
		rows, columns := 1+rng.IntN([]int{3, 70, 3000}[rng.IntN(3)]), make([]vector.Vector, 1+rng.IntN(16))
		for i := range columns {
			columns[i] = draw(t, rng, rng.IntN(len(shapes)), rows, []int{0, 0, 1, 9, 10}[rng.IntN(5)])
		}
		e.Interleave, e.MostRows, r.Transient = rng.IntN(2) == 0, rng.IntN(2)*rng.IntN(20), rng.IntN(2) == 0
		data, body := e.Encode(columns, rowKey)
		var h Head
		check.OK(t, h.Parse(data))
		for _, first := range []int{0, rng.IntN(h.Stripes)} {
			end, skipped, from := h.Stripes-rng.IntN(2)*rng.IntN(h.Stripes-first), rng.IntN(len(columns)), first*h.StripeRows
			check.Equal(t, h.StartingBelow(rowKey(nil, from+1)), first+1)
			check.Equal(t, plan(r, &h, body, first, end, func(i int) bool { return i != skipped }), true)
			for i, want := range columns {
				if i == skipped {
					continue
				}
				var all, one vector.Vector
				at := rng.IntN(r.Rows())
				check.OK(t, r.Column(i, want.Type, &all))
				check.OK(t, r.ColumnFor(at, i, want.Type, &one))
				check.Equal(t, all.Len, min(end*h.StripeRows, rows)-from)
				check.Equal(t, all.Packed, want.Packed)
				for row := range all.Len {
					if v := want.Value(from + row); !sameValue(all.Value(row), v) || row == at && !sameValue(one.Value(row), v) {
						t.Fatalf("row %d of column %d is %v, or alone %v, and not %v", from+row, i, all.Value(row), one.Value(row), v)
					}
				}
			}
		}
	}
}

func TestSizes(t *testing.T) {
	const rows = 8192
	for i, shape := range shapes {
		head, body := (&Encoder{Saving: 0.1}).Encode([]vector.Vector{draw(t, rand.New(rand.NewPCG(1, 2)), i, rows, 0)}, func(dst []byte, _ int) []byte { return append(dst, 0) })
		if bits := float64(8*(len(head)+len(body))) / rows; bits > shape.bits {
			t.Errorf("a row of %q takes %.1f bits", shape.name, bits)
		}
	}
}

// readAll reads every value that decodes.
func readAll(data, body []byte, t value.Type) {
	var h Head
	if h.Parse(data) != nil || h.Rows > 1<<12 || h.Columns() > 8 {
		return
	}
	h.StartingBelow([]byte("key"))
	r := &Reader{Transient: true}
	for _, first := range []int{0, h.Stripes - 1} {
		for i := 0; i < h.Columns() && plan(r, &h, body, first, h.Stripes, func(int) bool { return true }); i++ {
			var v vector.Vector
			if r.Column(i, t, &v) == nil {
				(&vector.Vector{Type: t}).AppendRange(&v, 0, v.Len)
			}
			if r.ColumnFor(r.Rows()-1, i, t, &v) == nil {
				v.Value(v.Len - 1)
			}
		}
	}
}

// specimens calls use with a small leaf of each shape.
func specimens(t testing.TB, use func(kind value.Kind, head, body []byte)) {
	rng := rand.New(rand.NewPCG(1, 2))
	for i := range 2 * len(shapes) {
		v := draw(t, rng, i/2, 300, i%2*2)
		head, body := (&Encoder{Interleave: i%3 == 0}).Encode([]vector.Vector{v}, rowKey)
		use(v.Type.Kind, head, body)
	}
}

func TestDamageCausesNoPanic(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	specimens(t, func(kind value.Kind, head, body []byte) {
		for range 300 {
			both := slices.Concat(head, body)
			both[rng.IntN(min(len(both), []int{len(head), len(head) + 40, len(both)}[rng.IntN(3)]))] ^= byte(1 + rng.IntN(255))
			readAll(both[:len(head)], both[len(head):], value.Type{Kind: kind})
		}
	})
}

func FuzzStripes(f *testing.F) {
	specimens(f, func(kind value.Kind, head, body []byte) { f.Add(uint8(kind), head, body) })
	f.Fuzz(func(_ *testing.T, kind uint8, head, body []byte) {
		if value.Kind(kind).Valid() {
			readAll(head, body, value.Type{Kind: value.Kind(kind)})
		}
	})
}
