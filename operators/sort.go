package operators

import (
	"bytes"
	"cmp"
	"context"
	"math"
	"math/bits"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/base/wait"
)

// minRadixRows is the number of rows from which radix sort is faster than comparing.
const minRadixRows = 128

// maxRadixDepth is the length of a common prefix beyond which strings are compared whole.
const maxRadixDepth = 256

// entry is a row, with eight bytes that order it by the current sort key.
type entry struct {
	head uint64
	row  int32
}

// sorting sorts by one key at a time: all rows by the first, each run of ties by the second, and so on.
type sorting struct {
	ctx     context.Context
	columns []vector.Vector
	buffer  []entry
}

// sortOrder returns the row numbers of a plain batch in sorted order.
func sortOrder(ctx context.Context, b *vector.Batch, keys []sortKey) ([]int32, error) {
	entries, order := make([]entry, b.Len), make([]int32, b.Len)
	for i := range entries {
		entries[i].row = int32(i)
	}
	s := sorting{ctx: ctx, columns: b.Columns}
	s.byKeys(entries, keys)
	for i, e := range entries {
		order[i] = e.row
	}
	return order, ctx.Err()
}

func (s *sorting) byKeys(entries []entry, keys []sortKey) {
	if len(entries) < 2 || len(keys) == 0 {
		return
	}
	v, k := &s.columns[keys[0].Output], keys[0]
	if v.Nulls != nil {
		front := 0
		for i, e := range entries {
			if v.Nulls.Has(int(e.row)) == k.NullsFirst {
				entries[front], entries[i] = e, entries[front]
				front++
			}
		}
		nulls, values := entries[:front], entries[front:]
		if !k.NullsFirst {
			nulls, values = values, nulls
		}
		s.byKeys(nulls, keys[1:])
		entries = values
	}
	wide := v.Type.Kind == value.WideDecimal
	if v.Type.Kind.Variable() && !wide {
		s.byText(entries, keys, 0)
		return
	}
	flip := -kernel.Bit(k.Descending)
	for i, e := range entries {
		entries[i].head = head(v, int(e.row)) ^ flip
	}
	s.byHeads(entries)
	eachTie(entries, compareHeads, func(tied []entry) {
		if first := tied[0].head; wide && (first == 0 || first == math.MaxUint64) {
			s.byText(tied, keys, 0)
		} else {
			s.byKeys(tied, keys[1:])
		}
	})
}

// byText sorts by a first key of strings that agree in their first depth bytes.
func (s *sorting) byText(entries []entry, keys []sortKey, depth int) {
	v, flip, longest := &s.columns[keys[0].Output], -kernel.Bit(keys[0].Descending), 0
	for i, e := range entries {
		text := v.Entry(int(e.row))
		entries[i].head, longest = key.Head(text[min(depth, len(text)):])^flip, max(longest, len(text))
	}
	s.byHeads(entries)
	whole := func(a, b entry) int { return bytes.Compare(v.Entry(int(a.row)), v.Entry(int(b.row))) * int(flip|1) }
	eachTie(entries, compareHeads, func(tied []entry) {
		switch {
		case s.ctx.Err() != nil:
		case len(tied) >= minRadixRows && depth+8 < min(longest, maxRadixDepth):
			s.byText(tied, keys, depth+8)
		default:
			slices.SortFunc(tied, whole)
			eachTie(tied, whole, func(tied []entry) { s.byKeys(tied, keys[1:]) })
		}
	})
}

func compareHeads(a, b entry) int { return cmp.Compare(a.head, b.head) }

// head returns a number that has the order of a row's value. Only strings can differ when their heads are equal, and wide decimals
// beyond 64 bits, whose head is the least or the greatest.
func head(v *vector.Vector, row int) uint64 {
	const signBit = 1 << 63
	switch {
	case v.Type.Kind == value.WideDecimal:
		x := kernel.FromSortable(v.Bytes(row))
		if n, fits := x.Int64(); fits {
			return uint64(n) ^ signBit
		}
		return -kernel.Bit(x.High >= 0)
	case v.Type.Kind.Variable():
		return key.Head(v.Bytes(row))
	case v.Type.Kind == value.Float64:
		return uint64(value.FloatRank(v.Float(row))) ^ signBit
	default:
		return uint64(v.Int(row)) ^ signBit
	}
}

// eachTie visits each run of two or more sorted entries that compare equal.
func eachTie(entries []entry, compare func(a, b entry) int, visit func([]entry)) {
	for start, end := 0, 1; start < len(entries); start, end = end, end+1 {
		for end < len(entries) && compare(entries[start], entries[end]) == 0 {
			end++
		}
		if end-start > 1 {
			visit(entries[start:end])
		}
	}
}

// byHeads is a radix sort: it distributes the entries into buckets by the highest eight bits that differ, and sorts each bucket.
func (s *sorting) byHeads(entries []entry) {
	if len(entries) < minRadixRows {
		slices.SortFunc(entries, compareHeads)
		return
	}
	least, greatest := entries[0].head, entries[0].head
	for _, e := range entries {
		least, greatest = min(least, e.head), max(greatest, e.head)
	}
	if least == greatest || wait.Yield(s.ctx) != nil {
		return
	}
	shift := max(bits.Len64(greatest-least)-8, 0)
	var next [256]int
	for _, e := range entries {
		next[byte((e.head-least)>>shift)]++
	}
	start := 0
	for bucket, count := range next {
		next[bucket], start = start, start+count
	}
	s.buffer = append(s.buffer[:0], entries...)
	for _, e := range s.buffer {
		at := &next[byte((e.head-least)>>shift)]
		entries[*at] = e
		*at++
	}
	start = 0
	for _, end := range next {
		if end-start > 1 && shift > 0 {
			s.byHeads(entries[start:end])
		}
		start = end
	}
}

// compareBy orders two values, either of which may be NULL.
func compareBy(k sortKey, a, b value.Value) int {
	switch {
	case a.IsNull() && b.IsNull():
		return 0
	case a.IsNull() || b.IsNull():
		if a.IsNull() == k.NullsFirst {
			return -1
		}
		return 1
	case k.Descending:
		return value.Compare(b, a)
	default:
		return value.Compare(a, b)
	}
}
