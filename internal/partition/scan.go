package partition

import (
	"math"

	"github.com/kivi-engine/kivi/internal/base/admission"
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

// direct is the fast path to the next rows, for when they are in a cached leaf with nothing on top. Otherwise it returns nil.
func (s *scan) direct() *vector.Batch {
	src := s.source
	if src.Reverse || src.NoPruning || src.Private.Cache != nil || len(src.Only) > 0 || len(src.partitions) == 0 {
		return nil
	}
	p, keys := src.partitions[0], &src.Range
	if p.Oldest() <= src.Snapshot || !p.Tree.Plain(src.Snapshot) {
		return nil
	}
	if r := keys.Intersect(p.Range); !r.Empty() && p.hasNotes() {
		if piece, dead := src.skipper.first(p, r); dead != notKnownDead && len(piece.To) > 0 && r.EndsAfter(piece.To) {
			src.skipper.pass(piece, 0, true)
			keys.From = piece.To
		}
	}
	leaf, from, next := p.Tree.WarmAt(keys.From, s.left)
	if leaf == nil || !leaf.AllVisible(src.Snapshot) || leaf.Bytes() > admission.LargeBytes {
		return nil
	}
	rows := min(leaf.Len-from, s.left)
	if len(keys.To) > 0 && (next == nil || !keys.EndsAfter(next)) {
		end, _ := leaf.Seek(keys.To)
		rows = min(rows, end-from)
	}
	if rows <= 0 || rows < s.left && next == nil {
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
	b.Len, b.Columns, b.Live = leaf.Len, src.View.Vectors(leaf.Columns, leaf.Len), leaf.VisibleIn(b.maskBuffer[:], from, from+rows, src.Snapshot)
	return &b.Batch
}

func (s *scan) Close() {
	if s.source != nil {
		s.source.Close()
		*s.source = Source{}
		sourcePool.Put(s.source)
	}
	s.source, s.left = nil, 0
}
