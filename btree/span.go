package btree

import (
	"bytes"

	"github.com/kivi-engine/kivi/internal/key"
	"github.com/kivi-engine/kivi/internal/mvcc"
	"github.com/kivi-engine/kivi/internal/vector"
)

// Span is a step of a scan: some keys, and the one leaf that has them, if any need be read.
type Span struct {
	Range key.Range
	tree  *Tree
	leaf  *child
}

// Skip says whether a scan can do without the rows that have these statistics and no timestamp above newest.
type Skip func(stats []vector.Stats, newest mvcc.Timestamp) bool

// FirstSpan returns the span at the start of r, or in reverse at its end.
// r must not be empty, and skip may be nil.
func (t *Tree) FirstSpan(r key.Range, reverse bool, skip Skip) (Span, error) {
	skips := func(c *child) bool { return skip != nil && skip(c.stats, c.newest) }
	if t.empty() || skips(&t.root) {
		return Span{Range: r}, nil
	}
	c := &t.root
	for range t.height + 1 {
		b, err := t.branch(c)
		if err != nil {
			return Span{}, err
		}
		first, step := b.edge(r, reverse)
		if c = &b.children[first]; !skips(c) {
			r = r.Intersect(b.bounds(first, first))
			continue
		}
		last := first
		for next := last + step; next >= 0 && next < len(b.children) && skips(&b.children[next]); next += step {
			last = next
		}
		return Span{Range: r.Intersect(b.bounds(min(first, last), max(first, last)))}, nil
	}
	return Span{r, t, c}, nil
}

// edge returns the child where a scan of r starts, and the step to the next.
func (b *branch) edge(r key.Range, reverse bool) (first, step int) {
	if !reverse {
		return b.route(r.From), 1
	}
	if len(r.To) == 0 {
		return len(b.children) - 1, -1
	}
	if first = b.route(r.To); first > 0 && bytes.Equal(b.children[first].first, r.To) {
		first--
	}
	return first, -1
}

// HasLeaf reports whether there is a leaf to read.
func (s Span) HasLeaf() bool { return s.leaf != nil }

// Leaf returns the leaf, which may also have keys outside the span. It is safe for many goroutines.
func (s Span) Leaf() (*Leaf, error) {
	if s.leaf == nil {
		return &Leaf{}, nil
	}
	return s.tree.leaf(s.leaf)
}
