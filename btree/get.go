package btree

import (
	"bytes"
	"slices"
	"sync"

	"github.com/kivi-engine/kivi/internal/block"
	"github.com/kivi-engine/kivi/internal/mvcc"
)

// Get returns the newest version of k at or below snapshot, which may be a
// tombstone, or be among those that Hidden returns. Its row is the caller's own.
func (t *Tree) Get(k []byte, snapshot mvcc.Timestamp) (mvcc.Version, bool, error) {
	if t.empty() {
		return mvcc.Version{}, false, nil
	}
	c, p := &t.root, t.root.page
	for range t.height + 1 {
		b := p.branch.Load()
		if p.touch(); b == nil {
			var err error
			if b, err = t.branch(c); err != nil {
				return mvcc.Version{}, false, err
			}
		}
		i := b.route(k)
		c, p = &b.children[i], b.pages[i]
	}
	l := p.leaf.Load()
	switch {
	case l != nil:
		p.touch()
	case !t.forest.pages.wants(p, c.bytes):
		return t.peek(c, k, snapshot)
	default:
		var err error
		if l, err = t.leaf(c); err != nil {
			return mvcc.Version{}, false, err
		}
	}
	l.Expect(k)
	v, found := t.find(l, k, snapshot)
	return v, found, nil
}

func (t *Tree) find(l *Leaf, k []byte, snapshot mvcc.Timestamp) (mvcc.Version, bool) {
	i, found := l.Seek(k)
	if found {
		i, found = l.VersionAt(i, snapshot)
	}
	if !found {
		return mvcc.Version{}, false
	}
	return mvcc.Version{Key: k, Commit: l.Commit(i), Row: l.row(i, t.table)}, true
}

// peeker is the memory in which a leaf is read without being kept.
type peeker struct {
	blocks   block.Buffer
	leaf     Leaf
	versions versionList
}

var peekers = sync.Pool{New: func() any { return new(peeker) }}

// peek is Get in a leaf that the page cache does not want. It merges no deltas, and allocates only the row.
func (t *Tree) peek(c *child, k []byte, snapshot mvcc.Timestamp) (best mvcc.Version, found bool, _ error) {
	p := peekers.Get().(*peeker)
	defer peekers.Put(p)
	stored, err := t.readBlock(c.ref, block.Leaf, &p.blocks)
	if err != nil {
		return best, false, err
	}
	if err := p.leaf.decode(stored.Sections, t.table); err != nil {
		return best, false, t.forest.blocks.Corrupt(c.ref, err)
	}
	best, found = t.find(&p.leaf, k, snapshot)
	for _, ref := range c.deltas {
		if stored, err = t.readBlock(ref, block.Delta, &p.blocks); err != nil {
			return best, false, err
		}
		if p.versions, _, err = decodeDelta(p.versions[:0], stored, t.table); err != nil {
			return best, false, t.forest.blocks.Corrupt(ref, err)
		}
		for _, v := range p.versions {
			if v.Commit <= snapshot && v.Commit > best.Commit && bytes.Equal(v.Key, k) {
				best, found = mvcc.Version{Key: k, Commit: v.Commit, Row: slices.Clone(v.Row)}, true
			}
		}
	}
	return best, found, nil
}
