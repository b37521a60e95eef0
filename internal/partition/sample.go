package partition

import (
	"math"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// ReadParts is ReadOrdered for only so many short runs of rows, which are spread evenly from an offset between 0 and 1. It also returns their
// share of the morsel's rows. If reading the parts would not be much cheaper, it returns all rows. Some batches may be nil.
func (m *morsel) ReadParts(columns []int, parts int, offset float64) (batches []*vector.Batch, share float64, _ error) {
	spans, share := m.span.Parts(parts, offset)
	if spans == nil {
		b, err := m.ReadOrdered(columns)
		return []*vector.Batch{b}, 1, err
	}
	for _, span := range spans {
		part := *m
		part.span, part.keys, part.whole, part.rows, part.liveBuffer = span, m.keys.Intersect(span.Range), false, nil, nil
		if part.keys.Empty() {
			continue
		}
		part.newer = slices.DeleteFunc(slices.Clone(m.newer), func(v mvcc.Version) bool { return !part.keys.Contains(v.Key) })
		b, err := part.ordered(columns, math.MaxInt)
		if err != nil {
			return nil, 0, err
		}
		batches = append(batches, b)
	}
	return batches, share, nil
}
