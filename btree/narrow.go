package btree

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// fewRows is the most rows of a short scan, and fewStripesShare the share of a leaf's stripes that such a scan may read on their own.
const fewRows, fewStripesShare = 512, 4

// uncachedHead returns the head of the span's leaf, if that is striped and is not cached as a whole. After an error it returns nil, and the
// read of the leaf gets that error again.
func (s Span) uncachedHead() *stripedHead {
	c := s.leaf
	if c == nil || !c.striped || s.warm != nil || c.page.leaf.Load() != nil || s.tree.forest.pages.admitsAtOnce(c) {
		return nil
	}
	h, _ := s.tree.head(c)
	return h
}

// ShortenTo ends the span after about so many rows, or in reverse starts it so many before its end, if that saves reading a large leaf.
func (s *Span) ShortenTo(rows int, reverse bool) {
	if rows > fewRows {
		return
	}
	h := s.uncachedHead()
	if h == nil {
		return
	}
	own, count := h.stripesOf(s.Range), 1+(rows+h.StripeRows-1)/h.StripeRows
	shorter := s.Range
	switch {
	case own.end-own.first <= count:
	case reverse:
		shorter.From = h.FirstKey(own.end - count)
	default:
		shorter.To = h.FirstKey(own.first + count)
	}
	// The versions of one key may fill those stripes.
	if !shorter.Empty() {
		s.Range = shorter
	}
}

// LeafIn is LeafWith for a read of only some keys. The places must include the key, or be nil for every column. It may return a leaf that has
// only a few rows beyond those keys, and lacks versions of these.
func (s Span) LeafIn(keys key.Range, places []int) (*Leaf, error) {
	if s.group != nil {
		return s.LeafWith(places)
	}
	c := s.leaf
	if c == nil || !c.striped || s.warm != nil {
		return s.Leaf()
	}
	if p := s.part; p != nil {
		return s.tree.readRange(c, &p.head, keys, places, &p.stripeReader, &p.leaf)
	}
	if l := c.page.partial.Load(); l != nil && places != nil && l.has(places) {
		c.page.touch()
		return &l.Leaf, nil
	}
	h := s.uncachedHead()
	if h == nil {
		return s.LeafWith(places)
	}
	stripes := h.stripesOf(keys)
	if count := stripes.end - stripes.first; count*h.StripeRows > fewRows && count > h.Stripes/fewStripesShare {
		return s.LeafWith(places)
	}
	if s.tree.forest.pages.wants(c) {
		return s.tree.leaf(c)
	}
	r := stripeReaders.Get().(*stripeReader)
	defer stripeReaders.Put(r)
	return s.tree.readRange(c, h, keys, places, r, newLeaf(h.Columns()-stripedFirstColumn))
}

// readRange returns the stripes that hold some keys, with the versions that the deltas have of those keys. It reads them into l.
func (t *Tree) readRange(c *child, h *stripedHead, keys key.Range, places []int, r *stripeReader, l *Leaf) (*Leaf, error) {
	versions, watermark, err := t.readDeltas(c.deltas)
	if err != nil {
		return nil, err
	}
	versions = slices.DeleteFunc(versions, func(v mvcc.Version) bool { return !keys.Contains(v.Key) })
	wanted := func(place int) bool { return places == nil || slices.Contains(places, place) }
	if err = r.read(t, c, h, h.stripesOf(keys), wanted, l); err != nil || len(versions) == 0 {
		return l, err
	}
	merged := newLeaf(len(t.table.Columns))
	return merged, merged.merge(t.table, l, versions, watermark, wanted)
}
