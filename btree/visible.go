package btree

import (
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// VersionAt returns the row that snapshot sees of the key whose first row is i.
func (l *Leaf) VersionAt(i int, snapshot mvcc.Timestamp) (int, bool) {
	if l.newest <= snapshot || l.Commit(i) <= snapshot {
		return i, true
	}
	end := l.keyEnd(i)
	i = bisect(i+1, end, func(i int) bool { return l.Commit(i) > snapshot })
	return i, i < end
}

// AllVisible reports whether a snapshot sees every row.
func (l *Leaf) AllVisible(snapshot mvcc.Timestamp) bool {
	return l.newest <= snapshot && l.deleted == nil && l.older == nil
}

// VisibleIn returns the live rows that snapshot sees in a range, or nil if that is every row of the leaf. The range must not divide the
// versions of a key. The mask reuses buffer if that is large enough.
func (l *Leaf) VisibleIn(buffer vector.Mask, from, to int, snapshot mvcc.Timestamp) vector.Mask {
	if from == 0 && to == l.Len && l.AllVisible(snapshot) {
		return nil
	}
	live := buffer.Renew(l.Len)
	if l.newest <= snapshot {
		live.SetRange(from, to)
		clearWords(live, l.older, from, to)
	} else {
		for i := from; i < to; i = l.keyEnd(i) {
			if seen, ok := l.VersionAt(i, snapshot); ok {
				live.Set(seen)
			}
		}
	}
	clearWords(live, l.deleted, from, to)
	return live
}

// clearWords removes the rows of other, which may be nil, from the words of m that hold a range.
func clearWords(m, other vector.Mask, from, to int) {
	for w := from >> 6; other != nil && w < vector.MaskWords(to); w++ {
		m[w] &^= other[w]
	}
}

// AllVisibleIn is AllVisible for a range of rows.
func (l *Leaf) AllVisibleIn(from, to int, snapshot mvcc.Timestamp) bool {
	return l.newest <= snapshot && !l.deleted.AnyIn(from, to) && !l.older.AnyIn(from, to)
}

// Hide clears from rows the versions that the tombstones hide, and reports whether there were any.
func (l *Leaf) Hide(rows vector.Mask, tombstones mvcc.RangeTombstones) (hid bool) {
	for _, t := range tombstones {
		from, to := l.Rows(t.Keys)
		for i := rows.Next(from); i >= 0 && i < to; i = rows.Next(i + 1) {
			if l.Commit(i) < t.Commit {
				rows.Clear(i)
				hid = true
			}
		}
	}
	return hid
}
