package btree

import (
	"bytes"
	"slices"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/disk/block"
)

// peeker holds the buffers for reading a leaf without caching it.
type peeker struct {
	stripeReader
	head     stripedHead
	leaf     Leaf
	versions versionList
}

var peekers = sync.Pool{New: func() any {
	p := new(peeker)
	p.Transient = true
	return p
}}

// peek is Get for a leaf that the page cache does not admit. It searches the deltas instead of merging them, and allocates only the row.
func (t *Tree) peek(c *child, k []byte, snapshot mvcc.Timestamp) (best Found, err error) {
	p := peekers.Get().(*peeker)
	if !c.isLarge() {
		defer peekers.Put(p)
	}
	if c.striped {
		best, err = p.findInStripes(t, c, k, snapshot)
	} else {
		best, err = p.findInPlain(t, c, k, snapshot)
	}
	if err != nil {
		return Found{}, err
	}
	best.Ref = row.Ref{Data: best.Encoded(t.table)}
	for _, ref := range c.deltas {
		stored, err := t.readBlock(ref, block.Delta, &p.buffer)
		if err != nil {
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

func (p *peeker) findInPlain(t *Tree, c *child, k []byte, snapshot mvcc.Timestamp) (Found, error) {
	stored, err := t.readBlock(c.ref, block.Leaf, &p.buffer)
	if err != nil {
		return Found{}, err
	}
	if err := p.leaf.decode(stored.Sections, t.table); err != nil {
		return Found{}, t.forest.blocks.Corrupt(c.ref, err)
	}
	return p.leaf.find(k, snapshot), nil
}

// findInStripes decodes the key first, and then of the other columns only what the row needs.
func (p *peeker) findInStripes(t *Tree, c *child, k []byte, snapshot mvcc.Timestamp) (Found, error) {
	h, err := t.head(c)
	if err != nil {
		return Found{}, err
	}
	l := &p.leaf
	if err := p.start(t, c, h, h.stripesOfKey(k), everyColumn, l); err != nil {
		return Found{}, err
	}
	for _, place := range t.table.Key {
		if err := p.Column(stripedFirstColumn+place, l.Columns[place].Type, &l.Columns[place]); err != nil {
			return Found{}, t.forest.blocks.Corrupt(c.ref, err)
		}
	}
	l.indexKey()
	found := l.find(k, snapshot)
	for place := 0; found.Exists() && place < len(l.Columns); place++ {
		if v := &l.Columns[place]; v.Len == 0 {
			if err := p.ColumnFor(found.At, stripedFirstColumn+place, v.Type, v); err != nil {
				return Found{}, t.forest.blocks.Corrupt(c.ref, err)
			}
		}
	}
	return found, nil
}
