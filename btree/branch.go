package btree

import (
	"bytes"
	"math/bits"
	"slices"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/binread"
	"github.com/kivi-engine/kivi/internal/block"
	"github.com/kivi-engine/kivi/internal/key"
	"github.com/kivi-engine/kivi/internal/rawbytes"
	"github.com/kivi-engine/kivi/internal/row"
)

// branch is an interior node. Its block has one section: its children, one after the other.
// A child has the keys from its first up to the next child's, and the outer two have the rest.
type branch struct {
	children []child
	// slots has one for each child.
	slots []slot
}

// slot is all that a warm read needs of a child, in one place: each pointer to follow is a cache miss.
type slot struct {
	// head is key.Head of the child's first key.
	head uint64
	// leaf is a shortcut past the child's page, which the page cache sets and clears.
	leaf atomic.Pointer[Leaf]
}

const slotBytes, nearSlots = 16, 32

// childFootprint is what a child and its page take in memory, near enough.
const childFootprint = 232

func newBranch(children []child) *branch {
	b := &branch{children: children, slots: make([]slot, len(children))}
	for i := range children {
		b.slots[i].head = key.Head(children[i].first)
	}
	return b
}

func (b *branch) footprint(encodedBytes int) int {
	return encodedBytes + len(b.children)*childFootprint
}

// route returns the position of the child that has k.
func (b *branch) route(k []byte) int {
	head, slots, i := key.Head(k), b.slots, 0
	for n := len(slots); n > 1; n -= n / 2 {
		if n <= nearSlots && n > nearSlots/2 {
			// The first steps are the same for many keys, and so in the processor's cache. The last are not.
			rawbytes.PrefetchFrom(&slots[i], n*slotBytes)
		}
		// No branch for the processor to guess wrong.
		_, below := bits.Sub64(head, slots[i+n/2].head, 0)
		i += n / 2 & (int(below) - 1)
	}
	if slots[i].head != head {
		return i
	}
	return bisect(1, i+1, func(i int) bool { return slots[i].head < head || bytes.Compare(b.children[i].first, k) <= 0 }) - 1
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
