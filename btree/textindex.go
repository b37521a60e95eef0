package btree

import (
	"bytes"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// textIndex speeds up the search of a large leaf whose key starts with a string, where each step of a bisection would miss the CPU's cache
// twice. It has eight bytes of every indexedStride-th row, from after the prefix that all rows share.
type textIndex struct {
	prefix []byte
	heads  []uint64
}

const indexedStride, leastIndexedRows = 8, 1024

// newTextIndex returns nil for a column that is short, or has few distinct values.
func newTextIndex(v *vector.Vector) *textIndex {
	if v.Len < leastIndexedRows || v.Packed || !v.Type.Kind.Variable() {
		return nil
	}
	first, last, shared := v.Entry(0), v.Entry(v.Len-1), 0
	for shared < min(len(first), len(last)) && first[shared] == last[shared] {
		shared++
	}
	x := &textIndex{first[:shared], make([]uint64, (v.Len+indexedStride-1)/indexedStride)}
	for i := range x.heads {
		text := v.Entry(i * indexedStride)
		x.heads[i] = key.Head(text[min(shared, len(text)):])
	}
	return x
}

// narrow returns bounds on the first of the column's rows that is at or above text.
func (x *textIndex) narrow(text []byte, rows int) (low, high int) {
	if !bytes.HasPrefix(text, x.prefix) {
		return 0, rows
	}
	head := key.Head(text[len(x.prefix):])
	below := bisect(0, len(x.heads), func(i int) bool { return x.heads[i] < head })
	above := gallop(below, len(x.heads), func(i int) bool { return x.heads[i] <= head })
	return max(below-1, 0) * indexedStride, min(above*indexedStride, rows)
}
