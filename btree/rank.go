package btree

// Rank estimates the number of rows whose keys lie below k, counted as [Tree.Rows] counts them.
func (t *Tree) Rank(k []byte) (rank int64, err error) {
	c, err := t.descend(func(b *branch) int {
		i := b.route(k)
		for _, before := range b.children[:i] {
			rank += before.rows
		}
		return i
	})
	if c == nil {
		return rank, err
	}
	at, rows, err := t.position(c, k)
	return rank + c.rows*int64(at)/int64(max(rows, 1)), err
}

// position returns about the first row of a leaf that is at or above k, and the leaf's number of rows.
func (t *Tree) position(c *child, k []byte) (at, rows int, _ error) {
	if h := (Span{tree: t, leaf: c}).uncachedHead(); h != nil && len(c.deltas) == 0 {
		first, l := h.stripeOf(k), new(Leaf)
		if err := t.readStripes(c, h, stripeRange{first, first + 1}, t.isKey, l); err != nil {
			return 0, 0, err
		}
		at, _ = l.Seek(k)
		return first*h.StripeRows + at, h.Rows, nil
	}
	l, err := t.leaf(c)
	if err != nil {
		return 0, 0, err
	}
	at, _ = l.Seek(k)
	return at, l.Len, nil
}

// KeyAt returns a key of about the given rank, or nil if it finds none.
func (t *Tree) KeyAt(rank int64) ([]byte, error) {
	c, err := t.descend(func(b *branch) (i int) {
		for ; i+1 < len(b.children) && rank >= b.children[i].rows; i++ {
			rank -= b.children[i].rows
		}
		return i
	})
	if c == nil {
		return nil, err
	}
	l, err := t.leaf(c)
	if err != nil || l.Len == 0 {
		return nil, err
	}
	return l.keyAt(min(int(max(rank, 0)*int64(l.Len)/max(c.rows, 1)), l.Len-1)), nil
}

// descend walks from the root to a leaf, and lets choose pick the child of each branch. It returns nil if the tree is empty.
func (t *Tree) descend(choose func(*branch) int) (*child, error) {
	if t.empty() {
		return nil, nil
	}
	c := &t.root
	for range t.height + 1 {
		b, err := t.branch(c)
		if err != nil {
			return nil, err
		}
		c = &b.children[choose(b)]
	}
	return c, nil
}
