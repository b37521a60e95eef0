package hashindex

import (
	"bytes"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// cachedBytes is about what the CPU's cache holds.
const cachedBytes = 1 << 20

// Comparer compares the keys of pairs of rows, nearly all of which are the same, in memory that it reuses.
type Comparer struct {
	pickers         [2]picker
	different, some vector.Mask
	// touched keeps the compiler from dropping the loads that only serve to fill the cache.
	touched byte
}

// Pairs lists rows of two keys, of which those at one position are a pair. Rising says that Rows rise strictly.
type Pairs struct {
	Rows, Stored []int32
	Rising       bool
}

// Different returns the positions of the pairs that differ in some column, by vector.Same. The result is valid until the next call.
func (c *Comparer) Different(keys, stored []*vector.Vector, pairs Pairs) vector.Mask {
	c.different = c.different.Renew(len(pairs.Rows))
	for i := 0; i < len(keys) && len(pairs.Rows) > 0; i++ {
		a, b := keys[i], stored[i]
		x, xNulls := c.pickers[0].pick(a, pairs.Rows, pairs.Rising)
		y, yNulls := c.pickers[1].pick(b, pairs.Stored[:len(x)], false)
		if c.some = c.some.Renew(len(x)); a.Type.Kind.Variable() {
			c.compareEntries(a, x, b, y)
		} else {
			c.compareNumbers(x, y)
		}
		// The slot of a NULL means nothing.
		kernel.AndNot(c.some, xNulls)
		kernel.AndNot(c.some, yNulls)
		if a.Type.Kind == value.Float64 {
			for i := range c.some.All() {
				if vector.Same(a, int(pairs.Rows[i]), b, int(pairs.Stored[i])) {
					c.some.Clear(i)
				}
			}
		}
		kernel.Or(c.different, c.some)
		clear(c.some[copy(c.some, xNulls):])
		for w, word := range yNulls {
			c.some[w] ^= word
		}
		kernel.Or(c.different, c.some)
	}
	return c.different
}

func (c *Comparer) compareNumbers(x, y []int64) {
	if bytes.Equal(rawbytes.Of(x), rawbytes.Of(y)) {
		return
	}
	for w := range c.some {
		var word uint64
		for i := min(64*w+64, len(x)) - 1; i >= 64*w; i-- {
			word = word<<1 | kernel.Bit(x[i] != y[i])
		}
		c.some[w] = word
	}
}

func (c *Comparer) compareEntries(a *vector.Vector, aEntries []int64, b *vector.Vector, bEntries []int64) {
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
				c.some.Set(i)
			}
		}
	}
}
