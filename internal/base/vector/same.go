package vector

import (
	"bytes"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// Same reports whether row i of a and row j of b, which are of one type, have the same value. NULL is the same as NULL.
func Same(a *Vector, i int, b *Vector, j int) bool {
	switch null := a.IsNull(i); {
	case null || b.IsNull(j):
		return null == b.IsNull(j)
	case a.Type.Kind.Variable():
		return bytes.Equal(a.Bytes(i), b.Bytes(j))
	default:
		return a.Digest(i) == b.Digest(j)
	}
}

// Comparer compares pairs of rows, nearly all of which are the same, in memory that it reuses.
type Comparer struct {
	numbers [2][]int64
	// touched keeps the compiler from dropping the loads that only serve to fill the cache.
	touched byte
}

// cachedBytes is about what the CPU's cache holds.
const cachedBytes = 1 << 20

// AppendDifferent appends each i for which Same is false of the rows aRows[i] and bRows[i]. Those of b may be far apart.
func (c *Comparer) AppendDifferent(different []int32, a *Vector, aRows []int32, b *Vector, bRows []int32) []int32 {
	start, bRows := len(different), bRows[:len(aRows)]
	switch {
	case a.Type.Kind.Integral():
		c.numbers[0], c.numbers[1] = appendPicked(c.numbers[0][:0], a.Ints, a, aRows), appendPicked(c.numbers[1][:0], b.Ints, b, bRows)
		others := c.numbers[1][:len(aRows)]
		for i, x := range c.numbers[0] {
			if x != others[i] {
				different = append(different, int32(i))
			}
		}
	case a.Type.Kind == value.Float64:
		for i, row := range aRows {
			if a.Float(int(row)) != b.Float(int(bRows[i])) {
				different = append(different, int32(i))
			}
		}
	default:
		different = c.appendDifferentEntries(different, a, c.entries(0, a, aRows), b, c.entries(1, b, bRows))
	}
	// The slot of a NULL means nothing, and NaN equals NaN.
	different = different[:start+len(slices.DeleteFunc(different[start:], func(i int32) bool {
		return a.IsNull(int(aRows[i])) || b.IsNull(int(bRows[i])) || Same(a, int(aRows[i]), b, int(bRows[i]))
	}))]
	if a.Nulls != nil || b.Nulls != nil {
		for i, row := range aRows {
			if a.IsNull(int(row)) != b.IsNull(int(bRows[i])) {
				different = append(different, int32(i))
			}
		}
	}
	return different
}

// entries returns the number of each listed row's entry.
func (c *Comparer) entries(side int, v *Vector, rows []int32) []int64 {
	if v.Packed {
		c.numbers[side] = appendCodesOf(c.numbers[side][:0], v, 0, rows)
		return c.numbers[side]
	}
	c.numbers[side] = slices.Grow(c.numbers[side][:0], len(rows))[:len(rows)]
	for i, row := range rows {
		c.numbers[side][i] = int64(row)
	}
	return c.numbers[side]
}

func (c *Comparer) appendDifferentEntries(different []int32, a *Vector, aEntries []int64, b *Vector, bEntries []int64) []int32 {
	const step = 256
	for from := 0; from < len(aEntries); from += step {
		to := min(from+step, len(aEntries))
		if len(b.Data) > cachedBytes {
			// This loop does not branch on what it reads, so its cache misses overlap.
			touched, last := c.touched, uint32(len(b.Data)-1)
			for _, entry := range bEntries[from:to] {
				touched += b.Data[min(b.Offsets[entry], last)] + b.Data[min(b.Offsets[entry+1], last)]
			}
			c.touched = touched
		}
		for i := from; i < to; i++ {
			if !bytes.Equal(a.Entry(int(aEntries[i])), b.Entry(int(bEntries[i]))) {
				different = append(different, int32(i))
			}
		}
	}
	return different
}
