package btree

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/block"
)

// EncodedLeaf is a leaf in its stored form, on its way to another node or to a backup. It is a list of length-prefixed fields: the leaf's
// summary, its block and its deltas.
type EncodedLeaf []byte

// Export calls send with each leaf in key order. The bytes are valid until send returns.
func (t *Tree) Export(send func(EncodedLeaf) error) error {
	var encoded EncodedLeaf
	return t.eachNode(func(c *child, leaf bool) (err error) {
		if !leaf {
			return nil
		}
		encoded = encoded[:0].Append(c.append(nil))
		for _, ref := range c.blocks() {
			if encoded, err = t.forest.blocks.AppendEncoded(binary.AppendUvarint(encoded, uint64(ref.Length)), ref); err != nil {
				return err
			}
		}
		return send(encoded)
	})
}

// Warm loads leaves for as long as the page cache has free memory, and calls pause after each.
func (t *Tree) Warm(ctx context.Context, pause func()) error {
	return t.eachNode(func(c *child, leaf bool) error {
		if !leaf || !t.forest.pages.hasHeadroom() {
			return nil
		}
		_, err := t.leaf(c)
		pause()
		return cmp.Or(err, ctx.Err())
	})
}

// Append adds the next field.
func (p EncodedLeaf) Append(field []byte) EncodedLeaf { return codec.AppendBytes(p, field) }

// Stored returns the fields of the span's EncodedLeaf. The span must have a leaf.
func (s Span) Stored() ([][]byte, error) {
	fields := [][]byte{s.leaf.append(nil)}
	for _, ref := range s.leaf.blocks() {
		data, err := s.tree.forest.blocks.AppendEncoded(nil, ref)
		if err != nil {
			return nil, err
		}
		fields = append(fields, data)
	}
	return fields, nil
}

// Importer builds a tree from the exported leaves of another.
type Importer struct {
	editor *editor
	leaves []child
}

// Import starts a new tree for exported leaves.
func (e *Edit) Import(table *row.Format) *Importer {
	return &Importer{editor: e.on(e.forest.Empty(table))}
}

// Add stores the next leaf.
func (im *Importer) Add(encoded EncodedLeaf) (err error) {
	r := codec.NewReader(encoded)
	summary := codec.NewReader(r.Bytes())
	c := decodeChild(&summary, im.editor.table)
	if n := len(im.leaves); summary.Err() != nil || n > 0 && bytes.Compare(c.first, im.leaves[n-1].first) <= 0 {
		return fmt.Errorf("a leaf's summary: %w", codec.ErrMalformed)
	}
	c.first, c.stats = slices.Clone(c.first), slices.Clone(c.stats)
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

// SetFormat sets a later schema for the leaves that follow.
func (im *Importer) SetFormat(table *row.Format) { im.editor.Tree = im.editor.WithFormat(table) }

// AddAsOf is like Add, but keeps only the rows that a snapshot sees. That snapshot must become the tree's GC watermark.
func (im *Importer) AddAsOf(encoded EncodedLeaf, snapshot mvcc.Timestamp) error {
	if err := im.Add(encoded); err != nil {
		return err
	}
	last := len(im.leaves) - 1
	c := &im.leaves[last]
	if c.newest <= snapshot && !c.hot {
		return nil
	}
	l, err := im.editor.readLeaf(c)
	if err != nil {
		return err
	}
	im.editor.free(c)
	w := im.editor.newLeafWriter()
	defer w.rows.release()
	w.striping = c.striped
	seen := vector.Batch{Len: l.Len, Live: l.VisibleIn(nil, 0, l.Len, snapshot)}
	for i := seen.NextLive(0); i >= 0; i = seen.NextLive(i + 1) {
		w.rows.addMeta(l.Commit(i), false, false)
		w.rows.addColumns(l, i, i+1)
	}
	err = w.writeAll()
	im.leaves = append(im.leaves[:last], w.out...)
	return err
}

// Finish returns the tree, given the GC watermark of the exported one.
func (im *Importer) Finish(watermark mvcc.Timestamp) (*Tree, error) {
	im.editor.pruner.GCWatermark = watermark
	return im.editor.finish(im.leaves, 0)
}
