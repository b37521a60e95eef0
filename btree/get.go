package btree

import (
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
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
	if l := b.slots[i].leaf.Load(); l != nil && b.slots[i].keys.Empty() {
		l.prefetchRow(k)
		return l.find(k, snapshot), nil
	}
	c, fraction := &b.children[i], b.fraction(i, k)
	l := t.warmLeaf(b, i, fraction)
	b.slots[i].text.Prefetch(fraction, textMargin)
	if l == nil && !t.forest.pages.wants(c) {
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

// LargeBytes is [Span.LargeBytes] for the leaf that Get would read for k. On an error it returns zero, and Get reports the error.
func (t *Tree) LargeBytes(k []byte, snapshot mvcc.Timestamp) int64 {
	if t.empty() {
		return 0
	}
	b, i, err := t.locateVersion(k, snapshot)
	if err != nil {
		return 0
	}
	return b.children[i].largeBytes()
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
