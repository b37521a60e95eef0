package partition

import (
	"math"

	"github.com/kivi-engine/kivi/internal/base/vector"
)

// Scan turns s into a stream of every column, in key order or in reverse. A limit of zero is none.
func (s *Source) Scan(limit int) vector.Stream {
	if limit == 0 {
		limit = math.MaxInt
	}
	s.take, s.scanning = min(limit, s.take), true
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
