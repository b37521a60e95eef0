package btree

import (
	"bytes"
	"slices"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/block"
	"github.com/kivi-engine/kivi/internal/disk/stripe"
)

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
	return r.read(t, c, h, stripes, wanted, l)
}

func (r *stripeReader) read(t *Tree, c *child, h *stripedHead, stripes stripeRange, wanted func(place int) bool, l *Leaf) error {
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

// spareHeads has the heads of scans, which need a leaf's head only once.
var spareHeads = sync.Pool{New: func() any { return new(stripedHead) }}

// readStripedColumns is readStripes for all stripes. It reads even the head from the disk.
func (t *Tree) readStripedColumns(c *child, wanted func(place int) bool, l *Leaf) error {
	h := spareHeads.Get().(*stripedHead)
	defer spareHeads.Put(h)
	if err := t.readHead(c, h); err != nil {
		return err
	}
	return t.readStripes(c, h, stripeRange{0, h.Stripes}, wanted, l)
}

// checkStripes reports whether the head of a striped leaf has the right key for each stripe.
func (t *Tree) checkStripes(c *child) (bool, error) {
	h := new(stripedHead)
	if err := t.readHead(c, h); err != nil {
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
