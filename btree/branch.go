package btree

import (
	"bytes"

	"github.com/kivi-engine/kivi/internal/binread"
	"github.com/kivi-engine/kivi/internal/block"
	"github.com/kivi-engine/kivi/internal/key"
	"github.com/kivi-engine/kivi/internal/row"
)

// branch is an interior node. Its block has one section: its children, one after the other.
// A child has the keys from its first up to the next child's, and the outer two have the rest.
type branch struct {
	children []child
	// heads has key.Head of each child's first key, close together for the search.
	heads []uint64
}

// What a child and its statistics take in memory, near enough.
const (
	childFootprint = 224
	statsFootprint = 96
)

func newBranch(children []child) *branch {
	b := &branch{children: children, heads: make([]uint64, len(children))}
	for i := range children {
		b.heads[i] = key.Head(children[i].first)
	}
	return b
}

func (b *branch) footprint(encodedBytes int) int {
	return encodedBytes + len(b.children)*(childFootprint+statsFootprint*len(b.children[0].stats))
}

// route returns the position of the child that has k.
func (b *branch) route(k []byte) int {
	head := key.Head(k)
	low, high := 1, len(b.heads)
	for low < high {
		mid := int(uint(low+high) >> 1)
		if h := b.heads[mid]; h < head || h == head && bytes.Compare(b.children[mid].first, k) <= 0 {
			low = mid + 1
		} else {
			high = mid
		}
	}
	return low - 1
}

// bounds returns the keys of the children from first to last, as far as this branch knows.
func (b *branch) bounds(first, last int) (r key.Range) {
	if first > 0 {
		r.From = b.children[first].first
	}
	if last+1 < len(b.children) {
		r.To = b.children[last+1].first
	}
	return r
}

func decodeBranch(b *block.Block, table *row.Format) (*branch, error) {
	if len(b.Sections) != 1 || len(b.Sections[0]) == 0 {
		return nil, binread.ErrMalformed
	}
	var children []child
	r := binread.New(b.Sections[0])
	for r.Len() > 0 {
		children = append(children, decodeChild(&r, table))
	}
	return newBranch(children), r.Err()
}
