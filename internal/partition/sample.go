package partition

import (
	"math"
	"slices"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/block"
)

// ReadParts is ReadOrdered for only so many short runs of rows, which are spread evenly from an offset between 0 and 1. It calls visit with
// each, and with the share of the morsel's rows that all of them have. A batch is valid until visit returns. It reports false if the caller
// should read all rows instead, because that costs little more or may get past damage.
func (m *morsel) ReadParts(columns []int, parts int, offset float64, visit func(b *vector.Batch, share float64)) (bool, error) {
	share := m.span.PartsShare(parts)
	if share == 1 {
		return false, nil
	}
	err := m.span.EachPart(parts, offset, func(span btree.Span) error {
		part := *m
		part.span, part.keys, part.whole, part.rows, part.liveBuffer = span, m.keys.Intersect(span.Range), false, nil, nil
		if part.keys.Empty() {
			return nil
		}
		part.newer = slices.DeleteFunc(slices.Clone(m.newer), func(v mvcc.Version) bool { return !part.keys.Contains(v.Key) })
		b, err := part.ordered(columns, math.MaxInt)
		if b != nil {
			visit(b, share)
		}
		return err
	})
	if block.IsDamage(err) {
		return false, nil
	}
	return true, err
}
