package btree

import (
	"bytes"
	"math/bits"
	"slices"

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
	// pages has each child's, so that a warm point read need not look at the child.
	pages []*page
}

// childFootprint is what a child and its page take in memory, near enough.
const childFootprint = 224

func newBranch(children []child) *branch {
	b := &branch{children: children, heads: make([]uint64, len(children)), pages: make([]*page, len(children))}
	for i := range children {
		b.heads[i], b.pages[i] = key.Head(children[i].first), children[i].page
	}
	return b
}

func (b *branch) footprint(encodedBytes int) int {
	return encodedBytes + len(b.children)*childFootprint
}

// route returns the position of the child that has k.
func (b *branch) route(k []byte) int {
	head, heads, i := key.Head(k), b.heads, 0
	for n := len(heads); n > 1; n -= n / 2 {
		// No branch for the processor to guess wrong.
		_, below := bits.Sub64(head, heads[i+n/2], 0)
		i += n / 2 & (int(below) - 1)
	}
	if heads[i] != head {
		return i
	}
	return bisect(1, i+1, func(i int) bool { return heads[i] < head || bytes.Compare(b.children[i].first, k) <= 0 }) - 1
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
	return newBranch(slices.Clone(children)), r.Err()
}
