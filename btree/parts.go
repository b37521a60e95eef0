package btree

// partRows is the rows in a part of a leaf.
const partRows = 256

// PartsShare returns the share of the leaf's rows that so many parts have. It returns 1 if reading those would not be much cheaper than
// reading the whole leaf.
func (s Span) PartsShare(count int) float64 {
	if s.leaf == nil || !s.leaf.striped || int64(count*partRows*fewStripesShare) >= s.leaf.rows {
		return 1
	}
	return float64(count*partRows) / float64(s.leaf.rows)
}

// EachPart visits the spans of so many short runs of rows, which are spread evenly from an offset between 0 and 1. Their share must be below
// 1. What [Span.LeafIn] reads of a part is not cached, and is valid until visit returns.
func (s Span) EachPart(count int, offset float64, visit func(Span) error) error {
	r := peekers.Get().(*peeker)
	defer peekers.Put(r)
	h := &r.head
	err := s.tree.readHead(s.leaf, h)
	for i := 0; i < count && err == nil; i++ {
		stripes := partRows / h.StripeRows
		first, part := int((float64(i)+offset)/float64(count)*float64(max(h.Stripes-stripes, 0))), s
		if part.Range.From, part.part = h.FirstKey(first), r; first+stripes < h.Stripes {
			part.Range.To = h.FirstKey(first + stripes)
		}
		part.Range = part.Range.Intersect(s.Range)
		err = visit(part)
	}
	return err
}
