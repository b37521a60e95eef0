package btree

import (
	"bytes"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/disk/block"
	"github.com/kivi-engine/kivi/internal/disk/stripe"
)

// A leaf is stored in one of two ways, and is the same Leaf in memory. A plain leaf is small, quick to write, and read as a whole: it suits
// keys that take random writes. A striped leaf has thousands of rows however wide they are, is compressed further, and is read in parts:
// some columns, or a few stripes of rows. Bulk loads, appends and compactions write those.
//
// The head of a striped leaf's block is the header of a plain leaf, after its length, and then the head of package stripe. Its first
// columns are the timestamps, and two constants whose NULLs mark the tombstones and the old versions.
const (
	stripedCommits = iota
	stripedDeleted
	stripedOlder
	stripedFirstColumn
)

// stripedHead is what any read of a striped leaf starts from.
type stripedHead struct {
	stripe.Head
	block  block.Paged
	newest mvcc.Timestamp
}

func (h *stripedHead) footprint() int {
	const headBytes, columnBytes = 256, 64
	return headBytes + h.block.Size() + columnBytes*h.Columns()
}

// head returns the head of a striped leaf, and adds it to the page cache.
func (t *Tree) head(c *child) (*stripedHead, error) {
	if h := c.page.head.Load(); h != nil {
		c.page.touch()
		return h, nil
	}
	h := new(stripedHead)
	if err := t.readHead(c, h); err != nil {
		return nil, err
	}
	t.forest.pages.admitHead(c.page, h)
	return h, nil
}

// readHead reads a head from the disk, into the memory of h.
func (t *Tree) readHead(c *child, h *stripedHead) error {
	if err := t.forest.blocks.ReadPaged(c.ref, &h.block); err != nil {
		return err
	}
	if h.block.Kind != block.StripedLeaf || h.block.Table != t.table.ID {
		return t.forest.blocks.Corrupt(c.ref, errWrongBlock)
	}
	r := codec.NewReader(h.block.Head)
	header, rows := r.Bytes(), 0
	err := h.Parse(r.Take(r.Len()))
	if err == nil {
		rows, h.newest, err = decodeLeafHeader(header, h.Columns()-stripedFirstColumn, t.table)
	}
	if err != nil || rows != h.Rows {
		return t.forest.blocks.Corrupt(c.ref, codec.ErrMalformed)
	}
	return nil
}

// stripeRange is a half-open range of a leaf's stripes.
type stripeRange struct{ first, end int }

// stripesOf returns the stripes that have every version of some keys. They may have only some versions of their other keys.
func (h *stripedHead) stripesOf(keys key.Range) stripeRange {
	r := stripeRange{h.stripeOf(keys.From), h.Stripes}
	if len(keys.To) > 0 {
		r.end = max(h.StartingBelow(keys.To), r.first+1)
	}
	return r
}

// stripeOf returns the first stripe that may have a key at or above k.
func (h *stripedHead) stripeOf(k []byte) int {
	below := h.StartingBelow(k)
	if below < h.Stripes && h.IsConstant(stripedOlder) && bytes.Equal(h.FirstKey(below), k) {
		return below
	}
	return max(below-1, 0)
}

// stripesOfKey is stripesOf for one key.
func (h *stripedHead) stripesOfKey(k []byte) stripeRange {
	r := stripeRange{first: h.stripeOf(k)}
	for r.end = r.first + 1; r.end < h.Stripes && bytes.Equal(h.FirstKey(r.end), k); {
		r.end++
	}
	return r
}
