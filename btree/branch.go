package btree

import (
	"bytes"
	"encoding/binary"
	"slices"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/disk/block"
)

// branch is an interior node. Its block has one section, which lists its children. A child holds the keys from its first key up to that of
// the next child. The first and the last child also hold the keys beyond those bounds.
type branch struct {
	children []child
	// slots has one entry for each child.
	slots []slot
	// low and high are the heads of the first and the last slot.
	low, high uint64
	// short says that each child's first key fits into its head.
	short bool
	// digested says that the heads are key digests, because the keys' first eight bytes do not tell the children apart.
	digested bool
	// groups is set by the first query that reaches a bottom branch.
	groups atomic.Pointer[[]*leafGroup]
}

// childFootprint is roughly the memory that a child and its page take.
const childFootprint = 256

func newBranch(children []child) *branch {
	b := &branch{children: children, slots: make([]slot, len(children)), short: true}
	for i := range children {
		copy(b.slots[i].start[:], children[i].first)
		b.short = b.short && len(children[i].first) == key.IntBytes
		b.digested = b.digested || i > 0 && b.slots[i].start == b.slots[i-1].start
	}
	if b.digested = b.digested && !b.short; b.digested {
		for i := range children {
			binary.BigEndian.PutUint64(b.slots[i].start[:], key.Digest(children[i].first))
		}
	}
	if len(children) > 0 {
		b.low, b.high = b.slots[0].head(), b.slots[len(children)-1].head()
	}
	return b
}

func (b *branch) footprint(encodedBytes int) int {
	return encodedBytes + len(b.children)*childFootprint
}

// head returns the 64 bits of a key that are compared with the slots.
func (b *branch) head(k []byte) uint64 {
	if b.digested {
		return key.Digest(k)
	}
	return key.Head(k)
}

// route returns the position of the child that holds k.
func (b *branch) route(k []byte) int {
	head, last := b.head(k), len(b.slots)-1
	startsBy := func(i int) bool {
		own := b.slots[i].head()
		return own < head || own == head && bytes.Compare(b.first(i), k) <= 0
	}
	if head <= b.low || head >= b.high {
		if startsBy(last) {
			return last
		}
		return bisect(1, last+1, startsBy) - 1
	}
	// Start where k would be if the children were evenly spread, and widen the search from there. This touches few cache lines.
	low := min(int(float64((head-b.low)>>1)/float64((b.high-b.low)>>1+1)*float64(last)), last-1)
	high := low + 1
	for step := 1; high < last && startsBy(high); step *= 4 {
		low, high = high, min(high+step, last)
	}
	for step := 1; low > 0 && !startsBy(low); step *= 4 {
		low, high = max(low-step, 0), low
	}
	return bisect(low+1, high, startsBy) - 1
}

func (b *branch) first(i int) []byte {
	if b.short {
		return b.slots[i].start[:]
	}
	return b.children[i].first
}

// bounds returns the key range of the children from first to last. It is unbounded at the branch's outer edges.
func (b *branch) bounds(first, last int) (r key.Range) {
	if first > 0 {
		r.From = b.first(first)
	}
	if last+1 < len(b.children) {
		r.To = b.first(last + 1)
	}
	return r
}

func decodeBranch(b *block.Block, table *row.Format) (*branch, error) {
	if len(b.Sections) != 1 || len(b.Sections[0]) == 0 {
		return nil, codec.ErrMalformed
	}
	var children []child
	r := codec.NewReader(b.Sections[0])
	for r.Len() > 0 {
		children = append(children, decodeChild(&r, table))
	}
	return newBranch(slices.Clone(children)), r.Err()
}
