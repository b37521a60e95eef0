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
	c := s.leaf
	if c == nil || !c.striped || s.warm != nil {
		return s.Leaf()
	}
	if s.part != nil {
		return s.tree.readRange(c, s.part, s.part.stripesOf(keys), keys, places)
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
	return s.tree.readRange(c, h, stripes, keys, places)
}

// Parts returns the spans of so many runs of rows of a striped leaf, evenly spread from an offset between 0 and 1, and their share of the
// leaf's rows. Reading them caches nothing. It returns nil if they would be much of the leaf, or if the leaf can't be read.
func (s Span) Parts(count int, offset float64) (parts []Span, share float64) {
	const partRows = 256
	if s.leaf == nil || !s.leaf.striped || int64(count*partRows*fewStripesShare) >= s.leaf.rows {
		return nil, 0
	}
	h := new(stripedHead)
	if s.tree.readHead(s.leaf, h) != nil {
		return nil, 0
	}
	stripes := partRows / h.StripeRows
	for i := range count {
		first, part := int((float64(i)+offset)/float64(count)*float64(max(h.Stripes-stripes, 0))), s
		part.Range.From, part.part = h.FirstKey(first), h
		if first+stripes < h.Stripes {
			part.Range.To = h.FirstKey(first + stripes)
		}
		part.Range = part.Range.Intersect(s.Range)
		parts = append(parts, part)
	}
	return parts, float64(count*partRows) / float64(h.Rows)
}

// readRange returns the stripes that hold some keys, with the versions that the deltas have of those keys.
func (t *Tree) readRange(c *child, h *stripedHead, stripes stripeRange, keys key.Range, places []int) (*Leaf, error) {
	versions, watermark, err := t.readDeltas(c.deltas)
	if err != nil {
		return nil, err
	}
	versions = slices.DeleteFunc(versions, func(v mvcc.Version) bool { return !keys.Contains(v.Key) })
	l, wanted := newLeaf(h.Columns()-stripedFirstColumn), func(place int) bool { return places == nil || slices.Contains(places, place) }
	if err = t.readStripes(c, h, stripes, wanted, l); err != nil || len(versions) == 0 {
		return l, err
	}
	merged := newLeaf(len(t.table.Columns))
	return merged, merged.merge(t.table, l, versions, watermark, wanted)
}
