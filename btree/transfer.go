package btree

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/binread"
	"github.com/kivi-engine/kivi/internal/block"
	"github.com/kivi-engine/kivi/internal/mvcc"
	"github.com/kivi-engine/kivi/internal/row"
)

// Parcel is a leaf on its way to another node, never decoded: its summary,
// and then its block and its deltas, each after its length.
type Parcel []byte

// Export calls send with each leaf in key order. The parcel is send's to keep.
func (t *Tree) Export(send func(Parcel) error) error {
	if t.empty() {
		return nil
	}
	return t.walk(&t.root, t.height, func(c *child, leaf bool) error {
		if !leaf {
			return nil
		}
		parcel := c.append(nil, t.table)
		for _, ref := range c.blocks() {
			data, err := t.forest.blocks.ReadEncoded(ref)
			if err != nil {
				return err
			}
			parcel = binread.AppendBytes(parcel, data)
		}
		return send(parcel)
	})
}

// Importer builds a tree from the parcels of another.
type Importer struct {
	editor *editor
	leaves []child
}

// Import starts a tree.
func (e *Edit) Import(table *row.Format) *Importer {
	return &Importer{editor: e.on(e.forest.Empty(table), 0)}
}

// Add stores the next leaf.
func (im *Importer) Add(parcel Parcel) (err error) {
	r := binread.New(parcel)
	c := decodeChild(&r, im.editor.table)
	if n := len(im.leaves); r.Err() != nil || n > 0 && bytes.Compare(c.first, im.leaves[n-1].first) <= 0 {
		return fmt.Errorf("a leaf's summary: %w", binread.ErrMalformed)
	}
	c.first = slices.Clone(c.first)
	detach(c.stats)
	refs := c.blocks()
	for i := range refs {
		data := r.Bytes()
		if err := block.Verify(data); err != nil {
			return fmt.Errorf("a leaf was damaged on its way: %w", err)
		}
		if refs[i], err = im.editor.append(data); err != nil {
			return err
		}
	}
	c.ref, c.deltas = refs[0], refs[1:]
	im.leaves = append(im.leaves, c)
	return nil
}

// Finish returns the tree, given the horizon of the one that was exported.
func (im *Importer) Finish(horizon mvcc.Timestamp) (*Tree, error) {
	im.editor.horizon = horizon
	return im.editor.finish(im.leaves, 0)
}
