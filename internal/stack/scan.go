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
	s.take = min(limit, s.take)
	return &scan{source: s, left: limit}
}

type scan struct {
	source  *Source
	columns []int
	left    int
}

func (s *scan) Next() (*vector.Batch, error) {
	for s.left > 0 {
		m, err := s.source.next(nil)
		if m == nil {
			return nil, err
		}
		for len(s.columns) < len(m.view.Columns) {
			s.columns = append(s.columns, len(s.columns))
		}
		b, err := m.ordered(s.columns, s.left)
		if err != nil {
			return nil, err
		}
		if b != nil && b.Rows() > 0 {
			s.left -= b.Rows()
			return b, nil
		}
	}
	return nil, nil
}

func (s *scan) Close() { s.source.Close() }
