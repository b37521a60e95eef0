package btree

import (
	"encoding/binary"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
)

// slot is all that a warm read needs of a child, in one place. In a large table each pointer that is
// followed is a cache miss, and those are most of the time, so a slot lets the read start them all at once.
type slot struct {
	// start is that of the child's first key, padded with zeros, or else its digest.
	start [key.IntBytes]byte
	// leaf is a shortcut past the child's page, which the page cache sets and clears.
	leaf atomic.Pointer[Leaf]
	// keys is where that leaf has its first key column, and text its longest strings.
	keys, text rawbytes.Hint
}

func (s *slot) head() uint64 { return binary.BigEndian.Uint64(s.start[:]) }

func (s *slot) set(l *Leaf) {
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

// share guesses how far through a child's keys k lies.
func (b *branch) share(i int, k []byte) float64 {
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

// The guess is some rows off if the keys are scattered. For strings that is too many bytes
// to fetch, so a read only has the processor find their page of memory.
const keysMargin, textMargin = 160, 0

// warmLeaf returns a child of a branch if it is in memory, and starts to fetch what a search there will need.
func (t *Tree) warmLeaf(b *branch, i int, share float64) *Leaf {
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
	s.keys.Prefetch(share, keysMargin)
	rawbytes.PrefetchFrom(l, leafHeadBytes)
	return l
}

// WarmAt returns the leaf that has k, if it is in memory, and its first row at or above k. It starts to fetch
// so many rows from there. next is the first key of the following leaf, or nil if that has another parent.
func (t *Tree) WarmAt(k []byte, rows int) (l *Leaf, at int, next []byte) {
	if t.empty() {
		return nil, 0, nil
	}
	b, i, err := t.locate(k)
	if err != nil {
		return nil, 0, nil
	}
	share := b.share(i, k)
	if l = t.warmLeaf(b, i, share); l == nil {
		return nil, 0, nil
	}
	var following *Leaf
	if i+1 < len(b.slots) {
		if next = b.first(i + 1); share > 0.5 {
			// A short scan that starts so late is likely to go on there.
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
