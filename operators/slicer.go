package operators

import (
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// frameBytes bounds the values that a worker computes at once. They are not charged to a grant.
const frameBytes = 32 << 20

// fewNumbers is how many computed columns of numbers fit frameBytes for any batch.
const fewNumbers = 16

// A slicer cuts a batch into parts when its rows would take more than frameBytes to compute: a query may have thousands of expressions, or
// copy a long string into every row. The batches of most queries stay whole.
type slicer struct {
	cost expr.Cost
	// columns lists the positions that a part must have.
	columns []int
}

// newSlicer returns the slicer for a filter, which may be nil, and the results that are computed for the rows that pass it.
func newSlicer(filter *expr.Expr, results []*expr.Expr, columns []int) slicer {
	s := slicer{filter.Cost(), columns}
	var copied plan.ColumnSet
	for _, e := range results {
		cost := e.Cost()
		// The first copy of a column is no larger than the batch.
		if id, bare := e.Position(); bare && !copied.Has(plan.ColumnID(id)) {
			copied = append(copied, make([]uint64, max(id/64+1-len(copied), 0))...)
			vector.Mask(copied).Set(id)
			continue
		}
		// A column, a constant or a condition takes memory only when it is a result.
		if cost.Numbers = max(cost.Numbers, 1); e.Type.Kind.Variable() {
			cost.Strings = max(cost.Strings, 1)
		}
		s.cost = s.cost.Plus(cost)
	}
	return s
}

// rowsAtOnce returns how many rows of b may be computed together.
func (s slicer) rowsAtOnce(b *vector.Batch) int {
	rowBytes := 8 * s.cost.Numbers
	if s.cost.Strings > 0 {
		// No string function makes a result much longer than its longest argument, or than a number's text.
		const numberText = 32
		longest := max(s.cost.LongestConstant, numberText)
		for _, c := range s.columns {
			longest = max(longest, longestEntry(&b.Columns[c]))
		}
		rowBytes += s.cost.Strings * longest
	}
	return max(frameBytes/max(rowBytes, 1), 1)
}

func longestEntry(v *vector.Vector) int {
	var longest uint32
	for i := 1; i < len(v.Offsets); i++ {
		longest = max(longest, v.Offsets[i]-v.Offsets[i-1])
	}
	return int(longest)
}

func (s slicer) fits(b *vector.Batch) bool { return b.Len <= s.rowsAtOnce(b) }

// parts returns the live rows of b, in order, as batches that fit.
func (s slicer) parts(b *vector.Batch) batches {
	step := s.rowsAtOnce(b)
	if b.Len <= step {
		return replay([]*vector.Batch{b})
	}
	rows := b.LiveRows(nil)
	return func() (*vector.Batch, error) {
		if len(rows) == 0 {
			return nil, nil
		}
		part := &vector.Batch{Len: min(step, len(rows)), Columns: make([]vector.Vector, len(b.Columns))}
		for _, c := range s.columns {
			part.Columns[c] = detach(&b.Columns[c], rows[:part.Len])
		}
		rows = rows[part.Len:]
		return part, nil
	}
}

// all returns the batches of in, each whole or in parts.
func (s slicer) all(in batches) batches {
	if s.cost.Strings == 0 && s.cost.Numbers <= fewNumbers {
		return in
	}
	var parts batches
	return func() (*vector.Batch, error) {
		for {
			if parts != nil {
				if b, _ := parts(); b != nil {
					return b, nil
				}
				parts = nil
			}
			b, err := in()
			if b == nil || err != nil || b.NextLive(0) < 0 || s.fits(b) {
				return b, err
			}
			parts = s.parts(b)
		}
	}
}
