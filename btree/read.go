package btree

import (
	"errors"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/disk/block"
)

var errWrongBlock = errors.New("the block belongs elsewhere")

// readBlock reads a block into buffer, or into new memory if buffer is nil.
func (t *Tree) readBlock(ref block.Ref, kind block.Kind, buffer *block.Buffer) (*block.Block, error) {
	b, err := t.forest.blocks.Read(ref, buffer)
	if err == nil && (b.Kind != kind || b.Table != t.table.ID) {
		return nil, t.forest.blocks.Corrupt(ref, errWrongBlock)
	}
	return b, err
}

func (t *Tree) branch(c *child) (*branch, error) {
	if b := c.page.branch.Load(); b != nil {
		c.page.touch()
		return b, nil
	}
	b, size, err := t.readBranch(c)
	if err == nil {
		t.forest.pages.admit(c.page, nil, b, b.footprint(size))
	}
	return b, err
}

func (t *Tree) readBranch(c *child) (_ *branch, size int, _ error) {
	stored, err := t.readBlock(c.ref, block.Branch, nil)
	if err != nil {
		return nil, 0, err
	}
	b, err := decodeBranch(stored, t.table)
	if err != nil {
		return nil, 0, t.forest.blocks.Corrupt(c.ref, err)
	}
	return b, stored.Size(), nil
}

func (t *Tree) leaf(c *child) (*Leaf, error) {
	if l := c.page.leaf.Load(); l != nil {
		c.page.touch()
		return l, nil
	}
	l, err := t.buildLeaf(c)
	if err == nil && t.forest.pages.accepts(c) {
		t.forest.pages.admit(c.page, l, nil, l.footprint())
	}
	return l, err
}

// scannedLeaf is leaf for a scan, which may be one of more than fits the page cache.
func (t *Tree) scannedLeaf(c *child) (*Leaf, error) {
	if c.page.leaf.Load() != nil || c.page.earlier.Load() != nil || !t.forest.pages.accepts(c) {
		return t.leaf(c)
	}
	l, err := t.readLeaf(c)
	if err == nil {
		t.forest.pages.admitScanned(c.page, l)
	}
	return l, err
}

// buildLeaf is readLeaf, but reads only the last delta if the page has inherited the leaf without it.
func (t *Tree) buildLeaf(c *child) (*Leaf, error) {
	earlier, last := c.page.earlier.Load(), len(c.deltas)-1
	if earlier == nil || last < 0 || c.deltas[last] != earlier.delta {
		return t.readLeaf(c)
	}
	versions, watermark, err := t.readDeltas(c.deltas[last:])
	if err != nil {
		return nil, err
	}
	return mergeLeaf(t.table, earlier.Leaf, versions, watermark)
}

// readLeaf returns a leaf with its deltas merged in.
func (t *Tree) readLeaf(c *child) (*Leaf, error) {
	base, versions, watermark, err := t.readParts(c)
	if err != nil || len(versions) == 0 {
		return base, err
	}
	return mergeLeaf(t.table, base, versions, watermark)
}

// readParts returns a leaf without its deltas, the versions in the deltas, and the GC watermark of the last delta.
func (t *Tree) readParts(c *child) (base *Leaf, versions versionList, watermark mvcc.Timestamp, err error) {
	if c.striped {
		base = newLeaf(len(t.table.Columns))
		err = t.readStripedColumns(c, everyColumn, base)
	} else {
		base, err = t.readPlain(c)
	}
	if err != nil {
		return nil, nil, 0, err
	}
	versions, watermark, err = t.readDeltas(c.deltas)
	return base, versions, watermark, err
}

func (t *Tree) readPlain(c *child) (*Leaf, error) {
	stored, err := t.readBlock(c.ref, block.Leaf, nil)
	if err != nil {
		return nil, err
	}
	l, err := decodeLeaf(stored.Sections, t.table)
	if err != nil {
		return nil, t.forest.blocks.Corrupt(c.ref, err)
	}
	return l, nil
}

func (t *Tree) readDeltas(deltas []block.Ref) (versions versionList, watermark mvcc.Timestamp, _ error) {
	for _, ref := range deltas {
		stored, err := t.readBlock(ref, block.Delta, nil)
		if err != nil {
			return nil, 0, err
		}
		if versions, watermark, err = decodeDelta(versions, stored, t.table); err != nil {
			return nil, 0, t.forest.blocks.Corrupt(ref, err)
		}
	}
	slices.SortFunc(versions, mvcc.Compare)
	return versions, watermark, nil
}
