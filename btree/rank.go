package btree

// Rank estimates the number of rows whose keys lie below k, counted as [Tree.Rows] counts them.
func (t *Tree) Rank(k []byte) (rank int64, err error) {
	c, l, err := t.descend(func(b *branch) int {
		i := b.route(k)
		for _, before := range b.children[:i] {
			rank += before.rows
		}
		return i
	})
	if err != nil || l.Len == 0 {
		return rank, err
	}
	at, _ := l.Seek(k)
	return rank + c.rows*int64(at)/int64(l.Len), nil
}

// KeyAt returns a key of about the given rank, or nil if it finds none.
func (t *Tree) KeyAt(rank int64) ([]byte, error) {
	c, l, err := t.descend(func(b *branch) (i int) {
		for ; i+1 < len(b.children) && rank >= b.children[i].rows; i++ {
			rank -= b.children[i].rows
		}
		return i
	})
	if err != nil || l.Len == 0 {
		return nil, err
	}
	return l.keyAt(min(int(max(rank, 0)*int64(l.Len)/max(c.rows, 1)), l.Len-1)), nil
}

// descend walks from the root to a leaf, and lets choose pick the child of each branch.
func (t *Tree) descend(choose func(*branch) int) (*child, *Leaf, error) {
	c := &t.root
	if t.empty() {
		return c, &Leaf{}, nil
	}
	for range t.height + 1 {
		b, err := t.branch(c)
		if err != nil {
			return nil, nil, err
		}
		c = &b.children[choose(b)]
	}
	l, err := t.leaf(c)
	return c, l, err
}
