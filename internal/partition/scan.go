package partition

import (
	"bytes"
	"math"

	"github.com/kivi-engine/kivi/internal/base/admission"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// Scan turns s into a stream of every column, in key order or in reverse. A limit of zero is none.
func (s *Source) Scan(limit int) vector.Stream {
	if limit == 0 {
		limit = math.MaxInt
	}
	s.take, s.scanning, s.skipper.noting = min(limit, s.take), true, len(s.Only) == 0
	return &scan{source: s, left: limit}
}

type scan struct {
	source *Source
	left   int
	// first is memory for the first direct batch, which is often the only one.
	first directBatch
	// spare is nil unless the scan is transient, and has met a long leaf.
	spare *spareMask
}

// directBatch is a batch with inline memory for the mask of a small leaf.
type directBatch struct {
	vector.Batch
	maskBuffer [8]uint64
}

func (s *scan) Next() (*vector.Batch, error) {
	for s.left > 0 {
		if b := s.direct(); b != nil {
			return b, nil
		}
		var m morsel
		if found, err := s.source.next(&m, nil); !found {
			return nil, err
		}
		b, err := m.ordered(m.view.Positions(), s.left)
		if err != nil {
			return nil, err
		}
		if b == nil || b.NextLive(0) < 0 {
			s.source.skipper.passed += m.leadingDead
			s.source.skipper.read(&m, nil, true)
			continue
		}
		s.left -= b.Rows()
		s.source.skipper.read(&m, b, s.left > 0)
		return b, nil
	}
	return nil, nil
}

// direct is the fast path to the next rows, for when they follow each other in a cached leaf with nothing on top. Otherwise it returns nil.
func (s *scan) direct() *vector.Batch {
	src := s.source
	if src.Reverse || src.NoPruning || src.Private.Cache != nil || len(src.Only) > 0 || len(src.partitions) == 0 {
		return nil
	}
	p, keys := src.partitions[0], &src.Range
	if p.hasNotes() {
		src.skipDead(p)
	}
	plain, ok := p.uncovered(*keys, src.Snapshot)
	if !ok {
		return nil
	}
	leaf, from, next := p.Tree.WarmAt(keys.From, s.left)
	if leaf == nil || leaf.Bytes() > admission.LargeBytes {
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
	b := &s.first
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
	b.Len, b.Columns, b.Live = leaf.Len, src.View.Vectors(leaf.Columns, leaf.Len), leaf.VisibleIn(buffer, from, from+rows, src.Snapshot)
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

// uncovered returns the start of r for which the leaves alone have what a snapshot sees, and reports whether there is any.
func (p *Partition) uncovered(r key.Range, snapshot mvcc.Timestamp) (key.Range, bool) {
	if !p.Tree.Plain(snapshot) || len(p.Staged) > 0 {
		return r, false
	}
	var space [1]mvcc.Version
	for _, c := range p.Caches {
		if c.Oldest() > snapshot {
			continue
		}
		if first := c.Collect(space[:0], r, false, snapshot, 1); len(first) > 0 {
			r.To = first[0].Key
		}
		if r.Empty() || len(c.RangeTombstones()) > 0 {
			return r, false
		}
	}
	return r, true
}

func (s *scan) Close() {
	if s.source != nil {
		s.source.Close()
		*s.source = Source{}
		sourcePool.Put(s.source)
	}
	if s.spare != nil {
		spareMasks.Put(s.spare)
	}
	s.source, s.left, s.spare = nil, 0, nil
}
