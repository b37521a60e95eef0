package partition

import (
	"bytes"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// directBatch is a batch with inline memory for the mask of a small leaf.
type directBatch struct {
	vector.Batch
	maskBuffer [8]uint64
}

// direct is the fast path to the next rows, for when they follow each other in a cached leaf with nothing on top. Otherwise it returns nil.
func (s *scan) direct() *vector.Batch {
	src := s.source
	switch {
	case src.NoPruning || src.Private.Cache != nil || len(src.Only) > 0 || len(src.partitions) == 0:
		return nil
	case src.Reverse:
		return s.directBackward(src.partitions[len(src.partitions)-1])
	default:
		return s.directForward(src.partitions[0])
	}
}

func (s *scan) directForward(p *Partition) *vector.Batch {
	src, keys := s.source, &s.source.Range
	if p.hasNotes() {
		src.skipDead(p)
	}
	plain, ok := p.uncovered(*keys, src.Snapshot, false)
	if !ok {
		return nil
	}
	leaf, from, next := p.Tree.WarmAt(keys.From, s.left)
	if leaf == nil {
		return nil
	}
	rows := min(leaf.Len-from, s.left)
	if len(plain.To) > 0 && (next == nil || !plain.EndsAfter(next)) {
		end, _ := leaf.Seek(plain.To)
		if rows = min(rows, end-from); !bytes.Equal(plain.To, keys.To) {
			next = nil
		}
	}
	if rows <= 0 || rows < s.left && next == nil || !leaf.AllVisibleIn(from, from+rows, src.Snapshot) {
		return nil
	}
	if s.left, keys.From = s.left-rows, next; keys.Empty() {
		s.left = 0
	}
	src.skipper.endGap()
	return s.inLeaf(leaf, from, from+rows)
}

// directBackward is for a scan in reverse that ends within one leaf.
func (s *scan) directBackward(p *Partition) *vector.Batch {
	const mostRows = 128
	src := s.source
	if s.left > mostRows {
		return nil
	}
	plain, ok := p.uncovered(src.Range, src.Snapshot, true)
	if !ok {
		return nil
	}
	leaf, end := p.Tree.WarmBefore(plain.To)
	if leaf == nil {
		return nil
	}
	from := end - s.left
	if len(plain.From) > 0 {
		start, _ := leaf.Seek(plain.From)
		if start > from && (start == 0 || !bytes.Equal(plain.From, src.Range.From)) {
			return nil
		}
		from = max(from, start)
	}
	if from < 0 || from >= end || !leaf.AllVisibleIn(from, end, src.Snapshot) {
		return nil
	}
	src.skipper.endGap()
	if s.left = 0; end-from == 1 {
		return s.inLeaf(leaf, from, end)
	}
	var space [mostRows]int32
	picks, columns := space[:end-from], src.View.Vectors(leaf.Columns, leaf.Len)
	for i := range picks {
		picks[i] = int32(end - 1 - i)
	}
	b := &vector.Batch{Len: len(picks), Columns: make([]vector.Vector, len(columns))}
	for c := range columns {
		b.Columns[c] = vector.Mix(&columns[c], &columns[c], picks)
	}
	return b
}

// inLeaf returns some rows where they are.
func (s *scan) inLeaf(leaf *btree.Leaf, from, to int) *vector.Batch {
	src, b := s.source, &s.first
	if b.Len > 0 {
		b = new(directBatch)
	}
	buffer := b.maskBuffer[:]
	if src.Transient && vector.MaskWords(leaf.Len) > len(buffer) {
		if s.spare == nil {
			s.spare = spareMasks.Get().(*spareMask)
		}
		buffer = s.spare[:]
	}
	b.Len, b.Columns, b.Live = leaf.Len, src.View.Vectors(leaf.Columns, leaf.Len), leaf.VisibleIn(buffer, from, to, src.Snapshot)
	return &b.Batch
}

// skipDead moves a scan in key order past the dead keys that it is known to start with, unless nothing of p would be left.
func (s *Source) skipDead(p *Partition) {
	if r := s.Range.Intersect(p.Range); !r.Empty() {
		if piece, dead := s.skipper.first(p, r); dead != notKnownDead && len(piece.To) > 0 && r.EndsAfter(piece.To) {
			s.skipper.pass(piece, 0, true)
			s.Range.From = piece.To
		}
	}
}

// uncovered returns the start of r, or in reverse its end, for which the leaves alone have what a snapshot sees, and reports whether there is any.
func (p *Partition) uncovered(r key.Range, snapshot mvcc.Timestamp, reverse bool) (key.Range, bool) {
	if !p.Tree.Plain(snapshot) || len(p.Staged) > 0 {
		return r, false
	}
	var space [1]mvcc.Version
	for _, c := range p.Caches {
		if c.Oldest() > snapshot {
			continue
		}
		if first := c.Collect(space[:0], r, reverse, snapshot, 1); len(first) > 0 && reverse {
			r.From = key.Next(first[0].Key)
		} else if len(first) > 0 {
			r.To = first[0].Key
		}
		if r.Empty() || len(c.RangeTombstones()) > 0 {
			return r, false
		}
	}
	return r, true
}
