package optimizer

import (
	"context"
	"math"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// Statistics returns a sample of a table.
type Statistics func(*schema.Table) (*Sample, error)

// Sample is some rows from all over a table. It is immutable, and may serve many plans.
type Sample struct {
	// Rows is about how many rows the table has.
	Rows  int64
	batch *vector.Batch
	// distinct estimates the number of values in each column.
	distinct []func() float64
}

// NewSample returns the sample of a table with so many rows. The batch has plain vectors and no mask. Its rows are in key order,
// and come in pairs of neighbours.
func NewSample(rows int64, b *vector.Batch) *Sample {
	s := &Sample{Rows: max(rows, int64(b.Len)), batch: b, distinct: make([]func() float64, len(b.Columns))}
	for i := range s.distinct {
		s.distinct[i] = sync.OnceValue(func() float64 { return distinctValues(&b.Columns[i], float64(s.Rows)) })
	}
	return s
}

// Size returns the bytes of the sampled rows.
func (s *Sample) Size() int { return s.batch.Size() }

// distinctValues estimates the number of values in a column of so many rows. It finds the number for which a sample of this size would be
// expected to have as many as it has, if all were equally frequent.
//
// The sample comes from few leaves, so a run of equal values counts as one draw. The column has no more values than runs, and the pairs
// of neighbours show how long those are.
func distinctValues(v *vector.Vector, rows float64) float64 {
	seen, bounds, drawn, changes := map[uint64]int{}, vector.Stats{}, 0.0, 0.5
	for i := range v.Len {
		if !v.IsNull(i) && (i == 0 || !vector.Same(v, i-1, v, i)) {
			seen[v.Digest(i)]++
			bounds.Add(v.Value(i))
			drawn, changes = drawn+1, changes+float64(i%2)
		}
	}
	low, high := float64(len(seen)), rows*min(2*changes/max(float64(v.Len), 1), 1)
	if v.Type.Kind.Integral() {
		high = min(high, float64(bounds.Max.Int)-float64(bounds.Min.Int)+1)
	}
	if float64(v.Len) >= rows || low == 0 {
		return max(low, 1)
	}
	low = min(low+unseenValues(seen), max(low, high))
	for high > 1.01*low {
		if middle := math.Sqrt(low * high); -middle*math.Expm1(-drawn/middle) < float64(len(seen)) {
			low = middle
		} else {
			high = middle
		}
	}
	return low
}

// unseenValues returns a lower bound of the values that a sample has missed, which also holds if some are far more frequent than others
// ("Nonparametric Estimation of the Number of Classes in a Population" by Chao).
func unseenValues(counts map[uint64]int) float64 {
	var times [3]float64
	for _, count := range counts {
		if count < len(times) {
			times[count]++
		}
	}
	return times[1] * (times[1] - 1) / (2 * (times[2] + 1))
}

// passing returns the fraction of the sample for which some conditions on a scan's columns hold. It reports false if no row passes, or if
// a condition fails.
func (s *Sample) passing(ctx context.Context, first plan.ColumnID, conditions []*plan.Scalar) (float64, bool) {
	f := expr.NewFrame(ctx)
	defer f.Release()
	f.Positions = expr.PositionsFrom(int(first), len(s.batch.Columns))
	f.Load(s.batch)
	condition := plan.Condition(conditions)
	if s.batch.Len == 0 || condition.Cost().Nodes > mostPushedNodes || f.Filter(condition) != nil {
		return 0, false
	}
	return float64(f.Rows.Count()) / float64(s.batch.Len), kernel.Any(f.Rows)
}
