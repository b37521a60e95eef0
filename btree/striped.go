package btree

import (
	"bytes"
	"slices"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/vector"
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

// head returns the head of a striped leaf. With keep, it adds that to the page cache.
func (t *Tree) head(c *child, keep bool) (*stripedHead, error) {
	if h := c.page.head.Load(); h != nil {
		c.page.touch()
		return h, nil
	}
	h, err := t.readHead(c)
	if err == nil && keep {
		t.forest.pages.admitHead(c.page, h)
	}
	return h, err
}

func (t *Tree) readHead(c *child) (*stripedHead, error) {
	stored, err := t.forest.blocks.ReadPaged(c.ref)
	if err != nil {
		return nil, err
	}
	if stored.Kind != block.StripedLeaf || stored.Table != t.table.ID {
		return nil, t.forest.blocks.Corrupt(c.ref, errWrongBlock)
	}
	h, r := &stripedHead{block: stored}, codec.NewReader(stored.Head)
	header, rows := r.Bytes(), 0
	if h.Head, err = stripe.ParseHead(r.Take(r.Len())); err == nil {
		rows, h.newest, err = decodeLeafHeader(header, h.Columns()-stripedFirstColumn, t.table)
	}
	if err != nil || rows != h.Rows {
		return nil, t.forest.blocks.Corrupt(c.ref, codec.ErrMalformed)
	}
	return h, nil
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

// stripeReader holds the buffers for reading a striped leaf.
type stripeReader struct {
	stripe.Reader
	buffer block.Buffer
}

var stripeReaders = sync.Pool{New: func() any { return new(stripeReader) }}

// start reads what the wanted columns need of some stripes, and makes l a leaf of those rows whose columns are all empty.
func (r *stripeReader) start(t *Tree, c *child, h *stripedHead, stripes stripeRange, wanted func(place int) bool, l *Leaf) error {
	extents := r.Plan(&h.Head, stripes.first, stripes.end, func(column int) bool {
		return column < stripedFirstColumn || wanted(column-stripedFirstColumn)
	})
	if err := t.forest.blocks.ReadExtents(c.ref, &h.block, extents, &r.buffer); err != nil {
		return err
	}
	l.reset(t.table, r.Rows(), h.Columns()-stripedFirstColumn, h.newest)
	var deleted, older vector.Vector
	err := r.Column(stripedDeleted, commitType, &deleted)
	if err == nil {
		err = r.Column(stripedOlder, commitType, &older)
	}
	if err == nil && h.newest != 0 {
		err = r.Column(stripedCommits, commitType, &l.commits)
	}
	if l.deleted, l.older = deleted.Nulls, older.Nulls; err != nil || stripes.first == 0 && l.isOlder(0) {
		return t.forest.blocks.Corrupt(c.ref, codec.ErrMalformed)
	}
	if l.older != nil {
		// The stripes may start among the versions of a key that is not wanted.
		l.older.Clear(0)
	}
	l.bytes = l.commits.Size() + deleted.Size() + older.Size()
	return nil
}

// readStripes makes l a leaf of some stripes, in which only the wanted columns are filled.
func (t *Tree) readStripes(c *child, h *stripedHead, stripes stripeRange, wanted func(place int) bool, l *Leaf) error {
	r := stripeReaders.Get().(*stripeReader)
	defer stripeReaders.Put(r)
	if err := r.start(t, c, h, stripes, wanted, l); err != nil {
		return err
	}
	for place := range l.Columns {
		if v := &l.Columns[place]; wanted(place) {
			if err := r.Column(stripedFirstColumn+place, v.Type, v); err != nil {
				return t.forest.blocks.Corrupt(c.ref, err)
			}
			l.bytes += v.Size()
		}
	}
	l.indexKey()
	return nil
}

func everyColumn(int) bool { return true }

func (t *Tree) isKey(place int) bool { return slices.Contains(t.table.Key, place) }

// readStriped returns a whole striped leaf without its deltas. It reads even the head from the disk.
func (t *Tree) readStriped(c *child) (*Leaf, error) {
	h, err := t.readHead(c)
	if err != nil {
		return nil, err
	}
	l := newLeaf(h.Columns() - stripedFirstColumn)
	return l, t.readStripes(c, h, stripeRange{0, h.Stripes}, everyColumn, l)
}

// checkStripes reports whether the head of a striped leaf has the right key for each stripe.
func (t *Tree) checkStripes(c *child) (bool, error) {
	h, err := t.readHead(c)
	if err != nil {
		return false, err
	}
	l := new(Leaf)
	if err := t.readStripes(c, h, stripeRange{0, h.Stripes}, t.isKey, l); err != nil {
		return false, err
	}
	for s := range h.Stripes {
		if !bytes.Equal(h.FirstKey(s), l.keyAt(s*h.StripeRows)) {
			return false, nil
		}
	}
	return true, nil
}
