package btree

import (
	"bytes"
	"slices"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/admission"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/disk/block"
)

// Found is the result of a point read. A tombstone has no row.
type Found struct {
	Commit mvcc.Timestamp
	row.Ref
}

// Get returns the newest version of k at or below snapshot, or the zero Found, which is equivalent to an old tombstone. It ignores range
// changes: the caller must ask [Tree.Hides].
func (t *Tree) Get(k []byte, snapshot mvcc.Timestamp) (Found, error) {
	if t.empty() {
		return Found{}, nil
	}
	b, i, err := t.locateVersion(k, snapshot)
	if err != nil {
		return Found{}, err
	}
	c, fraction := &b.children[i], b.fraction(i, k)
	l := t.warmLeaf(b, i, fraction)
	b.slots[i].text.Prefetch(fraction, textMargin)
	if l == nil && !t.forest.pages.wants(c.page, c.bytes) {
		return t.peek(c, k, snapshot)
	}
	if l == nil {
		if l, err = t.leaf(c); err != nil {
			return Found{}, err
		}
	}
	l.Prefetch(k)
	return l.find(k, snapshot), nil
}

// LeafBytes returns the size of the leaf that Get would read for k. On an error it returns zero, and Get reports the error.
func (t *Tree) LeafBytes(k []byte, snapshot mvcc.Timestamp) int64 {
	if t.empty() {
		return 0
	}
	b, i, err := t.locateVersion(k, snapshot)
	if err != nil {
		return 0
	}
	return b.children[i].bytes
}

// locate returns the parent of the leaf that holds k, and the leaf's position in it. t must not be empty.
func (t *Tree) locate(k []byte) (*branch, int, error) {
	for c, height := &t.root, t.height; ; height-- {
		b, err := t.branch(c)
		if err != nil {
			return nil, 0, err
		}
		i := b.route(k)
		if height == 0 {
			return b, i, nil
		}
		c = &b.children[i]
	}
}

func (l *Leaf) find(k []byte, snapshot mvcc.Timestamp) Found {
	i, found := l.Seek(k)
	if found {
		i, found = l.VersionAt(i, snapshot)
	}
	if !found {
		return Found{}
	}
	return Found{l.Commit(i), l.row(i)}
}

// peeker holds the buffers for reading a leaf without caching it.
type peeker struct {
	blocks   block.Buffer
	leaf     Leaf
	versions versionList
}

var peekers = sync.Pool{New: func() any { return new(peeker) }}

// peek is Get for a leaf that the page cache does not admit. It searches the deltas instead of merging them, and allocates only the row.
func (t *Tree) peek(c *child, k []byte, snapshot mvcc.Timestamp) (best Found, _ error) {
	p := peekers.Get().(*peeker)
	if c.bytes <= admission.LargeBytes {
		defer peekers.Put(p)
	}
	stored, err := t.readBlock(c.ref, block.Leaf, &p.blocks)
	if err != nil {
		return Found{}, err
	}
	if err := p.leaf.decode(stored.Sections, t.table); err != nil {
		return Found{}, t.forest.blocks.Corrupt(c.ref, err)
	}
	best = p.leaf.find(k, snapshot)
	best.Ref = row.Ref{Data: best.Encoded(t.table)}
	for _, ref := range c.deltas {
		if stored, err = t.readBlock(ref, block.Delta, &p.blocks); err != nil {
			return Found{}, err
		}
		if p.versions, _, err = decodeDelta(p.versions[:0], stored, t.table); err != nil {
			return Found{}, t.forest.blocks.Corrupt(ref, err)
		}
		for _, v := range p.versions {
			if v.Commit <= snapshot && v.Commit > best.Commit && bytes.Equal(v.Key, k) {
				best = Found{v.Commit, row.Ref{Data: slices.Clone(v.Row)}}
			}
		}
	}
	return best, nil
}
