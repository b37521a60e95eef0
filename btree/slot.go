package btree

import (
	"encoding/binary"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
)

// slot gathers all that a cached read needs of a child. In a large table, following each pointer is a cache miss, and those misses take
// most of a read's time. The slot lets the read start all of them at once.
type slot struct {
	// start is the first bytes of the child's first key, padded with zeros, or the key's digest if the branch is digested.
	start [key.IntBytes]byte
	// leaf is a shortcut that bypasses the child's page. The page cache sets and clears it.
	leaf atomic.Pointer[Leaf]
	// keys is the address of the leaf's first key column, and text that of its largest string column. Both are empty if the leaf
	// has an intIndex, whose estimates are better.
	keys, text rawbytes.Hint
}

func (s *slot) head() uint64 { return binary.BigEndian.Uint64(s.start[:]) }

func (s *slot) set(l *Leaf) {
	if l.wantsIntIndex() {
		s.keys.Set(nil)
		s.text.Set(nil)
		s.leaf.Store(l)
		return
	}
	var text []byte
	for i := range l.Columns {
		if v := &l.Columns[i]; !v.Packed && len(v.Data) > len(text) {
			text = v.Data
		}
	}
	if s.text.Set(text); l.Len > 0 {
		keys, _ := l.Columns[l.table.Key[0]].Slots()
		s.keys.Set(keys)
	}
	s.leaf.Store(l)
}

// fraction estimates where k lies within the keys of child i, from 0 to 1.
func (b *branch) fraction(i int, k []byte) float64 {
	from, head := b.slots[i].head(), b.head(k)
	switch {
	case head <= from:
		return 0
	case i+1 == len(b.slots) || head >= b.slots[i+1].head():
		return 0.5
	default:
		return float64((head-from)>>1) / float64((b.slots[i+1].head()-from)>>1+1)
	}
}

// The margins are the bytes that are prefetched around the estimated position, which is some rows off if the keys are uneven. For strings
// that would be too many bytes, so their prefetch only serves to load the TLB entry.
const keysMargin, textMargin = 160, 0

// warmLeaf returns child i of a branch if that leaf is cached, and prefetches what a search at the given fraction will need.
func (t *Tree) warmLeaf(b *branch, i int, fraction float64) *Leaf {
	s := &b.slots[i]
	l := s.leaf.Load()
	if l == nil {
		p := b.children[i].page
		if l = p.leaf.Load(); l == nil {
			return nil
		}
		p.touch()
		t.forest.pages.link(s, p)
	}
	s.keys.Prefetch(fraction, keysMargin)
	rawbytes.PrefetchFrom(l, leafHeadBytes)
	return l
}

// WarmAt returns the leaf that holds k, if it is cached, and its first row at or above k. It prefetches the given number of rows from
// there. next is the first key of the following leaf, or nil if that leaf has another parent.
func (t *Tree) WarmAt(k []byte, rows int) (l *Leaf, at int, next []byte) {
	if t.empty() {
		return nil, 0, nil
	}
	b, i, err := t.locate(k)
	if err != nil || b.children[i].hot || b.children[i].isLarge() {
		return nil, 0, nil
	}
	fraction := b.fraction(i, k)
	if l = t.warmLeaf(b, i, fraction); l == nil {
		return nil, 0, nil
	}
	var following *Leaf
	if i+1 < len(b.slots) {
		if next = b.first(i + 1); fraction > 0.5 {
			// A short scan that starts this late in a leaf is likely to continue in the next.
			following = t.warmLeaf(b, i+1, 0)
		}
	}
	l.Prefetch(k)
	at, _ = l.Seek(k)
	here := min(rows, l.Len-at)
	if l.PrefetchRows(at, at+here); following != nil {
		following.PrefetchRows(0, min(rows-here, following.Len))
	}
	return l, at, next
}

// WarmBefore returns the leaf where a scan in reverse from a bound starts, if it is cached, and the number of its rows below that bound.
func (t *Tree) WarmBefore(bound []byte) (l *Leaf, end int) {
	for c, height := &t.root, t.height; !t.empty(); height-- {
		b, err := t.branch(c)
		if err != nil {
			break
		}
		i, _ := b.edge(key.Range{To: bound}, true)
		if c = &b.children[i]; height > 0 {
			continue
		}
		if l = t.warmLeaf(b, i, b.fraction(i, bound)); l == nil || c.hot || c.isLarge() {
			break
		}
		_, end = l.Rows(key.Range{To: bound})
		return l, end
	}
	return nil, 0
}
