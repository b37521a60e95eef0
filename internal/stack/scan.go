package stack

import (
	"math"

	"github.com/kivi-engine/kivi/internal/vector"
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
}

func (s *scan) Next() (*vector.Batch, error) {
	for s.left > 0 {
		var m morsel
		if found, err := s.source.next(&m, nil); !found {
			return nil, err
		}
		b, err := m.ordered(m.view.Positions(), s.left)
		if err != nil {
			return nil, err
		}
		if b == nil {
			continue
		}
		if rows := b.Rows(); rows > 0 {
			s.left -= rows
			return b, nil
		}
	}
	return nil, nil
}

func (s *scan) Close() {
	if s.source != nil {
		s.source.Close()
		*s.source = Source{}
		spareSources.Put(s.source)
	}
	*s = scan{}
}
